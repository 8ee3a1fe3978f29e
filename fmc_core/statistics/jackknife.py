"""Errors from independent batches, by leaving each out in turn."""

from dataclasses import dataclass
from typing import Self

import numpy as np


@dataclass(frozen=True)
class Estimate:
    """Row 0 of `rows` uses all batches, and each later row leaves one out."""

    rows: np.ndarray

    @classmethod
    def with_error(cls, value: float, error: float) -> Self:
        """Of a number whose error is known otherwise."""
        return cls(value + error * np.array([0, -1, 1]))

    @property
    def value(self) -> np.ndarray:
        return self.rows[0]

    @property
    def error(self) -> np.ndarray:
        batches = len(self.rows) - 1
        if batches < 2:
            return np.full_like(self.rows[0], np.nan)
        with np.errstate(invalid="ignore"):
            return np.sqrt((batches - 1) * self.rows[1:].var(axis=0))


def leave_one_out(sums: np.ndarray) -> np.ndarray:
    """The total over the first axis, then the total without each batch."""
    total = sums.sum(axis=0, keepdims=True)
    return np.concatenate([total, total - sums]).astype(float)
