"""Text files as editors and spreadsheets save them."""

import codecs
import re
import sys
from pathlib import Path

from fmc_core.errors import FmcError
from fmc_core.settings.values import parse_decimal

_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]).*")  # a spreadsheet's #DIV/0! is a bad cell, not a comment


def read_text(path: Path) -> str:
    """Any byte-order mark and any line ends. `-` is the standard input."""
    try:
        content = sys.stdin.buffer.read() if str(path) == "-" else path.read_bytes()
    except OSError as error:
        raise FmcError(f"cannot read {path}: {error.strerror}") from None
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # Only comments and names can hold other characters, so an unknown encoding does no harm.
    text = content.decode("utf-16" if is_wide else "utf-8-sig", errors="replace")
    if "\0" in text:
        raise FmcError(f"{path} is not a text file")
    return re.sub(r"\r\n?", "\n", text).replace("\N{NO-BREAK SPACE}", " ")


def read_table(path: Path) -> tuple[list[str], list[tuple[int, list[str]]]]:
    """The header, if there is one, and each row with its line number. Cells are separated by commas,
    semicolons or blanks, and `#` starts a comment."""
    rows = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        content = re.sub(r"[\"'\[\]]", "", _COMMENT.sub("", line)).strip().rstrip(",; \t")
        # Round brackets may hold a whole row. Around one number they can mean minus, so they stay.
        content = re.sub(r"^\(([^()]*[,;][^()]*)\)$", r"\1", content).strip().rstrip(",")
        if content:
            rows.append((number, re.split(r"\s*[,;]\s*|\s+", content)))
    is_header = bool(rows) and all(_is_name(text) for text in rows[0][1] if text)
    return (rows[0][1], rows[1:]) if is_header else ([], rows)


def _is_name(text: str) -> bool:
    return text[0].isalpha() and text.lower() not in ("nan", "inf", "infinity")


def read_starts(path: Path, coordinates: list[str]) -> tuple[list[list[str]], int | None]:
    """Initial conditions as exact decimals, and the most that a `bits` column asks for.

    A header that names every coordinate picks the columns.
    """
    header, rows = read_table(path)
    if not rows:
        raise FmcError(f"{path} holds no initial condition")
    names = [name.lower().replace("_", "") for name in header]
    wanted = [name.lower().replace("_", "") for name in coordinates]
    is_named = set(wanted) <= set(names) and len(set(wanted)) == len(wanted)
    # From the right, since the names of leading columns may repeat a coordinate's.
    columns = (
        [len(names) - 1 - names[::-1].index(name) for name in wanted] if is_named else range(len(wanted))
    )
    width = len(header) if is_named else len(wanted)
    starts = []
    for number, cells in rows:
        if len(cells) != width:
            raise FmcError(f"{path} line {number} has {len(cells)} values, but {width} are needed")
        values = [parse_decimal(cells[column]) for column in columns]
        if None in values:
            raise FmcError(
                f"{path} line {number}: {cells[columns[values.index(None)]]!r} is not a finite number"
            )
        starts.append([str(value) for value in values])
    stated = [cells[names.index("bits")] for _, cells in rows] if is_named and "bits" in names else []
    return starts, max((int(text) for text in stated if text.isdigit()), default=None)
