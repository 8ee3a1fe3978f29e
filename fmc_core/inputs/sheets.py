"""Tables of numbers as people and spreadsheets write them. What is ambiguous is refused, with the cause."""

import csv
import re
import unicodedata
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from fmc_core.errors import FmcError
from fmc_core.inputs.text import read_text
from fmc_core.inputs.values import parse_decimal

_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]).*")  # a spreadsheet's #DIV/0! is a bad cell, not a comment
_SIGN, _EXPONENT = r"[-+\N{MINUS SIGN}]?", r"(?:[eE][-+]?\d+)?"
_DECIMAL_COMMA = re.compile(rf"{_SIGN}\d+,\d+{_EXPONENT}")
_THOUSANDS = re.compile(rf"{_SIGN}[1-9]\d{{0,2}},\d{{3}}")
_NUMBER_LIKE = re.compile(r"[-+(\N{MINUS SIGN}]*[.,]?\d[\d.,eE+-]*\)?|[-+]?(nan|inf|infinity)|n/a|#.*", re.I)
_HINTS = [(r"\([\d.,]+\)|[\d.,]+-", "write a negative number with a minus sign in front")]
_HINTS += [(r"[-+]?[\d.]*,[\d.,]*", "write it with a decimal point, and no mark between thousands")]


class Row(NamedTuple):
    line: int
    cells: list[str]


class Sheet(NamedTuple):
    path: Path
    headings: list[Row]  # whatever stands above the numbers: titles, names and units
    rows: list[Row]

    def columns_named(self, names: list[str]) -> tuple[list[str], list[int | None]]:
        """The heading that holds the most of these names, and their places in it."""
        wanted = list(map(_plain_name, names))
        if len(set(wanted)) < len(wanted):  # as for x and X
            wanted, spelt = names, [row.cells for row in self.headings]
        else:
            spelt = [list(map(_plain_name, row.cells)) for row in self.headings]
        header = max(reversed(spelt), key=lambda cells: len(set(wanted) & set(cells)), default=[])
        # From the right, since the names of leading columns may repeat a coordinate's.
        places = {name: place for place, name in enumerate(header)}
        return header, [places.get(name) for name in wanted]

    def number(self, row: Row, column: int, name: str) -> Decimal:
        text = row.cells[column] if column < len(row.cells) else ""
        if (value := parse_decimal(text)) is not None:
            return value
        if not text:
            raise FmcError(f"{self.path} line {row.line}: the value of {name} is missing")
        hint = next((f"; {hint}" for pattern, hint in _HINTS if re.fullmatch(pattern, text)), "")
        raise FmcError(f"{self.path} line {row.line}: {name} is {text!r}, which is not a finite number{hint}")


def _plain_name(name: str) -> str:
    """`X 1`, `x_1` and `x1 (m)` are one name."""
    return re.sub(r"\(.*\)|[\s_-]", "", name).lower()


def read_sheet(path: Path, names: list[str]) -> Sheet:
    """Cells are separated by semicolons, tabs, commas or blanks, and `#` starts a comment.

    `names` are the columns that are wanted. Their number settles whether `1,5` is one or two.
    """
    normal = enumerate(unicodedata.normalize("NFKC", read_text(path)).split("\n"), 1)
    lines = [(number, bare) for number, line in normal if re.search(r"[^\s,;\"'|:-]", bare := _bare(line))]
    width, wanted = len(names), set(map(_plain_name, names))
    headers = (row for row, (_, text) in enumerate(lines) if wanted <= set(map(_plain_name, _names(text))))
    top = next(headers, 0)
    above = (_values(text, {width}) for _, text in lines[:top])
    if any(len(cells) == width and all(map(_is_number, cells)) for cells in above):
        raise FmcError(f"{path} line {lines[top][0]}: the header stands below a row of numbers; move it up")
    start = top + _first_row([_values(text, {width}) for _, text in lines[top:]], width)
    headings = [Row(number, _names(text)) for number, text in lines[:start]]
    named = max((len(row.cells) for row in headings[-1:]), default=0)
    rows = [Row(number, _values(text, {width, named})) for number, text in lines[start:]]
    return Sheet(path, headings, _with_decimal_points(path, rows))


def _bare(line: str) -> str:
    content = re.sub(r"['\[\]]", "", _COMMENT.sub("", line)).strip(" ")
    # Round brackets may hold a whole row. Around one number they can mean minus, so they stay.
    return re.sub(r"^\(([^()]*[,;][^()]*)\),?$", r"\1", content)


def _is_number(cell: str) -> bool:
    return parse_decimal(cell.replace(",", ".")) is not None


def _first_row(lines: list[list[str]], width: int) -> int:
    """A first row with a bad cell must not pass for a title, and be dropped without a word."""

    def is_row(cells: list[str]) -> bool:
        return sum(map(_is_number, cells)) >= width

    def may_be_row(cells: list[str]) -> bool:
        words = [word for cell in cells for word in cell.split()]
        numbers = sum(bool(_NUMBER_LIKE.fullmatch(word)) for word in words)
        is_mistyped = any(re.search(r"\d\.\d", word) for word in words) and len(words) <= width + 1
        return 2 * numbers > len(words) or (numbers > 0 and len(words) == width) or is_mistyped

    start = next((place for place, cells in enumerate(lines) if is_row(cells)), len(lines))
    while start and may_be_row(lines[start - 1]):
        start -= 1
    return start


def _cut(line: str, separator: str) -> list[str]:
    (cells,) = csv.reader([line], delimiter=separator, skipinitialspace=True)
    return _trimmed([cell.strip() for cell in cells])


def _trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _names(line: str) -> list[str]:
    for separator in "|;\t,":
        if separator in line:
            return _cut(line.strip("|"), separator)
    return line.replace('"', "").split()


def _values(line: str, widths: set[int]) -> list[str]:
    """By the strongest separator in the line, or else by all of them, whichever gives a row of numbers."""
    loose = _trimmed(re.split(r"\s*[,;|]\s*|\s+", line.replace('"', "").strip(" \t|")))
    strict, blank = _names(line), line.replace('"', "").split()
    if re.search(r"[;\t]", line.strip()) and all(map(_is_number, strict)):
        return strict
    for cells in (strict, loose, blank):
        if len(cells) in widths and all(map(_is_number, cells)):
            return cells
    return blank if len(blank) > 1 and all(map(_DECIMAL_COMMA.fullmatch, blank)) else strict


def _with_decimal_points(path: Path, rows: list[Row]) -> list[Row]:
    cells = [(row.line, cell) for row in rows for cell in row.cells]
    commas = [(line, cell) for line, cell in cells if _DECIMAL_COMMA.fullmatch(cell)]
    if not commas:
        return rows
    line, cell = commas[0]
    if any("." in text and parse_decimal(text) is not None for _, text in cells):
        raise FmcError(f"{path} line {line}: {cell!r} has a comma, but other numbers have a decimal point")
    if all(_THOUSANDS.fullmatch(text) for _, text in commas):
        raise FmcError(
            f"{path} line {line}: the comma in {cell!r} may mark decimals or thousands; use a decimal point"
        )
    return [
        Row(line, [text.replace(",", ".") if _DECIMAL_COMMA.fullmatch(text) else text for text in texts])
        for line, texts in rows
    ]
