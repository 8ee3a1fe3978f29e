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
from fmc_core.mcmc.move import REJECTED, MoveFactory, Proposal, Tuning, Walk
from fmc_core.mcmc.pseudo_orbits.check import agree, is_pseudo_orbit, same_orbit
from fmc_core.mcmc.pseudo_orbits.newton import Newton, Solution, factor, hold, ln_volume, make_newton, solve
from fmc_core.mcmc.pseudo_orbits.operations import LINEAR, copy_rows
from fmc_core.methods.escape_time.moves.inner_walk import NEAREST, InnerWalk, make_inner_walk
from fmc_core.methods.escape_time.moves.window_tuning import first_tuning, share, tune
from fmc_core.methods.escape_time.settings import SampleSettings
from fmc_core.statistics.slopes import rough_slope


class Window(NamedTuple):
    aimed: int  # rows from the cut to the pivot
    inner: InnerWalk
    newton: Newton
    noise: np.ndarray  # of the anchor; zero in the expanding coordinates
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
        t, newton = state.t, self.newton
        lowest = self.inner.bins.first_around(t, rng)
        cut = self.last[0] = max(lowest - NEAREST - self.aimed, 0)

        # Of the volumes and densities in the rule: the walker's first, and later the trial's.
        ln_hastings = 0.0
        if cut:
            state.window_cuts += 1
            for axis in range(dimension(system)):
                self.anchor[axis] = orbit[cut, axis] + self.noise[axis] * rng.standard_normal()
            factor(newton, orbit, min(newton.marks[0].valid, cut), t - 1)
            newton.marks[0].valid = t - 1
            ln_hastings += ln_volume(newton, cut, t - 1) - self.ln_anchor(system, orbit)
            if not self.detach(walk, orbit, t, self.loose, LINEAR):
                return REJECTED
            ln_hastings -= ln_volume(newton, cut, t - 1)
        copy_rows(system, self.loose if cut else orbit, walked, cut, t)
        here = ensemble.place(orbit, walked, cut, t)
        there = self.inner.run(walk, walked, cut, lowest, here)
        ln_hastings += ln_target(walker, stage, here) - ln_target(walker, stage, there)
        if not cut:
            copy_rows(system, walked, trial, 0, there.t)
            return Proposal(there.t, 0, 0, ln_hastings)

        end = there.t - 1
        factor(newton, walked, cut, end)
        ln_hastings += ln_volume(newton, cut, end)
        solved, ln_tail = self.join(walk, orbit, cut - 1, walked, end, trial, LINEAR)
        if not (solved.volume_ratio > 0 and ensemble.complete(trial, end, t, there.t, rng) == there.t):
            return REJECTED
        ln_hastings += math.log(solved.volume_ratio) - ln_tail + self.ln_anchor(system, trial)
        return Proposal(there.t, solved.low, solved.moved, ln_hastings)

    @inlined
    def ln_anchor(self, system: NativeSystem, path: np.ndarray) -> float:
        """ln of the chance that `path` would have drawn the same anchor, but for a constant."""
        gap = shortest(system, load(system, self.anchor, 0) - load(system, path, self.last[0]))
        scaled = gap * load(system, self.per_noise, 0)
        return -0.5 * dot(scaled, scaled)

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
        walk.walker.state[0].window_joins += is_reversible and self.last[0] > 0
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
    if "window_bouts" not in tuning:  # the run was begun in format 5 or earlier
        tuning = first_tuning(context, t_max, -rough_slope(context.ln_rho, t_max, context.bins))
    noise = tuning["window_spread"] * system.box.extent * ~np.isin(np.arange(size), context.expanding)

    def rows() -> np.ndarray:
        return np.zeros((t_max + 1, size))

    return Window(
        aimed=int(tuning["window_aimed"]),
        inner=make_inner_walk(context, tuning),
        newton=make_newton(system, t_max, context.expanding),
        noise=noise,
        per_noise=np.divide(1, noise, out=np.zeros(size), where=noise > 0),
        anchor=np.zeros(size),
        last=np.zeros(1, np.int64),
        loose=rows(),
        walked=rows(),
        retraced=rows(),
    )


_COUNTS = ("steps", "falls", "rows", "least_growth", "most_growth", "cuts", "joins")
FACTORY = MoveFactory(
    _make,
    share,
    tune,
    cost=lambda tuning: tuning["window_work"],
    counts=tuple(f"window_{name}" for name in _COUNTS),
    inner_steps=("window_steps",),
    alternates=True,
    carried=lambda move: [move.newton.carried()],
)
