"""How far a job has come."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Progress:
    phase: str
    done: int
    goal: int
    unit: str
    seconds_left: float | None

    def __str__(self) -> str:
        return f"{self.phase}: {self.done:,}/{self.goal:,} {self.unit}, {self.time_left}"

    @property
    def time_left(self) -> str:
        if self.seconds_left is None:
            return "time left unknown"
        minutes, seconds = divmod(round(self.seconds_left), 60)
        return f"about {minutes // 60}:{minutes % 60:02d}:{seconds:02d} left"
