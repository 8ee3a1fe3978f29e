"""Looks for a second route to the threshold.

The walk climbs the score, so it misses a route along which the score stays low until late. Here a small
population climbs each guide instead, by multilevel splitting. It counts the orbits that reach the threshold,
and that go further in the guide than any which the walk has kept.
"""

import math
from collections.abc import Iterator

import numpy as np

from fmc_core.methods.extremes.chains import Chains
from fmc_core.methods.extremes.engine import Block, run_block
from fmc_core.methods.extremes.excursions import Excursions
from fmc_core.methods.extremes.ladder import Ladder, Rungs
from fmc_core.methods.extremes.layout import row_seconds, values_along
from fmc_core.methods.extremes.records import Route
from fmc_core.methods.extremes.stepping import Stepper
from fmc_core.methods.extremes.thresholds import LEAST_ROUTE, OVER_UNSEEN
from fmc_core.methods.extremes.tuning import Tuning
from fmc_core.methods.extremes.validation.guides import guides_for
from fmc_core.systems.probes.population import place_text

_POPULATION, _STEPS_A_STAGE, _REPEATS = 64, 16, 3
_SHARES = np.array([0.25, 0.15, 0.09, 0.055])  # the first survives; the others show which moves go far
_LEAD_IN = 4  # steps before the window, in which a guide counts already
_MEMORY = 0.7  # of what a stage has found out about the moves
_SHARE, _LEAST_SECONDS = 0.25, 1.0  # of the walk's rows; and by `row_seconds`


class RouteSearch:
    def __init__(self, kept: Excursions, ln_p: float, rng: np.random.Generator) -> None:
        run, self._run, self._rng = kept.run, kept.run, rng
        self._guides, self.followed, self._rows = guides_for(run.system, kept.orbits), 0, 0
        burn_in = max(run.settings.burn_in - min(run.settings.window, _LEAD_IN), 0)
        self._settings = run.settings.model_copy(update={"burn_in": burn_in})
        independent = min(len(kept.orbits), run.chains.effective_round_trips)
        self._least = ln_p + math.log(max(OVER_UNSEEN / max(independent, 1), LEAST_ROUTE))
        if graphs := [each.graph for each in self._guides]:
            self._stepper = Stepper(run.system, graphs)
            self._records = values_along(run.system, graphs, kept.orbits[:, burn_in + 1 :]).max(axis=(1, 2))

    def routes(self) -> Iterator[Route]:
        """An estimate is very rough, so most of its repeats must bear it out."""
        budget = max(_SHARE * self._run.rows, _LEAST_SECONDS / row_seconds(self._run.system))
        while self.followed < len(self._guides) and self._rows < budget:
            guide, self.followed = self.followed, self.followed + 1
            if self._split(guide)["ln_p"] > self._least:
                repeats = sorted((self._split(guide) for _ in range(_REPEATS)), key=lambda each: each["ln_p"])
                if (median := repeats[_REPEATS // 2])["ln_p"] > self._least:
                    yield median

    def _split(self, guide: int) -> Route:
        route = Route(guide=self._guides[guide].name, ln_p=-math.inf, place="")
        for chains, is_dropped, ln_mass in self._stages(guide):
            is_new = is_dropped & (self._heights(chains) > self._records[guide])
            if is_new.any() and len(arrivals := self._arrivals(chains, is_new)):
                route["ln_p"] = float(np.logaddexp(route["ln_p"], ln_mass + math.log(len(arrivals))))
                route["place"] = place_text(self._run.system.coordinates, arrivals[0].tolist())
        return route

    def _heights(self, chains: Chains) -> np.ndarray:
        return chains.orbits[np.arange(len(chains)), chains.state["end"], self._stepper.layout.size]

    def _arrivals(self, chains: Chains, chosen: np.ndarray) -> np.ndarray:
        """The states in which those orbits first reach the threshold, if they do."""
        settings, system = self._run.settings, self._run.system
        orbits = chains.whole_steps(self._stepper.layout)[chosen, settings.burn_in + 1 :]
        is_beyond = values_along(system, system.weight, orbits)[0] >= settings.threshold
        is_beyond &= np.isfinite(orbits[..., : system.dimension]).all(axis=2)
        return orbits[is_beyond & (is_beyond.cumsum(axis=1) == 1), : system.dimension]

    def _stages(self, guide: int) -> Iterator[tuple[Chains, np.ndarray, float]]:
        """Each population, those of it that go no further, and ln of the chance that each stands for."""
        run, layout, rng = self._run, self._stepper.layout, self._rng
        chains, ln_mass = Chains.at_home(_POPULATION, self._settings, layout, rng), 0.0
        chains.kept = np.zeros((_POPULATION, 1, 0, 0))
        tuning = Tuning.untried(run.tuning.rate, run.tuning.rows, layout)
        self._move(chains, guide, tuning, Ladder.bare().rungs, 1)
        tuning.add_levels(len(_SHARES))
        while True:
            heights = self._heights(chains)
            levels = np.quantile(heights, 1 - _SHARES, method="higher")
            levels = np.maximum(levels, heights[heights > heights.min()].min(initial=np.inf))
            survives = (heights >= levels[0]) & (heights > heights.min()) & (ln_mass > self._least)
            yield chains, ~survives, ln_mass - math.log(_POPULATION)
            if not survives.any():
                return
            ln_mass += math.log(survives.mean())
            a_step = chains.total("rows") / chains.total("steps")
            chains = chains.take(np.resize(rng.permutation(survives.nonzero()[0]), _POPULATION))
            chains.state["seed"] = rng.bit_generator.random_raw(_POPULATION)
            # With these weights, every step holds the first level.
            weights, depths = np.r_[0, np.ones(len(levels))], np.r_[0, 2 * np.arange(len(levels))]
            rungs = Rungs(np.r_[-np.inf, levels], weights, depths)
            self._move(chains, guide, tuning, rungs, math.ceil(_STEPS_A_STAGE * a_step))

    def _move(self, chains: Chains, guide: int, tuning: Tuning, rungs: Rungs, turns: int) -> None:
        chains.begin_stage(len(rungs.levels))
        block = Block(rungs, tuning.menu(rungs.depths, self._run.system, self._stepper.layout), turns)
        tuning.gains, tuning.costs = _MEMORY * tuning.gains, _MEMORY * tuning.costs
        tuning.learn(run_block(self._stepper, self._settings, chains, block, guide))
        self._rows += chains.total("rows")
