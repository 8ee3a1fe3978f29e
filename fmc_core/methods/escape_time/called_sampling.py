"""Direct sampling of a black box, which is called once for each step of a whole cohort."""

import numpy as np

from fmc_core.methods.escape_time.draws import Cursor, Draws
from fmc_core.methods.escape_time.sampler import (
    LAST_DIGIT,
    NO_LABELS,
    Listener,
    Sampler,
    Shaking,
    cohort_size,
)
from fmc_core.systems.protocol import System

_A_CALL = 3e-5  # seconds, however few states it takes


def lanes_of_calls(system: System) -> int:
    return max(round(_A_CALL / system.seconds_a_step), 1)


def _generator(words: np.ndarray) -> np.random.Generator:
    bits = np.random.SFC64(0)
    bits.state = {"bit_generator": "SFC64", "state": {"state": words.ravel()}, "has_uint32": 0, "uinteger": 0}
    return np.random.Generator(bits)


def _without(rows: np.ndarray, has_escaped: np.ndarray, staying: int) -> None:
    """Survivors from the back take the places of escaped orbits at the front."""
    rows[has_escaped[:staying].nonzero()[0]] = rows[staying : len(has_escaped)][~has_escaped[staying:]]


class CalledSampler(Sampler):
    """Its draws hold blocks of one lane, and one random stream."""

    def __init__(self, system: System) -> None:
        assert system.model
        self.system, self._model, self.lanes = system, system.model, lanes_of_calls(system)
        self.iterations_a_call = 1 + int(1 / system.seconds_a_step)

    def uniform(self, count: int, rng: np.random.Generator, survivors: int = 0, cohort: int = 0) -> Draws:
        size, cohort = self.system.dimension, min(cohort or cohort_size(self.system), count)
        states, random = np.zeros((cohort, size, 1)), rng.bit_generator.random_raw((4, 1))
        return Draws(np.array(Cursor(count, 0, 0, 0, 0)), states, random, np.zeros((survivors, size)))

    def given(self, states: np.ndarray, rng: np.random.Generator, t: int = 0, bin: int = 0) -> Draws:
        cursor, random = Cursor(0, len(states), len(states), t, bin), rng.bit_generator.random_raw((4, 1))
        return Draws(np.array(cursor), states[..., None].copy(), random, np.zeros(states.shape))

    def step(self, states: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        following, has_escaped = self._model.advance(states.T, rng)
        return following.T, has_escaped

    def advance(
        self,
        draws: Draws,
        ends: np.ndarray,
        escapes: np.ndarray,
        iterations: int,
        shaking: Shaking = LAST_DIGIT,
        labels: np.ndarray = NO_LABELS,
        listener: Listener | None = None,
        fewest: int = 0,
    ) -> bool:
        """If the model fails, the draws stay as they were after the last whole step."""
        waiting, size, inside, t, bin, done, kept = draws.place
        states, rng, box = draws.states[:inside, :, 0], _generator(draws.random), self.system.box
        horizon = int(ends[-1])
        try:
            while iterations > 0 and not 0 < len(states) < fewest:
                if not len(states) or t == horizon:
                    if not waiting:
                        break
                    size = min(waiting, len(draws.states))
                    states = self._model.states(box.at(rng.random((size, box.dimension))))
                    waiting, t, bin = waiting - size, 0, 0
                states, has_escaped = self._model.advance(states, rng)
                done, iterations, t = done + len(states), iterations - max(len(states), self.lanes), t + 1
                bin += t > ends[bin]
                if escaped := int(np.count_nonzero(has_escaped)):
                    escapes[bin] += escaped
                    for rows in (states, labels)[: 1 + bool(len(labels))]:
                        _without(rows, has_escaped, len(states) - escaped)
                    states = states[:-escaped]
                if not t & shaking.period - 1:
                    states *= 1 + shaking.share * (2 * rng.random(states.shape) - 1)
                if t == horizon:
                    first = states[: len(draws.room) - kept]
                    draws.room[kept : kept + len(first)], kept = first, kept + len(first)
        finally:
            draws.cursor = np.array(Cursor(waiting, size, len(states), t, bin, done, kept))
            draws.states[: len(states), :, 0] = states
            draws.random[:, 0] = rng.bit_generator.state["state"]["state"]
        return not waiting and (not len(states) or t == horizon)
