"""The landscape of two coupled Hénon maps on the plane x_1 = x_2 = 0, and the paper's walk on it."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fmc_core.mcmc.metropolis import accepts, step_length_ratio
from fmc_core.runtime.result import Result
from fmc_core.symbolic.evaluation import array_function
from fmc_core.systems.lookup import bind

LONGEST = 16  # doubles can follow an orbit this far


class Step(NamedTuple):
    y_1: float
    y_2: float
    t: int
    proposed_y_1: float
    proposed_y_2: float
    proposed_t: int
    accepted: bool


class Plane:
    def __init__(self, params: dict[str, str]) -> None:
        system = bind("henon", params)[0]
        self._image, self._exits = array_function(system.image), array_function(list(system.exits.values()))
        self.box = system.box.corners[:, 2:]
        # The first iterate is x = A + B y, and this is where it stays in the box.
        offset, self._B = self._image(np.zeros(4))[:2], float(system.params["B"])
        self.window = (system.box.corners[:, :2] - offset) / self._B

    def escape_times(self, y_1: ArrayLike, y_2: ArrayLike) -> np.ndarray:
        """LONGEST stands for that or more."""
        state = np.array(np.broadcast_arrays(0.0, 0.0, y_1, y_2))
        times, inside = np.zeros(state.shape[1:], int), np.ones(state.shape[1:], bool)
        for _ in range(LONGEST):
            times += inside
            state = self._image(state)
            inside = inside & ~self._exits(state).any(axis=0)
        return times

    def walk(self, run: Result, top: int, rng: np.random.Generator) -> Iterator[Step]:
        """With a run's ρ and σ. The first iteration only shrinks the plane, so they apply one t later."""
        ln_rho = np.r_[0, 0, run.ln_rho]
        ln_sigma = np.r_[0, 0, run.ln_sigma] - math.log(self._B)
        here = self.window.mean(axis=0)
        t = int(self.escape_times(*here))
        while True:
            radius, angle = rng.standard_exponential(), rng.uniform(0, 2 * math.pi)
            there = here + radius * math.exp(ln_sigma[t]) * np.array([math.cos(angle), math.sin(angle)])
            proposed = int(self.escape_times(*there))
            if accepted := 2 <= proposed <= top:
                ln_hastings = step_length_ratio(ln_sigma[t] - ln_sigma[proposed], radius)
                accepted = bool(accepts(ln_rho[t] - ln_rho[proposed] + ln_hastings, rng))
            yield Step(here[0], here[1], t, there[0], there[1], proposed, accepted)
            if accepted:
                here, t = there, proposed
