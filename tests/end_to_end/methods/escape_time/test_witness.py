"""The witness must object to a wrong run by itself, and leave a sound one alone."""

import json
import signal
from pathlib import Path

import cases
import markov
import numpy as np
import pytest
from cases import BINARY
from support import assert_near, long

import fmc_core as fmc
from fmc_core.methods.escape_time import orbits
from fmc_core.methods.escape_time.validation import cloning, evidence
from fmc_core.methods.escape_time.validation.slowest_decay import slowest_decay
from fmc_core.systems.protocol import System


def objectors(result):
    found = {name for name, check in result.witness.items() if not check["agrees"]}
    assert all(result.witness[name]["objection"] in result.why_not_converged for name in found)
    return found


@pytest.mark.parametrize("name", [long(name) if name.startswith("doubling") else name for name in BINARY])
def test_it_catches_a_walk_that_runs_out_of_digits(name, monkeypatch):
    monkeypatch.setattr(System, "lossy_axes", [])
    map, params, t_max, _, _ = BINARY[name]
    assert "balance" in objectors(fmc.sample(map, params=params, t_max=t_max, round_trips=200))


def test_it_catches_a_baseline_that_runs_out_of_digits(monkeypatch):
    monkeypatch.setattr(System, "lossy_axes", [])
    assert objectors(fmc.uniform(cases.doubling, t_max=200, samples="1e5")) == {"exact_draws"}


@pytest.mark.long
def test_it_catches_overflow_that_passes_for_staying(monkeypatch):
    """benchmarks/witness.py does this with the oscillator, which takes minutes."""
    monkeypatch.setattr(System, "exits", property(lambda system: system.declared_exits))
    leaky = fmc.open_map(box=[(0, 1)], escape=lambda x: 0.4 < x < 0.41)(cases.overflowing.function)
    assert objectors(fmc.uniform(leaky, t_max=8, samples="1e4")) == {"exact_draws"}
    assert "exact_draws" in objectors(fmc.sample(leaky, t_max=8))


def test_it_catches_orbits_that_are_not_true(monkeypatch):
    monkeypatch.setattr(orbits, "refine", lambda system, stored: None)
    result = fmc.sample("tent", t_max=12)
    assert objectors(result) == {"replay"}
    assert "8 of 8 long orbits could not be replayed" in result.why_not_converged[0]


def test_scouts_alone_catch_a_second_saddle(monkeypatch):
    monkeypatch.setattr(evidence, "unvisited", lambda *arguments: [])
    monkeypatch.setattr(evidence, "slowest_decay", lambda *arguments: None)
    result = fmc.sample(cases.two_saddles, params={"w": "1e-7"}, t_max=80)
    assert objectors(result) == {"saddles"}
    assert "were trapped" in result.why_not_converged[0]


@pytest.mark.parametrize("number", [49, 84, long(149)])
def test_it_catches_a_slower_saddle_that_takes_over_past_t_max(number):
    _, exact, t_max = markov.specimen(number)
    result = fmc.sample(exact.map, t_max=t_max, seed=number)
    assert result.kappa > exact.rates[0] + 5 * result.kappa_err
    assert "slowest_decay" in objectors(result)


@pytest.mark.parametrize("number", [14, 19, 46])
def test_the_slowest_decay_is_the_transfer_matrix_s(number):
    _, exact, t_max = markov.specimen(number)
    system, rng, rate = exact.map.bind({}), np.random.default_rng(0), exact.rates[0]
    found = slowest_decay(system, cloning.cloned_from_cells(system, t_max, rate, rng), rate, rng)
    assert_near(found["rate"], found["error"], rate, 0.03 * rate)


def test_cloning_finds_a_slow_saddle_that_no_condition_points_to():
    @fmc.open_map(box=[(0, 1)])
    def wrinkled(x):
        """The logistic map, but for a narrow bump in which a copy with a far smaller hole sits."""
        u = (x - 0.5) * 2000 + 0.5
        inside = fmc.exp(-(((u - 0.5) / 0.8) ** 16))
        return (1 - inside) * 6 * x * (1 - x) + inside * (0.5 + (4.2 * u * (1 - u) - 0.5) / 2000)

    clones = cloning.cloned_from_the_box(wrinkled.bind({}), 2**18, 60, np.random.default_rng(0))
    assert abs(clones.place[0] - 0.5) < 1e-3


def test_the_record_says_what_was_checked_and_how_deep():
    result = fmc.sample("henon", t_max=30, out="run")
    record = json.loads(Path("run/summary.json").read_text(encoding="utf-8"))["witness"]
    assert record == result.witness == fmc.load("run").witness
    assert list(record) == ["exact_draws", "survey", "balance", "walkers", "replay", "saddles", "rounding"]
    assert all(check["agrees"] for check in record.values())
    assert 2 < record["exact_draws"]["depth"] < record["survey"]["depth"] < record["replay"]["depth"] == 30


def test_a_run_stopped_before_its_witness_is_not_converged(monkeypatch):
    draw = evidence.draw_exactly
    with monkeypatch.context() as patch, pytest.raises(fmc.FmcError, match="stopped by SIGTERM"):
        patch.setattr(
            evidence, "draw_exactly", lambda *given: signal.raise_signal(signal.SIGTERM) or draw(*given)
        )
        fmc.sample("tent", t_max=12, out="run")
    assert "witness has not checked" in fmc.load("run").why_not_converged[0]
    resumed = fmc.sample("tent", t_max=12, out="run")
    assert resumed.converged
    assert resumed.witness == fmc.sample("tent", t_max=12).witness


def test_an_extended_run_is_checked_again():
    first, extended = (fmc.sample("tent", t_max=12, round_trips=trips, out="run") for trips in (8, 200))
    assert "saddles" not in first.witness
    assert extended.witness == fmc.sample("tent", t_max=12, round_trips=200).witness
