"""The orbits kept from the threshold: their typical path, and their replay in high precision."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from fmc_core.errors import FmcError
from fmc_core.methods.extremes.layout import Layout, values_along
from fmc_core.methods.extremes.records import ExtremesRun
from fmc_core.runtime.result import Table, table_of
from fmc_core.runtime.storage.tables import Row, distinct_names
from fmc_core.symbolic.evaluation import exact_function
from fmc_core.systems.exact import ExactSystem
from fmc_core.systems.probes.certify import Orbit, refine

BAND = {"low": 0.1, "median": 0.5, "high": 0.9}
_LAGS = range(-256, 65)
_MOST_COORDINATES, _EXAMPLES = 16, 4
_OWN_COLUMNS = ("orbit", "n", "score", "bits")
_ROUNDING = 2.0**-52


class Certified(NamedTuple):
    orbit: Orbit
    n: int  # the step at which it reaches the threshold
    score: float


@dataclass
class Excursions:
    run: ExtremesRun
    orbits: np.ndarray  # as `Chains` keeps them
    weights: np.ndarray

    @classmethod
    def of(cls, run: ExtremesRun) -> Self:
        """Neighbours come from different chains, as far as that can be."""
        orbits, weights = run.chains.sample_of(run.chains.kept)
        order = np.random.default_rng(0).permutation(len(orbits) * run.has_reached)
        return cls(run, orbits[order], weights[order])

    @cached_property
    def passages(self) -> np.ndarray:
        heights = self.orbits[..., Layout.of(self.run.system).size]
        return (heights >= self.run.settings.threshold).argmax(axis=1)

    @cached_property
    def states(self) -> np.ndarray:
        """By (orbit, step, coordinate). A black box's `start` is not at hand, so row 0 stays as it is."""
        system = self.run.system
        states = self.orbits[..., : system.dimension].copy()
        if system.parametrisation:
            states[:, 0] = system.states(states[:, 0].T).T
        return states

    @cached_property
    def scores(self) -> np.ndarray:
        return values_along(self.run.system, self.run.system.weight, self.states)[0]

    @property
    def before_passage(self) -> list[np.ndarray]:
        return [states[:passage] for states, passage in zip(self.states, self.passages, strict=True)]

    @property
    def _names(self) -> list[str]:
        return distinct_names(self.run.system.coordinates, _OWN_COLUMNS)

    def typical_path(self) -> Table:
        """At the lags from the first passage that at least half of the orbits have."""
        shown = min(self.run.system.own_dimension, _MOST_COORDINATES)
        values = np.dstack([self.scores, self.states[..., :shown]])
        names = [f"{name}_{edge}" for name in ["score", *self._names[:shown]] for edge in BAND]
        rows, is_known = [], np.isfinite(values).all(axis=2)
        for lag in _LAGS:
            steps = self.passages + lag
            (having,) = ((steps >= 0) & (steps < values.shape[1])).nonzero()
            having = having[is_known[having, steps[having]]]
            if len(having) and 2 * self.weights[having].sum() >= self.weights.sum():
                sample, weights = values[having, steps[having]], self.weights[having]
                band = np.quantile(sample, [*BAND.values()], axis=0, weights=weights, method="inverted_cdf")
                rows.append({"lag": lag} | dict(zip(names, band.T.ravel(), strict=True)))
        return table_of(rows)

    def examples(self) -> Table:
        parts = []
        for number, (states, scores) in enumerate(zip(self.states[:_EXAMPLES], self.scores, strict=False), 1):
            (steps,) = np.isfinite(states).all(axis=1).nonzero()
            labels = {"orbit": np.full(len(steps), number), "n": steps, "score": scores[steps]}
            parts.append(labels | dict(zip(self._names, states[steps].T, strict=True)))
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]} if parts else {}

    @property
    def fragile_share(self) -> float:
        """Of the orbits that fall short if their states are rounded otherwise. Whole numbers are exact."""
        settings, system = self.run.settings, self.run.system
        states = self.states[:, settings.burn_in + 1 :]
        signs = np.random.default_rng(0).choice([-1, 1], states.shape) * (states != np.floor(states))
        (scores,) = values_along(system, system.weight, states * (1 + _ROUNDING * signs))
        moved = scores != self.scores[:, settings.burn_in + 1 :]
        falls_short = ~(scores >= settings.threshold).any(axis=1) & moved.any(axis=1)
        return float(np.average(falls_short, weights=self.weights))

    def replays(self) -> Iterator[Certified | None]:
        """For each, a true orbit near it, if plain iteration of its printed digits reaches the threshold."""
        for orbit, passage in zip(self.orbits, self.passages.tolist(), strict=True):
            rows = orbit[: passage + 1, : self.run.system.dimension]
            true = refine(self.run.system, np.r_[rows, rows[-1:]])  # which takes the last row for an exit
            scores = [self._score_at(true, passage, each * true.bits) for each in (1, 2)] if true else []
            yield Certified(true, passage, scores[0]) if true and not np.isnan(scores).any() else None

    def _score_at(self, orbit: Orbit, step: int, bits: int) -> float:
        """NaN unless it reaches the threshold."""
        exact = ExactSystem(self.run.system, bits)
        with exact.precision():
            t, states = exact.orbit_of_state(exact.parse(orbit.start), step)
            (score,) = exact_function(self.run.system.weight)(states[-1])
            return float(score) if t >= step and score >= self.run.settings.threshold else np.nan

    def certified(self, folder: Path, count: int) -> list[Row]:
        system = self.run.system
        if not (system.is_deterministic and system.has_exact_arithmetic):
            lack = "has noise" if system.has_equations else "is a black box"
            raise FmcError(
                f"{system.name} {lack}, so no orbit can be certified; see examples.tsv in {folder}"
            )
        if not len(self.orbits):
            raise FmcError(f"no orbit in {folder} has reached the threshold yet")
        rows = [
            {"n": n, "score": score, "bits": orbit.bits} | dict(zip(self._names, orbit.start, strict=True))
            for orbit, n, score in itertools.islice(filter(None, self.replays()), count)
        ]
        if not rows:
            raise FmcError(f"none of the {len(self.orbits)} orbits kept in {folder} could be certified")
        return rows
