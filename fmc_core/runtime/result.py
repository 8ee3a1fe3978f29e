"""What a run found, and the files that say so."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from fmc_core.mcmc.wang_landau.records import Clock, Provenance
from fmc_core.runtime.storage.tables import write_columns, write_json

Table = dict[str, np.ndarray]
Summary = dict[str, object]
PlainData = dict[str, Any]  # as JSON holds it
_TABLES = (
    *("density", "observables", "lyapunov", "saddle", "refinements"),
    *("pressure", "partition", "distribution", "tails"),
)


@dataclass(frozen=True, repr=False)
class Result:
    """A run as named arrays. Each table maps the column names of its file to arrays.

    The columns of `density` and the entries of `summary` are also attributes: `result.ln_rho`,
    `result.kappa`. `result["lambda"]` works too.
    """

    settings: PlainData
    summary: PlainData
    density: Table
    observables: Table = field(default_factory=dict)
    lyapunov: Table = field(default_factory=dict)
    saddle: Table = field(default_factory=dict)
    refinements: Table = field(default_factory=dict)
    provenance: list[Provenance] = field(default_factory=list)
    # A tilted run has these in place of the tables above.
    pressure: Table = field(default_factory=dict)
    partition: Table = field(default_factory=dict)
    distribution: Table = field(default_factory=dict)
    tails: Table = field(default_factory=dict)

    def __getitem__(self, name: str) -> Any:
        return self.density[name] if name in self.density else self.summary[name]

    def __getattr__(self, name: str) -> Any:
        if "density" in vars(self) and (name in self.density or name in self.summary):
            return self[name]
        raise AttributeError(f"a Result has no {name!r}")

    def __repr__(self) -> str:
        settings, extent = self.settings, "horizon" if self.pressure else "t_max"
        return f"<Result of {settings['map']}, {extent} = {settings[extent]}, converged = {self.converged}>"


def table_of(rows: Sequence[Mapping[str, object]]) -> Table:
    return {name: np.array([row[name] for row in rows]) for name in rows[0]} if rows else {}


def clock_summary(clock: Clock) -> Summary:
    return {
        "cpu_seconds": clock.production,
        "total_cpu_seconds": clock.total,
        "setup_cpu_seconds": clock.setup,
        "witness_cpu_seconds": clock.witness,
    }


def write_result(folder: Path, result: Result) -> None:
    for name in _TABLES:
        if table := getattr(result, name):
            write_columns(folder / f"{name}.tsv", table)
    write_json(folder / "summary.json", result.summary)


def tables_in(folder: Path) -> list[str]:
    return [f"{name}.tsv" for name in _TABLES if (folder / f"{name}.tsv").exists()]
