"""Chooses a flow's step by what it does to the lifetimes, which need no single orbit to be accurate.

A long step is kept for as long as a longer one gives the same lifetimes, and is otherwise halved.
"""

import math

from fmc_core.methods.escape_time.rate.reading import Reading
from fmc_core.methods.escape_time.rate.records import RateRun
from fmc_core.statistics.lifetimes import LOG_ENDS

_RANGE = 4  # of the steps that are tried, either way from the one that keeps a single orbit accurate
_QUIET = 4  # times the last escape, after which the orbits that are left seem trapped


def _fewest_steps(run: RateRun) -> int:
    """Half as many must still be stable, since they check these."""
    system = run.system
    return 2 * math.ceil(max(system.steps / (2 * _RANGE), system.interval / system.stable_step, 1))


def awaits_a_longer_step(run: RateRun) -> bool:
    is_first = run.may_change_step and run.system.is_deterministic and len(run.tallies) == 1
    return is_first and _fewest_steps(run) < run.steps


def better_steps(reading: Reading) -> int:
    run, lifetimes, accurate = reading.run, reading.lifetimes, reading.run.system.steps
    if not run.may_change_step:
        return run.steps
    if awaits_a_longer_step(run):
        return _fewest_steps(run)
    is_quiet = _QUIET * lifetimes.last_escape < LOG_ENDS[lifetimes.last_bin]
    if is_quiet and lifetimes.still_inside[0] and run.steps < accurate:
        return accurate  # the step itself may have made an attractor
    most = accurate * _RANGE ** (2 if run.system.has_noise else 1)
    return 2 * run.steps if reading.doubts_step and 2 * run.steps <= most else run.steps
