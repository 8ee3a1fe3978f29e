"""Tab-separated tables with one header line, and JSON."""

import csv
import io
import itertools
import json
import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fmc_core.inputs.text import read_text
from fmc_core.runtime.storage.atomic import write_atomically

Row = dict[str, Any]  # each column has its own type
_IN_FULL = ("score", "threshold")  # a bounded score has its tail in its last digits


def cell(value: object) -> str:
    if value is None:
        return "nan"
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _in_full(value: object) -> str:
    return repr(float(value)) if isinstance(value, float) else cell(value)


def distinct_names(names: Sequence[str], reserved: Collection[str]) -> list[str]:
    """Users' names as columns. One that the table has a use for gains a `_`, or as many as it takes."""

    def distinct(name: str) -> str:
        longer = (name + "_" * count for count in itertools.count(1))
        return next(each for each in longer if each not in names and each not in reserved)

    return [distinct(name) if name in reserved else name for name in names]


def write_columns(path: Path, columns: Mapping[str, Iterable[object]]) -> None:
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerow(columns)
    cells = (map(_in_full if name in _IN_FULL else cell, values) for name, values in columns.items())
    writer.writerows(zip(*cells, strict=True))
    write_atomically(path, text.getvalue())


def write_rows(path: Path, rows: Sequence[Mapping[str, object]]) -> None:
    write_columns(path, {name: [row[name] for row in rows] for name in rows[0]})


def read_rows(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(io.StringIO(read_text(path)), delimiter="\t"))


def write_json(path: Path, content: Mapping[str, object]) -> None:
    """JSON has no word for −inf, but its readers take −1e999 for that."""
    text = json.dumps(plain(content), indent=2, ensure_ascii=False)
    write_atomically(path, re.sub(r"-Infinity(?=,?$)", "-1e999", text, flags=re.MULTILINE) + "\n")


def plain(value: object) -> object:
    """Python's own types, with None for NaN and +inf. −inf is an exponent's true value."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not value < math.inf else value
