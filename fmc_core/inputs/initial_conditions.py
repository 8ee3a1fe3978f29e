"""Files of initial conditions."""

from collections.abc import Sequence
from pathlib import Path

from fmc_core.errors import FmcError
from fmc_core.inputs.sheets import Row, Sheet, read_sheet

_NAMES_SHOWN = 6


def read_initial_conditions(
    path: Path, coordinates: list[str], of_the_box: Sequence[str] = ()
) -> tuple[list[list[str]], int | None]:
    """Initial conditions as exact decimals, and the most that a `bits` column asks for.

    A header that names every coordinate picks the columns. Where the state has more coordinates than
    `of_the_box`, the rows may be points of the box.
    """
    sheet = read_sheet(path, coordinates)
    if not sheet.rows:
        raise FmcError(f"{path} holds no initial condition" + ", only a header" * bool(sheet.headings))
    if 0 < len(of_the_box) < len(coordinates) and _holds_box_points(sheet, coordinates, of_the_box):
        coordinates = list(of_the_box)
    header, places = sheet.columns_named(coordinates)
    columns = [place for place in places if place is not None]
    is_named = len(columns) == len(coordinates)
    if not is_named:
        _check_unnamed(sheet, header, places, coordinates)
        columns = list(range(len(coordinates)))
    starts = []
    for row in sheet.rows:
        _check_width(sheet, row, len(header) if is_named else len(coordinates), coordinates, is_named)
        starts.append([str(sheet.number(row, *column)) for column in zip(columns, coordinates, strict=True)])
    has_bits = is_named and "bits" in header and "bits" not in coordinates
    stated = [row.cells[header.index("bits") :][:1] for row in sheet.rows] if has_bits else []
    return starts, max((int(text) for cells in stated for text in cells if text.isdigit()), default=None)


def _holds_box_points(sheet: Sheet, coordinates: list[str], of_the_box: Sequence[str]) -> bool:
    places = zip(coordinates, sheet.columns_named(coordinates)[1], strict=True)
    named = {name for name, place in places if place is not None}
    return named == set(of_the_box) or len(sheet.rows[0].cells) == len(of_the_box)


def _check_unnamed(sheet: Sheet, header: list[str], places: list[int | None], coordinates: list[str]) -> None:
    """Columns are taken in order, unless a header that names some of them says otherwise."""
    if all(place is None for place in places):
        return
    is_in_order = all(place in (None, axis) for axis, place in enumerate(places))
    if not is_in_order or len(header) == len(sheet.rows[0].cells) != len(coordinates):
        missing = [name for name, place in zip(coordinates, places, strict=True) if place is None]
        raise FmcError(f"{sheet.path} has no column {_listed(missing)}; the map needs {_listed(coordinates)}")


def _check_width(sheet: Sheet, row: Row, width: int, coordinates: list[str], is_named: bool) -> None:
    found, place = len(row.cells), f"{sheet.path} line {row.line}"
    if found > width:
        if found <= 2 * width and all(cell.lstrip("+-").isdigit() for cell in row.cells):
            advice = "if its commas mark decimals, separate the values with semicolons"
        else:
            advice = "name each column in a header, or remove the others"
        limit = f"the header names {width}" if is_named else f"the map has only {_listed(coordinates)}"
        raise FmcError(f"{place} has {found} values, and {limit}; {advice}")
    if found < width and not is_named:
        for column, name in enumerate(coordinates[:found]):
            sheet.number(row, column, name)
        missing = _listed(coordinates[found:])
        raise FmcError(f"{place}: the value of {missing} is missing; the map needs {_listed(coordinates)}")


def _listed(names: list[str]) -> str:
    return ", ".join(names if len(names) <= _NAMES_SHOWN else [*names[:2], "…", names[-1]])
