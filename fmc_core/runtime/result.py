"""What a run found, the files that say so, and how its numbers are written."""

import io
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, NamedTuple, TypeGuard, cast

import numpy as np

from fmc_core.inputs.values import abbreviated
from fmc_core.runtime.records import Clock, Provenance, Run, Unseen
from fmc_core.runtime.storage.atomic import write_atomically
from fmc_core.runtime.storage.tables import plain, write_columns, write_json

Table = dict[str, np.ndarray]
Summary = dict[str, object]
PlainData = dict[str, Any]  # as JSON holds it
Measured = tuple[float, float | None]  # a value and its error


@dataclass(frozen=True, repr=False)
class Result:
    """What `load` returns, and each method but `search`.

    Each table is a dict from the column names of its file to arrays. A run of escape times has the tables
    `density`, `observables`, `lyapunov`, `saddle` and `refinements`, and a tilted run has `pressure`,
    `partition`, `distribution` and `tails`. `settings`, `summary` and `provenance` are plain data. Further
    tables, such as `survival` and `exceedance`, are attributes where the run has them, and `arrays` holds
    the pictures of `basins`.

    The columns of `density` and the entries of `summary` can be read directly, as in `result.ln_rho`,
    `result.kappa` and `result["lambda"]`.
    """

    settings: PlainData
    summary: PlainData
    density: Table
    observables: Table = field(default_factory=dict)
    lyapunov: Table = field(default_factory=dict)
    saddle: Table = field(default_factory=dict)
    refinements: Table = field(default_factory=dict)
    provenance: list[Provenance] = field(default_factory=list)
    pressure: Table = field(default_factory=dict)
    partition: Table = field(default_factory=dict)
    distribution: Table = field(default_factory=dict)
    tails: Table = field(default_factory=dict)
    other_tables: dict[str, Table] = field(default_factory=dict)  # which are attributes too
    kind: str = ""  # the command that made it
    extent: str = ""  # how far it reaches, in words
    arrays: Mapping[str, np.ndarray] = field(default_factory=dict)  # that are no columns, such as pictures

    @classmethod
    def of(cls, run: Run, summary: Summary, **tables: Table) -> "Result":
        summary = {name: plain(value) for name, value in _with_unseen(summary, run.unseen).items()}
        named: PlainData = {name: tables.pop(name, {}) for name in _TABLES}
        named |= {"provenance": run.provenance, "kind": run.settings.KIND, "extent": run.settings.extent}
        return cls(run.settings.model_dump(), summary, **named, other_tables=tables)

    @property
    def tables(self) -> dict[str, Table]:
        """Those that this run has, by the names of their files."""
        tables = {name: getattr(self, name) for name in _TABLES} | self.other_tables
        return {name: table for name, table in tables.items() if table}

    @property
    def title(self) -> str:
        """A flow's step is the one that was used, which `fmc rate` may have changed."""
        used = {"step": f"{self.step:.6g}"} if "step" in self.summary else {}
        return title(self.settings | {"params": self.settings["params"] | used}, self.extent)

    def __getitem__(self, name: str) -> Any:
        return self.density[name] if name in self.density else self.summary[name]

    def __getattr__(self, name: str) -> Any:
        if "density" in vars(self) and (name in self.density or name in self.summary):
            return self[name]
        if name in vars(self).get("other_tables", ()):
            return self.other_tables[name]
        raise AttributeError(f"a Result has no {name!r}")

    def __setstate__(self, state: PlainData) -> None:
        vars(self).update(vars(Result({}, {}, {})) | state)  # an earlier release pickled fewer fields

    def __repr__(self) -> str:
        known = filter(None, [self.settings["map"], self.extent, f"converged = {self.converged}"])
        return f"<Result of {', '.join(known)}>"


_TABLES = [each.name for each in fields(Result) if each.type is Table]


def _with_unseen(summary: Summary, unseen: Unseen | None) -> Summary:
    if not unseen:
        return summary
    share = unseen.missed / unseen.entered
    error = math.sqrt(max(share * (1 - share), 1 / unseen.entered) / unseen.entered)
    note = (
        f"{100 * share:.3g}% of the orbits crossed the escape region unseen, between the ends of two "
        "intervals; if that should count as escape, declare continuous_escape=True"
    )
    notes = [*[note] * bool(share), *cast("list[str]", summary["notes"])]
    return summary | {"unseen_fraction": share, "unseen_fraction_err": error, "notes": notes}


class Quantity(NamedTuple):
    """A column of a scan's table, and a panel of its figure."""

    column: str
    title: str
    spans_decades: bool = False  # so that its axis may be logarithmic
    is_mostly_zero: bool = False  # so that it is left out if no case has more


KAPPA = Quantity("kappa", "escape rate κ", spans_decades=True)
LAMBDA = Quantity("lambda", "Lyapunov exponent λ")


def measured(result: Result, *quantities: Quantity) -> dict[Quantity, Measured]:
    return {each: (result[each.column], result[f"{each.column}_err"]) for each in quantities}


def table_of(rows: Sequence[Mapping[str, object]]) -> Table:
    return {name: np.array([row[name] for row in rows]) for name in rows[0]} if rows else {}


def clock_summary(clock: Clock) -> Summary:
    seconds = {"cpu_seconds": clock.production, "total_cpu_seconds": clock.total}
    return seconds | {"setup_cpu_seconds": clock.setup, "witness_cpu_seconds": clock.witness}


def write_result(folder: Path, result: Result) -> None:
    for name, table in result.tables.items():
        write_columns(folder / f"{name}.tsv", table)
    if result.arrays:
        np.savez(content := io.BytesIO(), **cast(PlainData, result.arrays))
        write_atomically(folder / "arrays.npz", content.getvalue())
    write_json(folder / "summary.json", result.summary)


def is_number(value: float | None) -> TypeGuard[float]:
    return value is not None and math.isfinite(value)


def with_error(value: float | None, error: float | None) -> str:
    """To two digits of the error."""
    if not is_number(value):
        return "–"
    if not is_number(error) or error <= 0:
        return f"{value:.4g}"
    if error < 1e-9 and not 1e-11 < abs(value) < 1e6 * error:  # a sum rule, met to rounding
        return f"{value:.9g}"
    if (size := max(abs(value), error)) < 1e-5 and error < 1e-8:
        power = math.floor(math.log10(size))
        return " ± ".join(
            f"{each}e{power}" for each in with_error(value / 10**power, error / 10**power).split(" ± ")
        )
    places = max(1 - math.floor(math.log10(error)), 0)
    return f"{value:z.{places}f} ± {error:.{places}f}"


def title(settings: Mapping[str, object], extent: str) -> str:
    given = cast("Mapping[str, str]", settings["params"])
    params = ", ".join(f"{name} = {abbreviated(value)}" for name, value in given.items())
    return f"{str(settings['map']).removeprefix('user:')} ({params}), {extent}".replace(" ()", "")
