"""How far a job has come."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self


@dataclass(frozen=True)
class Progress:
    phase: str
    done: int
    goal: int
    unit: str
    seconds_left: float | None

    @classmethod
    def uncounted(cls, phase: str) -> Self:
        return cls(phase, 0, 1, "", None)

    def __str__(self) -> str:
        return f"{self.phase}: {self.counts}" if self.unit else self.phase

    @property
    def counts(self) -> str:
        return f"{self.done:,}/{self.goal:,} {self.unit}, {self.time_left}" if self.unit else ""

    @property
    def time_left(self) -> str:
        if self.seconds_left is None:
            return "time left unknown"
        minutes, seconds = divmod(round(self.seconds_left), 60)
        return f"about {minutes // 60}:{minutes % 60:02d}:{seconds:02d} left"


PREPARING = Progress.uncounted("reading the equations (and, for a flow, choosing its step)")


Report = Callable[[Progress], None] | None
