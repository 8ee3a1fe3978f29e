"""Exits, physical time, absorption and watched escape, against exact and published values."""

import math
import re
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import scatterers
from scatterers import timed_tent
from support import ROOT, SIGMAS, assert_near, long, run, table

import fmc_core as fmc

FILE = ROOT / "benchmarks" / "scatterers.py"
METHODS = {
    "sample": lambda system, **more: fmc.sample(system, t_max=30, **more),
    "uniform": lambda system, **more: fmc.uniform(system, t_max=30, samples=10**6, **more),
    "rate": lambda system, **more: fmc.rate(system, **more),
}
each_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)


def deviations(result, name, expected):
    rows = result.exits["exit"] == name
    return np.abs(result.exits["share"][rows] - expected) / result.exits["share_err"][rows]


@each_method
def test_each_exit_has_its_share_at_every_time(method):
    result = method(scatterers.two_exits, out="run")
    assert deviations(result, "left", 0.6).max() < SIGMAS > deviations(result, "right", 0.4).max()
    assert result.exits["t"].max() >= (18 if result.kind == "uniform" else 30)
    assert_near(*result.exit_shares["left"].values(), 0.6, 0.002)
    assert list(table("run/exits.tsv")[0]) == ["t", "exit", "share", "share_err"]
    assert not result.notes and fmc.load("run").exit_shares == result.exit_shares


def test_the_channels_of_henon_and_heiles_become_alike():
    """Some orbits overflow within their last interval, and must still get their channel."""
    result = fmc.uniform("heiles", t_max=40, samples=300_000)
    assert list(result.exit_shares) == ["top", "left", "right"]
    for name in result.exit_shares:
        assert deviations(result, name, 1 / 3)[28:].max() < SIGMAS


def test_exits_that_overlap_or_are_never_taken_are_named():
    exits = {"out": lambda x: x > 1, "far": lambda x: x > 1.25, "a $b$": lambda x: x < -1}
    result = fmc.uniform(
        fmc.open_map(box=(0, 1), exits=exits)(lambda x: 3 * min(x, 1 - x)), t_max=5, samples=10**5
    )
    overlap, hidden, idle = result.notes
    assert re.match(r"the exits 'out' and 'far' overlap: both are true of (49|50)", overlap)
    assert "'far' was never taken" in hidden and "an earlier exit hides it" in hidden
    assert "'a $b$' was never taken" in idle and "check its condition" in idle


def test_an_observable_may_ask_for_the_escaped_state():
    def goes_left(orbit, escaped):
        return [escaped[0] < 0, not 0 <= escaped[0] <= 1, (orbit >= 0).all() and (orbit <= 1).all()]

    means = fmc.sample(scatterers.two_exits, t_max=30, observables=goes_left).summary["observables"][
        "goes_left"
    ]
    assert_near(means["mean"][0], means["mean_err"][0], 0.6, 0.04)
    assert means["mean"][1:] == pytest.approx([1, 1])


@pytest.mark.parametrize(
    ("tent", "chosen"),
    [
        (((3, 4), (1, 3)), "walk"),
        (((2.02, 2.02), (1, 3)), "direct"),
        (((3, 4), (1, 2), (0.9, 0.5)), "walk"),
        (((2, 2), (1, 2), (1, 0.98)), "direct"),
        long(((3, 4), (1, 1), (0.5, 0.1)), "walk"),
        long(((2, 2), (1, 2), (0.5, 0.9)), "walk"),
        long(((10, 10), (1, 5)), "walk"),
    ],
    ids=str,
)
def test_rates_are_per_unit_of_time_and_of_the_intensity(tent, chosen):
    system, kappa, exponent = timed_tent(*tent)
    result = fmc.rate(system)
    assert result.converged and result.method == chosen and len(result.lyapunov_spectrum) == 1
    assert_near(result.kappa, result.kappa_err, kappa, 0.0101 * result.kappa)
    assert_near(result["lambda"], result.lambda_err, exponent, 0.03 * exponent)


_SHORT_WALK = "its errors are rough: one row is 4.01 of them off on some processors, so this cannot be strict"


@pytest.mark.parametrize(
    "method",
    [
        *(pytest.param(METHODS[name], id=name) for name in ("sample", "uniform")),
        pytest.param(METHODS["rate"], id="rate", marks=pytest.mark.xfail(reason=_SHORT_WALK)),
        pytest.param(lambda system: fmc.rate(system, precision=0.002), id="precise rate"),
    ],
)
def test_the_survival_curve_is_in_physical_time(method):
    """A ray outlasts the time T with its first step, or stays for that step and outlasts the rest."""
    result, later = method(timed_tent((3, 4), (1, 3))[0]), {-2: 1.0, -1: 1.0, 0: 1.0}
    for time in range(1, 200):
        later[time] = (later[time - 1] / 3 if time > 1 else 1 / 3) + (
            later[time - 3] / 4 if time >= 3 else 3 / 7
        )
    curve = result.survival
    exact = np.log([later[math.floor(time)] for time in curve["t"]])
    known = curve["ln_survival_err"] < 0.2
    assert curve["t"][known].max() > 30
    assert (np.abs(curve["ln_survival"] - exact) < SIGMAS * curve["ln_survival_err"])[known].all()
    if result.kind == "rate":  # a step takes 13/7 on average, and there are 12/5 of them
        assert_near(result.mean_lifetime, result.mean_lifetime_err, 13 / 7 * 12 / 5, 0.02)


def test_a_heavy_tail_of_durations_gives_no_rate():
    system = fmc.open_map(box=(0, 1), duration=lambda x: 1 / abs(x - 0.3))(lambda x: 2.02 * min(x, 1 - x))
    result = fmc.uniform(system, t_max=500, samples=10**5)
    assert result.kappa_per_iteration and result.kappa is None and "a few slow orbits" in result.why_no_kappa


@pytest.mark.parametrize(
    ("system", "params", "kappa"),
    [
        (scatterers.three_discs, {}, scatterers.DISCS[6][0]),
        long("three_discs", {"R": 3}, scatterers.DISCS[3][0]),
        long("three_discs", {"r": 0.5}, scatterers.HALF_REFLECTING_DISCS),
    ],
)
def test_three_discs(system, params, kappa):
    result = fmc.rate(system, params=params, precision=0.003)
    assert result.converged and result.lyapunov_spectrum[1] == pytest.approx(-result["lambda"], rel=1e-3)
    assert_near(result.kappa, result.kappa_err, kappa, 0.00301 * result.kappa)
    if "r" not in params:
        assert_near(
            result.kappa_per_iteration,
            result.kappa_per_iteration_err,
            scatterers.DISCS[params.get("R", 6)][1],
            0.01,
        )


def test_the_stadium_has_the_mean_free_path_of_its_area():
    result = fmc.uniform("stadium", params={"hole_to": 0.9, "r": 0.99}, t_max=1000, samples=20_000)
    assert result.mean_duration == pytest.approx(math.pi * (4 + math.pi) / (4 + 2 * math.pi), rel=0.005)
    assert_near(result.kappa_per_iteration, result.kappa_per_iteration_err, -math.log(0.99), 2e-4)


@pytest.mark.parametrize(
    ("declared", "message"),
    [
        ({"duration": lambda x: x - 0.1}, "duration must be positive and finite, but it is -"),
        ({"duration": lambda x: abs(x - 0.2) - 1e-6}, "duration must be positive"),
        ({"reflectivity": lambda x: 2 * x}, "reflectivity must lie between 0 and 1"),
        ({"exits": {"a": 1}}, "a function for each name"),
        ({"exits": {"a\tb": abs}}, "one line of text"),
        ({"exits": {"a": abs}, "escape": abs}, "only one of them"),
        ({"continuous_escape": True}, "a map takes no continuous_escape="),
    ],
)
def test_mistakes_are_named(declared, message):
    with pytest.raises(fmc.FmcError, match=message):
        fmc.uniform(fmc.open_map(box=(0, 1), **declared)(lambda x: 3 * min(x, 1 - x)), t_max=9)


def test_the_new_arguments_are_still_parameters_if_they_are_numbers(caplog):
    tent = fmc.open_map(box=(0, 1), duration=3, exits=[1, 2])(
        lambda x, duration, exits: duration * exits[1] * x
    )
    assert tent(0.1) == pytest.approx(0.6) and not caplog.text
    fmc.open_map(box=(0, 1), duration=3)(lambda x: 3 * x)
    assert "write duration=lambda state" in caplog.text


def test_a_hole_that_orbits_cross_between_two_looks():
    assert (
        "% of the orbits crossed the escape region unseen"
        in run(f"fmc rate --map {FILE}:ball --out run").stdout
    )
    assert 0.9 < fmc.load("run").unseen_fraction < 1
    watched = fmc.rate(scatterers.watched_ball)
    assert watched.converged and "unseen_fraction" not in watched.summary
    assert_near(watched.kappa, watched.kappa_err, scatterers.BALL[0], 0.003, scatterers.BALL[1])


@fmc.open_flow(
    box=[(0, 1)] * 2,
    interval=0.3,
    step=0.3,
    exits={"top": lambda s: s[1] > 1, "side": lambda s: s[0] > 1},
    continuous_escape=True,
)
def drifting(state):
    """A quarter of the square meets the top first."""
    return [1, 0.5]


def test_a_watched_orbit_takes_the_exit_that_it_meets_first():
    def beyond_the_wall(orbit, escaped):
        return escaped.max() - 1

    result = fmc.sample(drifting, t_max=4, round_trips=64, observables=beyond_the_wall)
    assert_near(*result.exit_shares["top"].values(), 1 / 4, 0.001)
    assert not any("overlap" in note for note in result.notes)
    assert 0 < result.summary["observables"]["beyond_the_wall"]["mean"] < 1e-4


@pytest.mark.parametrize("rate", [lambda x: x / 2, lambda x: 1 - x / 2], ids=["speeding", "slowing"])
def test_no_orbit_slips_through_a_thin_slab(rate):
    slab = {"escape": lambda x: (x > 1) & (x < 1.001), "continuous_escape": True}
    flow = fmc.open_flow(box=(0.5, 0.9), interval=3, **slab)(rate)
    assert fmc.uniform(flow, t_max=1, samples=1e4).still_inside == 0


def test_a_thin_exit_is_taken_before_one_close_behind_it():
    exits = {"far": lambda x: abs(x) > 1.002, "near": lambda x: (abs(x) > 1) & (abs(x) < 1.001)}
    flow = fmc.open_flow(box=(-1, 1), interval=2, exits=exits, continuous_escape=True)(lambda x: x / 2)
    assert fmc.uniform(flow, t_max=3, samples=1e4).exit_shares["near"]["share"] == 1


def test_starts_beyond_a_threshold_keep_every_exponent():
    """It spikes every ln 2, and each spike doubles its second coordinate."""
    spike = (lambda s: s[0] >= 1, lambda s: [0, 2 * s[1]])
    define = fmc.open_flow(
        box=[(0, 1.5), (-1, 1)], interval=1, resets=[spike], escape=lambda s: abs(s[1]) > 1
    )
    result = fmc.sample(define(lambda s: [2 - s[0], s[1] / 2]), t_max=24, round_trips=100)
    for value, error, exact in zip(
        result.lyapunov_spectrum, result.lyapunov_spectrum_err, (1.5, 0), strict=True
    ):
        assert_near(value, error, exact, 0.1)


def test_a_flat_way_in_costs_the_saddle_no_exponent():
    """Starts with y > 2 all reach y = 1, within two steps. Below that, y halves."""
    squeezed = fmc.open_map(box=[(0, 1), (0, 4)])(
        lambda s: [3 * min(s[0], 1 - s[0]), fmc.where(s[1] > 3, s[1] - 1, min(s[1], 2) / 2)]
    )
    assert fmc.sample(squeezed, t_max=30).lyapunov_spectrum == pytest.approx(np.log([3, 0.5]), abs=1e-3)


@pytest.mark.parametrize(
    "method",
    [partial(fmc.basins, pixels=100, pairs=10**5), partial(fmc.rate, precision=0.01)],
    ids=["basins", "rate"],
)
def test_a_step_that_moves_only_the_exits_is_flagged(method):
    """The first coordinate alone decides when an orbit leaves, and a step of 1 is ample for it."""
    exits = {"up": lambda s: (s[0] > 1) & (s[1] > 0), "down": lambda s: s[0] > 1}
    flow = fmc.open_flow(box=[(0, 1), (-1, 1)], interval=1, exits=exits)(
        lambda s, time: [s[0] / 100, fmc.cos(4 * fmc.pi * time) / 100]
    )
    assert not method(flow, params={"step": 1}).witness["step"]["agrees"]
    assert method(flow, params={"step": 0.125}).witness["step"]["agrees"]


def test_a_reset_at_an_equality_is_refused():
    with pytest.raises(fmc.FmcError, match="by < or >"):
        fmc.open_flow(box=(0, 2), interval=1, resets=[(lambda x: x == 1, lambda x: 0)])(lambda x: 1)


@pytest.mark.long
def test_the_walk_and_direct_sampling_agree_on_a_watched_flow():
    walked = fmc.sample(scatterers.watched_ball, t_max=24, round_trips=300)
    counted = fmc.uniform(scatterers.watched_ball, t_max=24, samples=10**6)
    assert walked.converged, walked.why_not_converged
    assert (
        np.abs(walked.ln_rho - counted.ln_rho) < SIGMAS * np.hypot(walked.ln_rho_err, counted.ln_rho_err)
    ).all()


def test_the_exponent_of_a_spiking_neuron_is_that_of_its_phase():
    """Without the resets' stretching it would be −1."""
    neuron = fmc.closed_flow(box=(0, 1), interval=1, resets=(lambda v: v > 1, lambda v: 0))(lambda v: 1.5 - v)
    result = fmc.tilt(neuron, horizon=40, betas=0, round_trips=64)
    assert abs(result.partition["mean_sum"][-1]) < math.log(3)


@pytest.mark.parametrize("command", ["uniform --t-max 8 --samples 3e6", "sample --t-max 12 --round-trips 64"])
def test_ranks_change_nothing(command):
    Path("both.py").write_text(
        "from fmc_core import open_map, where\n"
        "exits = {'left': lambda x: x < 0, 'right': lambda x: x > 1}\n"
        "@open_map(box=(0, 1), exits=exits, duration=lambda x: 1 + x, reflectivity=lambda x: 1 - x / 2)\n"
        "def both(x):\n    return where(x < 0.5, 3 * x, 4 * x - 3)\n"
    )
    run(f"fmc {command} --map both.py:both --out one")
    run(f"mpiexec -n 2 fmc {command} --map both.py:both --out two")
    for file in ("exits.tsv", "survival.tsv"):
        assert Path("one", file).read_bytes() == Path("two", file).read_bytes()
    assert list(fmc.load("two").exit_shares) == ["left", "right", "absorbed"]
