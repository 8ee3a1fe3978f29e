"""The endpoint and window moves are in balance, and lose it without any one term, on the same orbits."""

import numpy as np
import pytest
from balance import CUT_SHORT, SWITCH, Bench, with_switches
from support import SIGMAS

from fmc_core.methods.escape_time.moves import endpoint, inner_walk, window, window_tuning

ENDPOINT = {
    "volumes": "⟦math.log(solved.volume_ratio)⟧",
    "screen back": "+ ⟦ln_screen_back⟧",
    "screen": " - ⟦ln_screen⟧\n",
    "reverse check": "if ⟪is_undone⟫ else",
}
WINDOW = {
    "orbit's anchor": "⟦self.ln_anchor(system, orbit)⟧",
    "trial's anchor": "⟦self.ln_anchor(system, trial)⟧",
    "orbit's volume": "+= ⟦ln_volume(newton, cut, t - 1)⟧",
    "loose volume": "-= ⟦ln_volume(newton, cut, t - 1)⟧",
    "walked volume": "+= ⟦ln_volume(newton, cut, end)⟧",
    "joined volume": "⟦math.log(solved.volume_ratio)⟧",
    "tail's volume": "- ⟦ln_tail⟧",
    "loose density": "⟦ln_target(walker, stage, here)⟧",
    "walked density": "⟦ln_target(walker, stage, there)⟧",
    "reverse check": "if ⟪is_reversible⟫ else",
}
INNER = {
    "inner weights": "accepts(⟦gain⟧",
    "inner lengths": "+ ⟦ln_lengths⟧",
    "inner shortest step": ">= ⟦self.sigmas[column, t - pivot]⟧",
    "window's place": "⟦self.bins.ln_chances[t - first]⟧",
    "bout's place": "⟦self.bout_bins.ln_chances[t - own]⟧",
    "aim's cells": "and ⟪aim.holds_for(trial, cut, pivot)⟫",
    "choice among the exits": "+ ⟦ln_choices⟧",
}
WINDOW_NAMES, BETWEEN_SITES = [*WINDOW, *INNER], ["aim's cells", "choice among the exits"]
TINY = {"bins": 3, "bout_bins": 2, "bouts": 8, "bout_steps": 2, "aimed": 1, "spread": 0.02, "shortest": 0.2}
# With their signs in the rule. Those of one kind nearly cancel, so they are also left out together.
ENDPOINT_SUMS = {"volumes": {"volumes": 1}, "screens": {"screen back": 1, "screen": -1}}
WINDOW_SUMS = {
    "anchors": {"trial's anchor": 1, "orbit's anchor": -1},
    "volumes": {"orbit's volume": 1, "loose volume": -1, "walked volume": 1, "joined volume": 1}
    | {"tail's volume": -1},
}


@pytest.fixture(scope="module")
def bench():
    """This map folds, so that Newton's method often has several solutions."""
    return Bench("standard", {"K": 3}, upper=7, rate=0.3, starts=1_000_000, expanding=[0])


def assert_needed(bench, move, names, sums, omissions, proposals):
    """Each omission is a name, or several."""
    rows = np.array([[signs.get(name, 0) for name in names] for signs in sums.values()])

    def without(left_out):
        left_out = [left_out] if isinstance(left_out, str) else left_out
        move.terms[SWITCH] = [name not in left_out for name in names]
        return bench.imbalance(move, rows, proposals)

    whole, broken = without([]), {str(each): without(each) for each in omissions}
    assert whole < SIGMAS < min(broken.values()), (whole, broken)


@pytest.mark.long
def test_each_term_of_the_endpoint_move(bench):
    names = list(ENDPOINT)
    copy = with_switches(endpoint, "    size: float  #", ENDPOINT, names)
    made = endpoint.FACTORY.make(bench.context, {"endpoint_size": 0.25}, 0.0)
    move = copy.Endpoint(np.ones((2, len(names))), *made)
    assert_needed(bench, move, names, ENDPOINT_SUMS, [*names[:-1], *ENDPOINT_SUMS.values()], 500_000)
    assert_needed(bench, move, names, ENDPOINT_SUMS, ["reverse check"], 3_000_000)  # which few moves fail


def bins_with(chances):
    return inner_walk.Bins(np.log(chances), np.cumsum(chances))


def switched_window(bench, monkeypatch):
    """Its runs of bins are lopsided, since the chances of symmetric ones nearly cancel."""
    for name, value in CUT_SHORT.items():
        monkeypatch.setattr(window_tuning, name, value)
    terms = np.ones((2, len(WINDOW_NAMES)))
    inner = with_switches(inner_walk, "    system: NativeSystem\n    aim", INNER, WINDOW_NAMES)
    outer = with_switches(window, "    aimed: int  #", WINDOW, WINDOW_NAMES)
    tuning = window.FACTORY.tune(bench.context, bench.adaptation)
    made = window.FACTORY.make(bench.context, tuning | {f"window_{key}": TINY[key] for key in TINY}, 0.0)
    lopsided = made.inner._replace(bins=bins_with([0.1, 0.2, 0.7]), bout_bins=bins_with([0.2, 0.8]))
    return outer.Window(terms, *made._replace(inner=inner.InnerWalk(terms, *lopsided)))


@pytest.mark.long
def test_each_term_of_the_window_move(bench, monkeypatch):
    move = switched_window(bench, monkeypatch)
    terms = [name for name in WINDOW_NAMES if name not in ("reverse check", *BETWEEN_SITES)]
    assert_needed(bench, move, WINDOW_NAMES, WINDOW_SUMS, [*terms, *WINDOW_SUMS.values()], 250_000)
    assert_needed(bench, move, WINDOW_NAMES, WINDOW_SUMS, ["reverse check"], 1_600_000)


@pytest.mark.long
def test_the_terms_that_need_several_sites(monkeypatch):
    bench = Bench("henon", {"N": 2}, upper=6, rate=0.8, starts=4_000_000, expanding=[0, 1])
    move = switched_window(bench, monkeypatch)
    assert_needed(bench, move, WINDOW_NAMES, WINDOW_SUMS, BETWEEN_SITES, 4_000_000)
