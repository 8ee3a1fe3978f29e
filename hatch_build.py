"""Stops an install at once where fmc's dependencies have no wheels, before pip tries to compile LLVM's."""

import os
import platform
import shutil
import sys
from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

OVERRIDE = "FMC_SKIP_PLATFORM_CHECK"
_OLDEST_GLIBC, _OLDEST_MACOS, _NEWEST_PYTHON = (2, 28), (12,), (3, 14)


def obstacle(
    system: str, machine: str, release: str, python: tuple[int, ...], has_compiler: bool
) -> str | None:
    """`release` is that of glibc, which is empty with another C library, or that of macOS."""
    version = tuple(int(part) for part in release.split(".") if part.isdigit())
    if system not in ("Linux", "Darwin"):
        return f"it needs Linux or macOS, and this is {system}; on Windows, use WSL"
    if machine not in (("x86_64", "aarch64") if system == "Linux" else ("arm64",)):
        return f"Numba has no wheel for {'an Intel Python on macOS' if system == 'Darwin' else machine}"
    if system == "Linux" and version < _OLDEST_GLIBC:
        return f"Numba's and h5py's wheels need glibc 2.28, and this has {release or 'another C library'}"
    if system == "Darwin" and version < _OLDEST_MACOS and version != (10, 16):  # 11 or later, in disguise
        return f"Numba's wheel needs macOS 12, and this is {release}"
    if python > _NEWEST_PYTHON:
        return "h5py and SciPy, as tested, have no wheels for this Python; use 3.11 to 3.13"
    if python == _NEWEST_PYTHON and not has_compiler:
        return (
            "Snakemake's immutables has no wheel for Python 3.14; use 3.11 to 3.13, or install a C compiler"
        )
    return None


class PlatformCheck(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, object]) -> None:
        if os.environ.get(OVERRIDE) or any(Path(sys.prefix, "conda-meta").glob("numba-*")):
            return
        system = platform.system()
        release = platform.mac_ver()[0] if system == "Darwin" else platform.libc_ver()[1]
        if cause := obstacle(
            system, platform.machine(), release, sys.version_info[:2], bool(shutil.which("cc"))
        ):
            sys.exit(
                f"error: fmc cannot be installed here: {cause}. "
                f"If you provide its dependencies yourself, set {OVERRIDE}=1"
            )
