"""The paper's move on a stored orbit: shift z_0, carry the offset while it is tiny, then iterate.

Equation numbers are those of Leitão, Viana Parente Lopes and Altmann, PRL 110, 220601 (2013).
"""

import math
from typing import NamedTuple

import numpy as np

from fmc_core.compiler.audit import Carried, carried_along
from fmc_core.compiler.kernels import inlined
from fmc_core.compiler.native import fold, is_smooth, load, native, remembers_jacobians, tangent
from fmc_core.compiler.points import store
from fmc_core.mcmc.context import RunContext
from fmc_core.mcmc.directions import Stock, make_stock
from fmc_core.mcmc.metropolis import step_length_ratio
from fmc_core.mcmc.move import REJECTED, Adaptation, MoveFactory, Proposal, Tuning, Walk
from fmc_core.mcmc.pseudo_orbits.check import is_pseudo_orbit
from fmc_core.mcmc.pseudo_orbits.operations import RANDOM_BITS, is_outside, reflect_into_box
from fmc_core.mcmc.pseudo_orbits.products import LINEAR_ENDS, ROUNDING_ENDS, Products, Step, make_products
from fmc_core.methods.escape_time.settings import SampleSettings
from fmc_core.systems.probes.stretching import has_idle_diagonals

_LN_LONGEST = math.log(8)  # over the limit of σ
_SIGMA_PACE = 2.0  # on the ladder, σ learns this much faster than ρ
_BOLDNESS = 2.0  # `auto` lets P(t' < t) reach this multiple of P(t' = t); the paper's rule has 1
_MOST_WALLED = 32  # coordinates, beyond which steps are reflected
_TAILS = (0.03, 2.0)
_BINS_FOR_TAIL = 12  # with fewer, the pilot run knows κ better


class SigmaRule(NamedTuple):
    up: float  # added to ln σ when t' = t
    down: float  # taken from ln σ when t' < t
    limit: float  # for periodic maps, whose box no step can leave

    @inlined
    def teach(self, ln_sigma: np.ndarray, t: int, proposed: int) -> None:
        """A proposal outside the box has `proposed` 0, and so shrinks σ: nothing else bounds σ(1)."""
        change = self.up * (proposed == t) - self.down * (proposed < t)
        ln_sigma[t] = min(ln_sigma[t] + change, self.limit)


@inlined
def _ln_trial_stretch(products: Products, trial: np.ndarray, first: int, n: int) -> float:
    """Up to `first` the trial has the walker's products. It is seldom that n lies beyond."""
    if n <= first:
        return products.ln_stretch(trial, n)
    products.valid[0] = first
    stretch = products.ln_stretch(trial, n)
    products.valid[0] = first
    return stretch


class Isotropic(NamedTuple):
    sigma_rule: SigmaRule
    tail: float  # the power with which long steps get rarer; 0 for the paper's exponential lengths
    lag: int
    reflects: bool  # off the box's walls
    iteration_work: int
    products: Products
    stock: Stock
    length: np.ndarray  # the last step's radius and ln σ

    @inlined
    def propose(self, walk: Walk) -> Proposal:
        system, ensemble, stage, walker, trial, rng = walk
        t, products = walker.state[0].t, self.products
        stretch = products.ln_stretch(walker.orbit, t - self.lag)
        ln_sigma, row = walker.ln_sigma[t] - stretch, self.stock.take(system, rng)
        direction, draw = self.stock.directions[row], self.stock.draws[row]
        if self.tail:
            step = Step(direction, 1.0, ln_sigma + draw / self.tail)
        else:
            step = Step(direction, draw, ln_sigma)
        self.length[0], self.length[1] = step.radius, step.ln_sigma

        proposed, first, ln_hastings = 0, 0, 0.0
        # Round a periodic box, a very long step would be lost in rounding.
        if not (self.tail and step.ln_sigma > self.sigma_rule.limit + _LN_LONGEST):
            first = products.find_time(walker.orbit, t, step.ln_sigma, LINEAR_ENDS)
            offset = products.carry(walker.orbit, first, step)
            store(trial, first, fold(system, first, load(system, walker.orbit, first) + offset))
            if self.reflects and products.is_never_linear(step.ln_sigma):
                reflect_into_box(system, trial[0])
            proposed = ensemble.complete(trial, first, t, stage.upper, rng)
            walker.state[0].work += self.iteration_work * (proposed - first)
        if 1 <= proposed <= stage.upper:
            new_stretch = _ln_trial_stretch(products, trial, first, proposed - self.lag)
            ln_shrink = ln_sigma - (walker.ln_sigma[proposed] - new_stretch)
            ln_hastings = step_length_ratio(ln_shrink, draw, self.tail)
        if stage.ln_f > 0:
            self.sigma_rule.teach(walker.ln_sigma, t, proposed)
            walker.stretching[t, 0] += 1
            walker.stretching[t, 1] += stretch
        return Proposal(proposed, first, first, ln_hastings)

    @inlined
    def confirm(self, walk: Walk, proposal: Proposal) -> Proposal:
        """Fills in the trial's earlier rows, back to where the step is rounding."""
        system, orbit, trial, first = walk.system, walk.walker.orbit, walk.trial, proposal.first
        if first == 0:
            return proposal
        step = Step(self.stock.directions[self.stock.left[0]], self.length[0], self.length[1])
        earliest = self.products.find_time(orbit, first, step.ln_sigma, ROUNDING_ENDS)
        offset = self.products.carry(orbit, earliest, step)
        is_in_doubt = not is_smooth(system)
        for n in range(earliest, first):
            point = load(system, orbit, n)
            shifted = fold(system, n, point + offset)
            store(trial, n, shifted)
            is_in_doubt |= is_outside(system, n, shifted)  # asking here is faster than a second pass
            if remembers_jacobians(system):  # this row has moved since, so its tangent would be dear
                offset = self.products.carry(orbit, n + 1, step)
            else:
                offset = tangent(system, n, point, offset)
        if is_in_doubt and not is_pseudo_orbit(system, orbit, trial, step.direction, earliest, first):
            return REJECTED
        return Proposal(proposal.t, earliest, first, proposal.ln_hastings)

    @inlined
    def forget(self, row: int) -> None:
        self.products.valid[0] = min(self.products.valid[0], row)


def _reflects(context: RunContext[SampleSettings]) -> bool:
    """Among many coordinates some always lie beside a wall, and would veto every step but the tiniest."""
    return context.settings.fits_steps and context.system.box.dimension > _MOST_WALLED


def sigma_rule(context: RunContext[SampleSettings], ln_f: float) -> SigmaRule:
    settings, starts = context.settings, context.system.box
    limit = starts.ln_half_width + (math.log(starts.dimension) / 2 if _reflects(context) else 0)
    down = ln_f * (_SIGMA_PACE if settings.schedule == "auto" else 1.0)
    return SigmaRule(down * (_BOLDNESS if settings.tuned else 1.0), down, limit)


def _make(context: RunContext[SampleSettings], tuning: Tuning, ln_f: float) -> Isotropic:
    system = native(context.system)
    is_diagonal = bool(tuning.get("diagonal", _may_be_diagonal(context)))
    return Isotropic(
        sigma_rule=sigma_rule(context, ln_f),
        tail=tuning["tail"],
        lag=context.lag,
        reflects=_reflects(context),
        iteration_work=system.iteration_work,
        products=make_products(system, context.settings.t_max),
        stock=make_stock(system, is_diagonal),
        length=np.zeros(2),
    )


def _may_be_diagonal(context: RunContext[SampleSettings]) -> bool:
    """Beside an integrator, the random numbers that it saves cost nothing."""
    system = context.system
    is_plain = not (system.has_integrator or system.parametrisation)
    return context.settings.tuned and system.dimension <= RANDOM_BITS and is_plain


def _tune(context: RunContext[SampleSettings], last: Adaptation) -> Tuning:
    """Steps along idle diagonals would keep t however long they were, and σ would grow without end."""
    if (diagonal := last.tuning.get("diagonal")) is None:
        diagonal = float(_may_be_diagonal(context) and not has_idle_diagonals(context.system))
    return {"tail": _tail(context, last), "diagonal": diagonal}


def _tail(context: RunContext[SampleSettings], last: Adaptation) -> float:
    """Step lengths with a tail of power κ/λ jump many bins at once, and every jump upwards is accepted.
    A little less is safer, and past κ = λ the square root was the fastest on the Hénon maps."""
    if not context.settings.fits_steps:
        return 0.0
    if last.tuning and not last.next_upper > last.upper >= _BINS_FOR_TAIL:
        return last.tuning["tail"]
    ratio = last.decay / max(context.rate, 1e-3)
    return float(np.clip(0.85 * min(ratio, math.sqrt(max(ratio, 0))), *_TAILS))


def _reset(move: Isotropic) -> None:
    move.stock.left[0] = 0


def _carried(move: Isotropic) -> list[Carried]:
    return [carried_along(move.products.columns, move.products.ln_scale, move.products.valid[0])]


FACTORY = MoveFactory(_make, tune=_tune, reset=_reset, carried=_carried)
