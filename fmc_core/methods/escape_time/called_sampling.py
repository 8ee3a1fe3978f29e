"""Direct sampling of a black box, which is called once for each step of a whole cohort."""

import math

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
_FEW = 4  # escapes, which are quicker to replace one by one


def lanes_of_calls(system: System) -> int:
    return max(round(_A_CALL / system.seconds_a_step), 1)


def _generator(words: np.ndarray) -> np.random.Generator:
    bits = np.random.SFC64(0)
    bits.state = {"bit_generator": "SFC64", "state": {"state": words.ravel()}, "has_uint32": 0, "uinteger": 0}
    return np.random.Generator(bits)


def _close_gaps(rows: np.ndarray, has_escaped: np.ndarray, gaps: np.ndarray) -> None:
    """Survivors from the back take the places of escaped orbits at the front."""
    last = len(has_escaped)
    if len(gaps) <= _FEW:
        for gap in gaps.tolist()[::-1]:
            last -= 1
            rows[gap] = rows[last]
    else:
        survivors = rows[last - len(gaps) : last].compress(~has_escaped[-len(gaps) :], axis=0)
        rows[gaps[: len(survivors)]] = survivors


class CalledSampler(Sampler):
    """Its draws hold blocks of one lane, and one random stream."""

    def __init__(self, system: System) -> None:
        assert system.model
        self.system, self._model, self.lanes = system, system.model, lanes_of_calls(system)
        self.iterations_a_call, self._rows_a_call = 1 + int(1 / system.seconds_a_step), cohort_size(system)
        self._spare: np.ndarray = np.empty(0)  # for a step's images, which then trade places with its states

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

    def _in_parts(self, following: np.ndarray, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """So that the model's arrays stay in the processor's cache."""
        rows = math.ceil(len(states) / math.ceil(len(states) / self._rows_a_call))
        parts = (slice(first, first + rows) for first in range(0, len(states), rows))
        # A copy of each, since a model may answer in one array again and again.
        return np.concatenate(
            [self._model.advance_into(following[part], states[part], rng).copy() for part in parts]
        )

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
        last_times, most, moving_with_them = ends.tolist(), self._rows_a_call, [labels] * bool(len(labels))
        horizon, lanes, advance = last_times[-1], self.lanes, self._model.advance_into
        if len(self._spare) < len(draws.states):
            self._spare = np.empty(draws.states.shape[:2])
        spare = self._spare
        try:
            while iterations > 0 and not 0 < inside < fewest:
                if not inside or t == horizon:
                    if not waiting:
                        break
                    size = min(waiting, len(draws.states))
                    starts = self._model.states(box.at(rng.random((size, box.dimension))))
                    states, spare = starts, self._spare
                    waiting, inside, t, bin = waiting - size, size, 0, 0
                following = spare[:inside]
                has_escaped = (advance if inside <= most else self._in_parts)(following, states, rng)
                states, spare = following, states
                done, iterations, t = done + inside, iterations - (inside if inside > lanes else lanes), t + 1
                bin += t > last_times[bin]
                if len(gaps := has_escaped.nonzero()[0]):
                    escapes[bin] += len(gaps)
                    for rows in moving_with_them:
                        _close_gaps(rows, has_escaped, gaps)
                    _close_gaps(states, has_escaped, gaps)
                    states = states[: (inside := inside - len(gaps))]
                if not t & shaking.period - 1:
                    states *= rng.uniform(1 - shaking.share, 1 + shaking.share, states.shape)
                if t == horizon:
                    first = states[: len(draws.room) - kept]
                    draws.room[kept : kept + len(first)], kept = first, kept + len(first)
        finally:
            draws.cursor = np.array(Cursor(waiting, size, inside, t, bin, done, kept))
            draws.states[:inside, :, 0] = states
            draws.random[:, 0] = rng.bit_generator.state["state"]["state"]
        return not waiting and (not inside or t == horizon)
