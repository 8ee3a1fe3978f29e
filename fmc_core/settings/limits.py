"""Refuses runs that cannot fit in memory, before anything is allocated."""

import psutil

from fmc_core.errors import FmcError

_MOST_COLUMNS = 256  # of the Jacobians' products, which larger systems do not keep whole


def memory_bytes(walkers: int, t_max: int, dimension: int) -> int:
    """A generous estimate for rank 0, which holds every walker several times over at a checkpoint."""
    per_level = (
        3 * min(dimension, _MOST_COLUMNS) * dimension
        + 8 * (dimension + 4) * (96 + 3 * walkers)
        + 200 * walkers
    )
    return 8 * (t_max + 1) * per_level


def check_memory(walkers: int, t_max: int, dimension: int) -> None:
    needed, present = memory_bytes(walkers, t_max, dimension), psutil.virtual_memory().total
    if needed > present:
        raise FmcError(
            f"{walkers} walkers with t_max = {t_max} in {dimension} dimensions need about "
            f"{needed / 1e9:,.0f} GB, and this machine has {present / 1e9:,.0f} GB"
        )
