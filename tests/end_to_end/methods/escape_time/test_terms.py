"""The endpoint and window moves are in balance, and lose it without any one term, on the same orbits."""

import numpy as np
import pytest
from balance import CUT_SHORT, SWITCH, Bench, with_switches
from support import SIGMAS

from fmc_core.methods.escape_time.moves import endpoint, inner_walk, window

ENDPOINT = {
    "volumes": "⟦math.log(solved.volume_ratio)⟧",
    "screen back": "+ ⟦ln_screen_back⟧",
    "screen": " - ⟦ln_screen⟧\n",
    "reverse check": "if ⟪is_undone⟫ else",
}
WINDOW = {
    "orbit's blur": "⟦inner.ln_blur(orbit, span)⟧",
    "trial's blur": "⟦inner.ln_blur(trial, span)⟧",
    "orbit's anchor": "⟦self.ln_anchor(system, orbit, spread)⟧",
    "trial's anchor": "⟦self.ln_anchor(system, trial, spread)⟧",
    "orbit's volume": "+= ⟦ln_volume(newton, cut, t - 1)⟧",
    "loose volume": "-= ⟦ln_volume(newton, cut, t - 1)⟧",
    "walked volume": "+= ⟦ln_volume(newton, cut, end)⟧",
    "joined volume": "⟦math.log(solved.volume_ratio)⟧",
    "tail's volume": "- ⟦ln_tail⟧",
    "loose density": "⟦inner.ln_density(walk, walked, span, here)⟧",
    "walked density": "⟦inner.ln_density(walk, walked, span, there)⟧",
    "uncut weight": "⟦ln_target(walker, stage, there)⟧",
    "reverse check": "if ⟪is_reversible⟫ else",
}
INNER = {
    "inner weights": "accepts(⟦gain⟧",
    "inner lengths": "⟦self.rate * (t - here.t)⟧",
    "inner shortest step": ">= ⟦self.sigmas[t - pivot]⟧",
    "inner blur": "⟦ln_blur_there - ln_blur⟧",
}
# With their signs in the rule. Those of one kind nearly cancel, so they are also left out together.
ENDPOINT_SUMS = {"volumes": {"volumes": 1}, "screens": {"screen back": 1, "screen": -1}}
WINDOW_SUMS = {
    "blurs": {"trial's blur": 1, "orbit's blur": -1},
    "anchors": {"trial's anchor": 1, "orbit's anchor": -1},
    "volumes": {"orbit's volume": 1, "loose volume": -1, "walked volume": 1, "joined volume": 1}
    | {"tail's volume": -1},
}


@pytest.fixture(scope="module")
def bench():
    """This map folds, so that Newton's method often has several solutions."""
    return Bench("standard", {"K": 3}, upper=7, rate=0.3, starts=1_000_000, expanding=[0])


def assert_each_is_needed(bench, move, names, sums, proposals):
    """Few moves fail the reverse check, so it takes more `proposals` than the terms do."""
    rows = np.array([[signs.get(name, 0) for name in names] for signs in sums.values()])

    def without(left_out, count):
        move.terms[SWITCH] = [name not in left_out for name in names]
        return bench.imbalance(move, rows, count)

    terms = [[name] for name in names if name != "reverse check"] + list(map(list, sums.values()))
    for omissions, count in zip((terms, [["reverse check"]]), proposals, strict=True):
        whole, broken = without([], count), {str(each): without(each, count) for each in omissions}
        assert whole < SIGMAS < min(broken.values()), (whole, broken)


@pytest.mark.long
def test_each_term_of_the_endpoint_move(bench):
    names = list(ENDPOINT)
    copy = with_switches(endpoint, "    size: float  #", ENDPOINT, names)
    made = endpoint.FACTORY.make(bench.context, {"endpoint_size": 0.25}, 0.0)
    move = copy.Endpoint(np.ones((2, len(names))), *made)
    assert_each_is_needed(bench, move, names, ENDPOINT_SUMS, (500_000, 3_000_000))


@pytest.mark.long
def test_each_term_of_the_window_move(bench, monkeypatch):
    for name, value in CUT_SHORT.items():
        monkeypatch.setattr(window, name, value)
    names, terms = [*WINDOW, *INNER], np.ones((2, len(WINDOW | INNER)))
    inner = with_switches(inner_walk, "    system: NativeSystem\n", INNER, names)
    outer = with_switches(window, "    bins: int  #", WINDOW, names)
    made = window.FACTORY.make(bench.context, window.FACTORY.tune(bench.context, bench.adaptation), 0.0)
    move = outer.Window(terms, *made._replace(inner=inner.InnerWalk(terms, *made.inner)))
    assert_each_is_needed(bench, move, names, WINDOW_SUMS, (100_000, 800_000))
