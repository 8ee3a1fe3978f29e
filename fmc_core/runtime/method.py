"""The contract between a method and the rest of fmc. docs/development.md shows how to write one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import ClassVar, Generic, NamedTuple, TypeVar

from fmc_core.errors import FmcError
from fmc_core.inputs.settings import RunSettings
from fmc_core.runtime.job import Job
from fmc_core.runtime.records import Run
from fmc_core.runtime.result import Measured, Quantity, Result, measured
from fmc_core.runtime.storage.tables import Row
from fmc_core.runtime.task import Options, Task, checked_task
from fmc_core.runtime.terminal.readable import value_or_reason
from fmc_core.systems.definitions.decorators import OpenMap

Settings = TypeVar("Settings", bound=RunSettings)
Record = TypeVar("Record", bound=Run)


class Request(NamedTuple):
    """What one case of a config asks for."""

    task: Task
    baseline: Task | None = None  # with which the efficiency table compares it
    orbits: int = 0  # to certify
    expects_a_bound: bool = False


class Overview(NamedTuple):
    """A figure of all of a method's cases, which the report shows."""

    name: str
    heading: str
    caption: str
    draw: Callable[[Path, Mapping[str, Result]], None]


class Method(ABC, Generic[Settings, Record]):
    """Planning imports every method, so what needs Numba or Matplotlib is imported where it is called."""

    settings: type[Settings]
    record: type[Record]  # a dataclass, which is stored field by field
    needs: tuple[str, ...] = ()  # of a system: the names of what it can do, in systems/protocol.py

    # In a config, each setting is a key.
    identifying_keys: tuple[str, ...] = ()  # a case that has one of these belongs to this method
    scanned: tuple[str, ...] = ()  # keys that may have several values, each of which makes a case
    other_keys: ClassVar[dict[str, object]] = {}  # further keys and their types; None bars a setting's key
    folder = "cases"  # within the results

    # In the printed result, the report and a scan's table.
    depth = "t"  # the symbol in a check's "to t = 12"
    headline: ClassVar[dict[str, str]] = {}  # entries of its summary that have an `_err`, and their symbols
    columns: tuple[str, ...] = ()  # further settings that get a column where they vary
    heading = introduction = ""  # of its own section in the report, if it has one
    overview: Overview | None = None

    def prepare(self, map: str | OpenMap, params: Options | None, options: Options) -> Task[Settings]:
        """Checks what the user asks for. Nothing is compiled or written."""
        return checked_task(self.settings, self.needs, map, params, options)

    @abstractmethod
    def start(self, task: Task[Settings]) -> Record:
        """The pilot run, on rank 0."""

    def resume(self, run: Record, task: Task[Settings], folder: Path | None) -> None:
        """A stored run of the same identity is about to take the task's settings. This may refuse it."""

    @abstractmethod
    def work(self, run: Record | None, job: Job) -> None:
        """Takes the run to its end, and validates it. Every rank calls this, but only rank 0 has the run."""

    @abstractmethod
    def analyse(self, run: Record) -> Result:
        """Estimates, errors and a verdict. The run may be unfinished."""

    def describe(self, result: Result) -> dict[str, str]:
        return {name: value_or_reason(result, name) for name in self.headline}

    def report_rows(self, result: Result) -> list[dict[str, str]]:
        return [self.describe(result)]

    def quantities(self, result: Result) -> dict[Quantity, Measured]:
        """The results that a scan tabulates and plots against its parameter."""
        return measured(result, *(Quantity(*each) for each in self.headline.items()))

    def draw(self, result: Result, folder: Path) -> list[str]:
        """Returns the names of its figures."""
        return []

    def certified_orbits(self, run: Record, folder: Path, count: int) -> list[Row]:
        raise FmcError(f"{folder} holds a {self.settings.KIND} run, which keeps no orbits")

    def doubts(self, result: Result) -> list[str]:
        """Those of its reasons for being unconverged that are not to be expected of any run."""
        return result.why_not_converged

    def is_only_a_bound(self, result: Result) -> bool:
        """Whether it ran out of steps as a case may that is expected only to bound the method's cost."""
        return False

    def plan(self, map: str, params: Options, keys: Options) -> Request:
        """Turns one case of a config into its tasks."""
        return Request(self.prepare(map, params, keys))

    def core_seconds(self, settings: Settings, dimension: int) -> float:
        """A rough cost for a map of this dimension. The planner scales it up for a flow."""
        return 0.0

    def memory_bytes(self, settings: Settings, dimension: int) -> int:
        return 0
