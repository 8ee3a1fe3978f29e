"""Given weights: ln ρ(t) and ln σ(t) from a table, an earlier run or arrays."""

import os
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from fmc_core.errors import FmcError
from fmc_core.inputs.sheets import Sheet, read_sheet
from fmc_core.inputs.values import parse_decimal

_COLUMNS = ("t", "ln_rho", "ln_sigma")


class Columns(Protocol):
    def __getitem__(self, name: str, /) -> ArrayLike: ...


Weights = str | os.PathLike[str] | Columns


def read_weights(source: Weights, t_max: int, needs_sigma: bool) -> np.ndarray:
    """Rows ln ρ and ln σ, indexed by t."""
    name = source if isinstance(source, str | os.PathLike) else "the weights"
    given = _read_sheet(Path(source)) if isinstance(source, str | os.PathLike) else source
    try:
        table = _columns(given) if isinstance(given, Sheet) else given
        t, *columns = np.array([table[column] for column in _COLUMNS], float)
    except FmcError:
        raise
    except (KeyError, IndexError, TypeError, ValueError):
        raise FmcError(
            f"{name} must have the columns t, ln_rho and ln_sigma, as a walk's density.tsv has"
        ) from None
    weights = np.full((2, t_max + 1), np.nan)
    inside = np.isin(t, np.arange(1, t_max + 1))
    weights[:, t[inside].astype(int)] = np.array(columns)[:, inside]
    if not needs_sigma:
        weights[1] = np.nan_to_num(weights[1])
    if len(missing := np.flatnonzero(~np.isfinite(weights[:, 1:]).all(axis=0))):
        if isinstance(given, Sheet):
            _refuse_bad_cell(given, t, missing[0] + 1, _COLUMNS[: 2 + needs_sigma])
        raise FmcError(
            f"{name} lacks ln_rho or ln_sigma at t = {missing[0] + 1}; every t up to {t_max} needs both"
        )
    return weights


def _read_sheet(path: Path) -> Sheet:
    return read_sheet(path / "density.tsv" if path.is_dir() else path, list(_COLUMNS))


def _refuse_bad_cell(sheet: Sheet, times: np.ndarray, lacking: int, needed: Sequence[str]) -> None:
    """In the row of that t, or else in one whose t cannot be read. Cells that are not needed may be bad."""
    places = sheet.columns_named(list(_COLUMNS))[1]
    for row in np.flatnonzero(times == lacking if lacking in times else np.isnan(times)):
        for name, place in zip(needed, places, strict=False):
            sheet.number(sheet.rows[row], place or 0, name)


def _columns(sheet: Sheet) -> dict[str, list[Decimal | None]]:
    header, places = sheet.columns_named(list(_COLUMNS))
    if wide := [row.line for row in sheet.rows if header and len(row.cells) > len(header)]:
        raise FmcError(f"{sheet.path} line {wide[0]} has more values than the header has names")
    found = {name: at for name, at in zip(_COLUMNS, places, strict=True) if at is not None}
    cells = {name: ["".join(row.cells[at : at + 1]) for row in sheet.rows] for name, at in found.items()}
    return {name: list(map(parse_decimal, texts)) for name, texts in cells.items()}
