"""The window move: cut the orbit's last rows loose, walk on them as on a short orbit, and join them again.

Steps on a short orbit are cheap and reach every expanding direction, so one solution by Newton's method
serves hundreds of them. docs/design.md derives the rule.
"""

import math
from typing import NamedTuple

import numpy as np

from fmc_core.compiler.kernels import inlined, subroutine
from fmc_core.compiler.native import NativeSystem, dimension, fold, load, native, shortest
from fmc_core.compiler.points import dot, store
from fmc_core.mcmc.context import RunContext
from fmc_core.mcmc.metropolis import ln_target
from fmc_core.mcmc.move import REJECTED, Adaptation, MoveFactory, Proposal, Share, Tuning, Walk
from fmc_core.mcmc.pseudo_orbits.check import agree, is_pseudo_orbit, same_orbit
from fmc_core.mcmc.pseudo_orbits.newton import Newton, Solution, factor, hold, ln_volume, make_newton, solve
from fmc_core.mcmc.pseudo_orbits.operations import LINEAR, copy_rows
from fmc_core.mcmc.wang_landau.controller import SETTLED
from fmc_core.mcmc.wang_landau.records import Refinement, Stage
from fmc_core.methods.escape_time.moves.inner_walk import InnerWalk, Span, has_cheap_inner_walks
from fmc_core.methods.escape_time.settings import SampleSettings
from fmc_core.statistics.slopes import rough_slope

_SHARE = [8, 8]  # in each CYCLE steps
_LN_RARE, _LN_SPARSE = 64, 20  # κ·t and (κ − λ)·t, past which windows were the faster on Hénon maps
_DEAREST = 6  # a round trip with windows, over what the stage before them foretold
_NEAREST = 2  # iterations from the pivot to the window's lowest
# In powers of e by which a step grows: from the cut to the pivot, and from there to the latest escape.
_LN_AIMED, _LN_WINDOW = 10.0, 15.0
_LN_UNCUT = 23.0  # doubles can follow so short an orbit from its start
_BLUR, _BLUR_DECAY = 0.06, 0.4  # of the region, just before the pivot; its rate of decay, over λ
_ANCHOR, _LARGEST_ANCHOR = 0.01, 0.03  # the anchor's noise, over the longest column and over the region
_LN_SINGLE = 0.7  # a step in one coordinate is so much longer than that coordinate's part of a diagonal one
_SLOWEST = 0.01  # λ
_STEP_WORK = 30
_LEAST_STEPS, _WANDERING = 256, 4  # the last is the inner walk's work over the rest of the move's
_FACTORINGS, _SWEEPS = 7, 18  # of each row after the cut, in a typical move


class Window(NamedTuple):
    bins: int  # in a window
    aimed: int  # rows from the cut to the pivot
    inner: InnerWalk
    newton: Newton
    aiming_work: int
    noise: np.ndarray  # of the anchor, but for a factor; zero in the expanding coordinates
    per_noise: np.ndarray
    anchor: np.ndarray  # the y at which the loose rows are held
    last: np.ndarray  # the last move's cut
    loose: np.ndarray  # the walker's last rows, held at the anchor
    walked: np.ndarray  # and where the inner walk took them
    retraced: np.ndarray  # the reverse move's

    @inlined
    def propose(self, walk: Walk) -> Proposal:
        proposal = self.slide(walk)
        self.newton.charge(walk.walker.state[0])
        return proposal

    @subroutine
    def slide(self, walk: Walk) -> Proposal:
        system, ensemble, stage, walker, trial, rng = walk
        state, orbit, walked = walker.state[0], walker.orbit, self.walked
        t, newton, inner = state.t, self.newton, self.inner
        lowest = t - int(rng.random() * self.bins)
        pivot = max(lowest - _NEAREST, 0)
        cut = self.last[0] = max(pivot - self.aimed, 0)
        span = Span(cut, pivot, max(lowest, 1), min(lowest + self.bins - 1, stage.upper))
        spread = min(_ANCHOR * inner.take_aim(newton, orbit, span, rng), _LARGEST_ANCHOR)
        state.work += self.aiming_work * (pivot - cut + 2)
        if not spread > 0:
            return REJECTED

        # Of the volumes and densities in the rule: the walker's first, and later the trial's.
        ln_hastings = -inner.ln_blur(orbit, span)
        if cut:
            for axis in range(dimension(system)):
                self.anchor[axis] = orbit[cut, axis] + spread * self.noise[axis] * rng.standard_normal()
            factor(newton, orbit, min(newton.marks[0].valid, cut), t - 1)
            newton.marks[0].valid = t - 1
            ln_hastings += ln_volume(newton, cut, t - 1) - self.ln_anchor(system, orbit, spread)
            if not self.detach(walk, orbit, t, self.loose, LINEAR):
                return REJECTED
            ln_hastings -= ln_volume(newton, cut, t - 1)
        copy_rows(system, self.loose if cut else orbit, walked, cut, t)
        here = ensemble.place(orbit, walked, cut, t)
        ln_hastings += inner.ln_density(walk, walked, span, here)

        there = inner.run(walk, walked, span, here)
        state.window_steps += inner.steps
        if not cut:
            copy_rows(system, walked, trial, 0, there.t)
            return Proposal(there.t, 0, 0, ln_hastings - ln_target(walker, stage, there))

        end = there.t - 1
        factor(newton, walked, cut, end)
        ln_hastings += ln_volume(newton, cut, end) - inner.ln_density(walk, walked, span, there)
        solved, ln_tail = self.join(walk, orbit, cut - 1, walked, end, trial, LINEAR)
        if not (solved.volume_ratio > 0 and ensemble.complete(trial, end, t, there.t, rng) == there.t):
            return REJECTED
        ln_hastings += math.log(solved.volume_ratio) - ln_tail
        ln_hastings += self.ln_anchor(system, trial, spread) + inner.ln_blur(trial, span)
        return Proposal(there.t, solved.low, solved.moved, ln_hastings)

    @inlined
    def ln_anchor(self, system: NativeSystem, path: np.ndarray, spread: float) -> float:
        """ln of the chance that `path` would have drawn the same anchor, but for a constant."""
        gap = shortest(system, load(system, self.anchor, 0) - load(system, path, self.last[0]))
        scaled = gap * load(system, self.per_noise, 0)
        return -0.5 * dot(scaled, scaled) / spread**2

    @subroutine
    def detach(self, walk: Walk, source: np.ndarray, t: int, loose: np.ndarray, linear: float) -> bool:
        """Solves for the rows that join the anchor to the source's x_{t−1}. True if they escape at its t."""
        system, newton, cut = walk.system, self.newton, self.last[0]
        copy_rows(system, source, loose, cut, t - 1)
        for axis in range(dimension(system)):
            loose[cut, axis] = self.anchor[axis] if self.noise[axis] else loose[cut, axis]
        store(loose, cut, fold(system, cut, load(system, loose, cut)))
        hold(newton, cut)
        factor(newton, loose, cut, t - 1)
        return (
            solve(newton, loose, loose, cut, cut, t - 1, linear).volume_ratio > 0
            and is_pseudo_orbit(system, source, loose, newton.row, cut, t - 1)
            and walk.ensemble.complete(loose, t - 1, t, t, walk.rng) == t
        )

    @subroutine
    def join(
        self,
        walk: Walk,
        head: np.ndarray,
        low: int,
        tail: np.ndarray,
        end: int,
        path: np.ndarray,
        linear: float,
    ) -> tuple[Solution, float]:
        """Solves for the orbit that joins the head's y_0 to the tail's x_end. Before `low` the head is the
        walker's orbit. Also returns the tail's ln volume before solving."""
        newton, cut = self.newton, self.last[0]
        copy_rows(walk.system, head, path, low, cut - 1)
        copy_rows(walk.system, tail, path, cut, end)
        hold(newton, 0)
        factor(newton, path, cut - 1, end)
        ln_tail = ln_volume(newton, cut, end)
        return solve(newton, walk.walker.orbit, path, low, cut - 1, end, linear), ln_tail

    @inlined
    def confirm(self, walk: Walk, proposal: Proposal) -> Proposal:
        is_reversible = self.last[0] == 0 or self.is_reversible(walk, proposal)
        self.newton.charge(walk.walker.state[0])
        return proposal if is_reversible else REJECTED

    @subroutine
    def is_reversible(self, walk: Walk, proposal: Proposal) -> bool:
        """Whether the trial would detach to where the inner walk ended, and its start join to the orbit."""
        system, orbit, trial, retraced = walk.system, walk.walker.orbit, walk.trial, self.retraced
        cut, end, near = self.last[0], walk.walker.state[0].t - 1, same_orbit(walk.system)
        if not (
            is_pseudo_orbit(system, orbit, trial, self.newton.row, proposal.first, proposal.t - 1)
            and self.detach(walk, trial, proposal.t, retraced, near)
            and agree(system, retraced, self.walked, cut, proposal.t - 1)
        ):
            return False
        solved, _ = self.join(walk, trial, proposal.first, self.loose, end, retraced, near)
        return solved.volume_ratio > 0 and agree(system, retraced, orbit, solved.low, end)

    @inlined
    def forget(self, row: int) -> None:
        self.newton.marks[0].valid = min(self.newton.marks[0].valid, row)


def _make(context: RunContext[SampleSettings], tuning: Tuning, ln_f: float) -> Window:
    system, size, t_max = native(context.system), context.system.dimension, context.settings.t_max
    farthest, aimed = int(tuning["window_farthest"]), int(tuning["window_aimed"])
    extent, rate = system.box.extent, tuning["window_rate"]
    blur = _BLUR * extent * np.exp(-_BLUR_DECAY * rate * np.arange(aimed))[:, None]
    noise = extent * ~np.isin(np.arange(size), context.expanding)

    def rows() -> np.ndarray:
        return np.zeros((t_max + 1, size))

    inner = InnerWalk(
        system=system,
        steps=int(tuning["window_steps"]),
        sigmas=np.exp(tuning["window_ln_sigma"] - rate * np.arange(farthest + 1)),
        rate=rate,
        blur=blur,
        per_blur=1 / blur,
        extent=extent[list(context.expanding)],
        edges=np.diag(system.box.widths)[: context.system.box.dimension],
        blurred=rows(),
        columns=np.zeros((size, size)),
        iteration_work=_iteration_work(system),
        step_work=_STEP_WORK,
    )
    return Window(
        bins=farthest - _NEAREST + 1,
        aimed=aimed,
        inner=inner,
        newton=make_newton(system, t_max, context.expanding),
        aiming_work=6 * size + len(context.expanding) * system.iteration_work,
        noise=noise,
        per_noise=np.divide(1, noise, out=np.zeros(size), where=noise > 0),
        anchor=np.zeros(size),
        last=np.zeros(1, np.int64),
        loose=rows(),
        walked=rows(),
        retraced=rows(),
    )


def _iteration_work(system: NativeSystem) -> int:
    return system.iteration_work + system.vectors // 2


def _shallow_steps(context: RunContext[SampleSettings], last: Adaptation) -> tuple[float, float]:
    """ln σ at t = 0, as a share of the region, and the rate at which it falls."""
    deepest = min(last.upper or last.next_upper, max(math.ceil(_LN_WINDOW / max(context.rate, _SLOWEST)), 4))
    bins = np.arange(2, deepest + 1) if deepest > 3 else np.arange(1, 3)
    slope, ln_sigma = np.polyfit(bins, np.nan_to_num(last.ln_sigma[bins]), 1)
    starts = context.system.box
    ln_diagonal = math.log(starts.widths.max() * math.sqrt(starts.dimension))
    return min(float(ln_sigma - ln_diagonal + _LN_SINGLE), 0.0), max(-float(slope), _SLOWEST)


def _tune(context: RunContext[SampleSettings], last: Adaptation) -> Tuning:
    """Steps follow σ at small t, and are so many that Newton's method is a small part of a move."""
    if "window" not in last.next_shares:
        return {}
    system, upper = native(context.system), last.next_upper
    ln_sigma, rate = _shallow_steps(context, last)
    farthest = max(min(round(_LN_WINDOW / rate), upper // 2 + 1), _NEAREST + 1)
    is_cut = rate * upper >= _LN_UNCUT
    aimed = min(max(round(_LN_AIMED / rate), 1), upper) if is_cut else upper
    newton, rows = make_newton(system, 0, context.expanding), min(aimed + farthest, upper)
    solving = is_cut * rows * (_FACTORINGS * newton.factor_work + _SWEEPS * newton.sweep_work)
    step_work = _STEP_WORK + _iteration_work(system) * rows * 2 // 3
    steps = max(_WANDERING * solving // step_work, _LEAST_STEPS)
    tuning = {"ln_sigma": ln_sigma, "rate": rate, "farthest": farthest, "aimed": aimed, "steps": steps}
    tuning["work"] = steps * step_work + solving
    return {f"window_{name}": value for name, value in tuning.items()}


def _share(context: RunContext[SampleSettings], stage: Stage, history: list[Refinement]) -> Share | None:
    """Once taken up, windows stay unless they fail their first stage. Production tries nothing new."""
    if not (history and context.settings.tuned and context.settings.uses_sigma):
        return None
    if first := next((each for each in history if "window" in each.stage.shares), None):
        least_work = first.total("work") / (first.total("round_trips") + len(first.states))
        has_failed = least_work > _DEAREST * first.stage.trip_steps * first.stage.step_work
        return None if has_failed else _SHARE
    last = history[-1]
    decay = -rough_slope(last.ln_rho, last.stage.upper, context.bins)
    rate = -rough_slope(last.ln_sigma, last.stage.upper, context.bins)
    is_deep = decay * stage.upper > _LN_RARE and (decay - rate) * stage.upper > _LN_SPARSE
    is_settled = context.settings.schedule == "auto" or last.stage.ln_f < SETTLED
    is_due = is_deep and is_settled and has_cheap_inner_walks(context)
    return _SHARE if is_due and not stage.production else None


FACTORY = MoveFactory(
    _make,
    _share,
    _tune,
    cost=lambda tuning: tuning["window_work"],
    counts=("window_steps",),
    inner_steps=("window_steps",),
    alternates=True,
    carried=lambda move: [move.newton.carried()],
)
