"""Refuses runs that cannot fit in memory, before anything is allocated."""

import psutil

from fmc_core.errors import FmcError

_MOST_COLUMNS = 256  # larger systems keep no whole Jacobian for each level
_PROCESS_BYTES = 200e6  # of one that has imported Numba


def memory_bytes(walkers: int, t_max: int, dimension: int) -> int:
    """A generous estimate for rank 0, which holds every walker several times over at a checkpoint."""
    per_level = (
        3 * min(dimension, _MOST_COLUMNS) * dimension
        + 8 * (dimension + 4) * (96 + 3 * walkers)
        + 200 * walkers
    )
    return 8 * (t_max + 1) * per_level


def check_memory(walkers: int, t_max: int, dimension: int, walks: int = 1) -> None:
    what = f"{walks} βs with " * (walks > 1) + f"{walkers} walkers with t_max = {t_max}"
    _check(walks * memory_bytes(walkers, t_max, dimension), f"{what} in {dimension} dimensions")


def check_search_memory(length: int, dimension: int) -> None:
    """Most of it is the table's text."""
    _check(length * (100 + 80 * dimension), f"{length:,} points in {dimension} dimensions")


def check_processes(count: int) -> None:
    _check(count * _PROCESS_BYTES, f"{count:,} processes")


def _check(needed: float, what: str) -> None:
    if needed > (present := psutil.virtual_memory().total):
        raise FmcError(
            f"{what} need about {needed / 1e9:,.0f} GB, and this machine has {present / 1e9:,.0f} GB"
        )
