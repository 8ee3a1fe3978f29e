"""Keeps two jobs out of one folder, without the file system's locks, which clusters often lack.

The lock is a file that its holder rewrites every second, with its progress. A lock is stale if its
process is gone, or, when that is on another machine, if it stops changing.
"""

import json
import logging
import os
import secrets
import socket
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self, TypedDict, cast

import psutil

from fmc_core.errors import FmcError
from fmc_core.runtime.ticking import ticking

LOCK = "run.lock"
SILENCE_SECONDS = 15.0
_BEAT_SECONDS = 1.0
_LENGTH = 1024  # fixed, so that a rewrite needs no new disk space
_log = logging.getLogger("fmc")


class Holder(TypedDict, total=False):
    """The content of a lock."""

    token: str
    machine: str
    pid: int
    born: float
    folder: int  # its inode
    time: float
    progress: str
    seconds_left: float | None
    ranks: int


def _machine() -> str:
    """Process numbers mean the same only on one host and in one container."""
    namespace = Path("/proc/self/ns/pid")
    return f"{socket.gethostname()} {os.readlink(namespace) if namespace.exists() else ''}"


def read_lock(folder: Path) -> Holder | None:
    """None if there is no lock, and empty if it cannot be understood."""
    try:
        holder = json.loads((folder / LOCK).read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (OSError, ValueError):
        return {}
    return cast(Holder, holder) if isinstance(holder, dict) else {}


def _runs_here(holder: Holder) -> bool | None:
    """None where this machine cannot tell."""
    if holder.get("machine") != _machine():
        return None
    try:
        process = psutil.Process(holder["pid"])
        return process.status() != psutil.STATUS_ZOMBIE and abs(process.create_time() - holder["born"]) < 2
    except psutil.Error:
        return False


def _is_of(folder: Path, holder: Holder) -> bool:
    """A copied folder's lock is nobody's."""
    return holder.get("folder") == os.stat(folder).st_ino


def live_holder(folder: Path) -> Holder | None:
    """A quick answer, which trusts the other machine's clock."""
    if not (holder := read_lock(folder)):
        return None
    if (here := _runs_here(holder)) is not None:
        return holder if here and _is_of(folder, holder) else None
    return holder if time.time() - holder.get("time", 0) < 4 * SILENCE_SECONDS else None


def wait_until_free(folder: Path) -> None:
    if holder := live_holder(folder):
        _log.warning("waiting for %s, which holds %s", _describe(holder), folder)
    while live_holder(folder):
        time.sleep(_BEAT_SECONDS)


def _describe(holder: Holder) -> str:
    return f"process {holder.get('pid')} on {str(holder.get('machine', '?')).split()[0]}"


def _is_live(folder: Path) -> bool:
    first = read_lock(folder)
    if first is None:
        return False
    if (here := _runs_here(first)) is not None:
        return here and _is_of(folder, first)
    deadline = time.monotonic() + (SILENCE_SECONDS if first else 2 * _BEAT_SECONDS)
    while time.monotonic() < deadline:
        time.sleep(_BEAT_SECONDS / 4)
        if (now := read_lock(folder)) != first:
            return now is not None
    return False


class FolderLock:
    def __init__(self, folder: Path) -> None:
        self.news: dict[str, str | float | None] = {"progress": "starting"}
        self._folder, self._token = folder, secrets.token_hex(8)
        self._heart = ExitStack()

    def __enter__(self) -> Self:
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            self._holder = {"token": self._token, "machine": _machine(), "pid": os.getpid()}
            self._holder |= {"born": psutil.Process().create_time(), "folder": os.stat(self._folder).st_ino}
            self._descriptor = self._claim()
        except FileExistsError:
            raise FmcError(f"{self._folder} is a file, not a folder") from None
        except OSError as error:
            raise FmcError(f"cannot write in {self._folder}: {error.strerror}") from None
        self._beat()
        self._heart.enter_context(ticking(_BEAT_SECONDS, self._beat))
        return self

    def __exit__(self, *_: object) -> None:
        self._heart.close()
        os.close(self._descriptor)
        if self._is_ours():
            with suppress(OSError):
                (self._folder / LOCK).unlink()

    def confirm(self) -> None:
        """Call before writing: a job that was frozen for long may have been replaced."""
        if not self._is_ours():
            raise FmcError(
                f"{self._folder} was moved, or taken over by another job; this one stops without writing"
            )

    def _is_ours(self) -> bool:
        try:
            return self._token in (content := (self._folder / LOCK).read_text()) or not content
        except (OSError, ValueError):
            return False

    def _claim(self) -> int:
        path = self._folder / LOCK
        while True:
            with suppress(FileExistsError):
                return os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
            if _is_live(self._folder):
                holder = _describe(read_lock(self._folder) or {})
                raise FmcError(f"another job is running in {self._folder} ({holder})")
            path.unlink(missing_ok=True)

    def _beat(self) -> None:
        content = json.dumps(self._holder | {"time": time.time()} | self.news)
        with suppress(OSError):  # a full disk is reported by the next checkpoint
            os.pwrite(self._descriptor, content.encode().ljust(_LENGTH), 0)
            os.fsync(self._descriptor)
