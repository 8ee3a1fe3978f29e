"""Why a job failed, from its log."""

import os
import re
from contextlib import suppress
from pathlib import Path

STOPPED = "stopped by"  # begins the error of a run that was saved on a signal
_TAIL_BYTES = 20_000


def tail(log: Path) -> str:
    try:
        with open(log, "rb") as file:
            file.seek(max(os.fstat(file.fileno()).st_size - _TAIL_BYTES, 0))
            return file.read().decode(errors="replace")
    except OSError:
        return ""


def own_error(log: Path) -> str | None:
    """The last error that fmc itself wrote."""
    return _last_error(tail(log))


def last_words(log: Path) -> str | None:
    """fmc's error, or else the last line that is more than decoration."""
    text = tail(log)
    lines = [line.strip() for line in text.splitlines() if re.search(r"\w", line)]
    return _last_error(text) or (f"its last line is: {lines[-1]}" if lines else None)


def _last_error(text: str) -> str | None:
    errors = re.findall(r"^error(?::| on) (.*)", text, re.MULTILINE)
    return errors[-1] if errors else None


def add_error(log: Path, message: str) -> None:
    with suppress(OSError):
        log.parent.mkdir(parents=True, exist_ok=True)
        with open(log, "a", encoding="utf-8") as file:
            file.write(f"\nerror: {' '.join(message.split())}\n")
