"""Writes a file whole or not at all."""

import os
import secrets
from contextlib import suppress
from pathlib import Path

from fmc_core.errors import FmcError

PARTIAL = ".partial"


def write_atomically(path: Path, content: bytes | str, previous: Path | None = None) -> None:
    """Once the new content is safe on disk, the old file becomes `previous`, if that is given."""
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}{PARTIAL}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with open(partial, "wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        if previous and path.exists():
            _keep(path, previous)
        os.replace(partial, path)
    except OSError as error:
        with suppress(OSError):
            partial.unlink()
        raise FmcError(f"cannot write {path}: {error.strerror}; earlier files are intact") from None


def _keep(path: Path, previous: Path) -> None:
    """By a second link where the file system has them, so that `path` is never missing."""
    previous.unlink(missing_ok=True)
    try:
        os.link(path, previous)
    except OSError:
        os.replace(path, previous)
