"""The runs behind the paper's first four figures, and the check of one engine by the other."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fmc_core.pipeline.planning.cases import Planned, digest, planned_run
from fmc_core.pipeline.planning.config import METHODS, PaperKeys
from fmc_core.runtime.storage.tables import cell

FIGURES = ("landscape", "cantor", "acceptance", "flat_histogram")  # modules in figures/
A, B = 3, 4  # the Cantor set's scales are 1/A and 1/B
CANTOR_RATE = (A * math.log(B) + B * math.log(A)) / (A + B)  # λ_L
_CANTOR_T_MAX, _RATE_SHIFT = 40, 0.1
_CANTOR_STEPS_A_TRIP = 50_000  # at λ_L a round trip takes about 10,000; with the other two it is far slower


def cantor_weights(rate: float) -> dict[str, np.ndarray]:
    """The exact ρ(t), and σ(t) falling at `rate` from the width of the first plateau."""
    t, staying = np.arange(1, _CANTOR_T_MAX + 1), 1 / A + 1 / B
    ln_width = math.log(1 - staying)
    return {"t": t, "ln_rho": ln_width + (t - 1) * math.log(staying), "ln_sigma": ln_width - rate * (t - 1)}


@dataclass(frozen=True)
class PaperRuns:
    henon: Planned  # N = 2 on [1, 45], with the paper's schedule
    cantor: dict[float, Planned]  # by the rate at which σ falls
    engines: list[Planned]

    @property
    def walks(self) -> list[Planned]:
        return [self.henon, *self.cantor.values(), *self.engines]

    @property
    def matched_folder(self) -> str:
        return f"baselines/matched-{digest([self.henon.name, self.henon.goal])}"

    @property
    def matched_marker(self) -> str:
        return f"{self.matched_folder}/.done"


def paper_runs(keys: PaperKeys, seed: int) -> PaperRuns:
    """They are cases of a config's default method."""

    def walk(spec: str, params: dict[str, int], weights: object = None, **settings: object) -> Planned:
        asked = settings | {"seed": seed, "moves": "isotropic", "weights": weights}
        return planned_run(METHODS[0].prepare(spec, params, asked), ranks=1)

    def cantor_walk(rate: float) -> Planned:
        """As in results that users have: it is named for the exact weights, and takes those of its table."""
        exact = cantor_weights(rate)
        as_written = {name: [float(cell(value)) for value in column] for name, column in exact.items()}
        named, taken = (walk("tent", {"a": A, "b": B}, each, **cantor) for each in (exact, as_written))
        # Where σ falls too fast, the walker sticks on its plateau. That is what the figure shows.
        return replace(taken, name=named.name, expects_a_bound=rate > CANTOR_RATE)

    trips = keys.round_trips
    cantor = {"t_max": _CANTOR_T_MAX, "round_trips": trips, "max_steps": _CANTOR_STEPS_A_TRIP * (trips + 400)}
    small = {"t_max": 8, "round_trips": keys.engine_round_trips}
    henon = walk("henon", {"N": 2}, t_max=45, schedule="paper", round_trips=trips)
    rates = (CANTOR_RATE - _RATE_SHIFT, CANTOR_RATE, CANTOR_RATE + _RATE_SHIFT)
    engines = [walk("henon", {"N": 2}, None, engine=engine, **small) for engine in ("shadow", "exact")]
    return PaperRuns(henon, {rate: cantor_walk(rate) for rate in rates}, engines)
