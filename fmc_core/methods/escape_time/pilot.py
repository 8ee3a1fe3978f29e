"""The pilot run: a short uniform sample, which tells what the walk will need."""

import logging
import math

import numpy as np

from fmc_core.errors import FmcError
from fmc_core.methods.escape_time.choice import direct_seconds, duration_text, walk_plan
from fmc_core.methods.escape_time.departures import Departures, new_departures
from fmc_core.methods.escape_time.exit_shares import share_shifts
from fmc_core.methods.escape_time.no_escape import bound_and_advice
from fmc_core.methods.escape_time.recording import recorder_of
from fmc_core.methods.escape_time.records import Outlasting, Pilot, iterations
from fmc_core.methods.escape_time.settings import EscapeSettings, SampleSettings
from fmc_core.statistics.lifetimes import Lifetimes
from fmc_core.statistics.significance import share_deviations
from fmc_core.statistics.streams import Purpose, stream
from fmc_core.systems.probes.stretching import Stretching, estimate_rate, estimate_stretching
from fmc_core.systems.protocol import System

_FIRST_DRAWS, _MOST_DRAWS = 256, 2**20
_MOST_WORK = 10**8  # coordinates computed
_LEAST_HORIZON = 10_000
_LN_NONLINEAR_GROWTH = 21.0
# Variances of ln stretch that one σ copes with, by expanding directions. Found on tent and Hénon maps.
_EVEN_ALONE, _EVEN_AMONG_SEVERAL = 1.2, 2.5
_FOR_KAPPA, _FAR_QUICKER, _LEAST_SECONDS = 0.01, 30, 0.5  # the forecasts are good to a factor of about 10
_log = logging.getLogger("fmc")


def _count_within_budget(
    system: System, longest: int, rng: np.random.Generator, departures: Departures | None = None
) -> np.ndarray:
    recorder, size = recorder_of(system), system.dimension * system.evaluations
    counts = np.zeros(longest + 2, np.int64)
    while counts.sum() < _MOST_DRAWS and iterations(counts) * size < _MOST_WORK:
        counts += recorder.sampler.count(
            max(int(counts.sum()), _FIRST_DRAWS), longest, rng, recorder.into(departures)
        )
    return counts


def count_escapes(
    system: System, t_max: int, rng: np.random.Generator, departures: Departures | None
) -> np.ndarray:
    counts = _count_within_budget(system, t_max, rng, departures)
    if not counts[:-1].any():
        raise FmcError(
            f"none of {counts.sum():,} starts escaped by t_max = {t_max}. "
            f"{bound_and_advice(Lifetimes.by_t(counts), system)}. Or else the starts need longer to get out, "
            "which fmc rate can tell, or an attractor fills the box"
        )
    return counts


def pilot_run(settings: EscapeSettings, system: System, may_advise: bool = False) -> Pilot:
    rng, departures = stream(settings, Purpose.PILOT), new_departures(system)
    counts = count_escapes(system, settings.t_max, rng, departures)
    horizon = max(10 * settings.t_max, _LEAST_HORIZON)
    if not system.has_equations:
        horizon = max(min(horizon, 10 * _MOST_WORK // (_FIRST_DRAWS * system.cost)), 2 * settings.t_max)
    lasting = _count_within_budget(system, horizon, rng) if counts[-1] else counts
    fraction = float(lasting[-1] / lasting.sum())
    error = math.sqrt(max(fraction * (1 - fraction), 1 / lasting.sum()) / lasting.sum())
    if may_advise:
        _point_to_direct_sampling(system, Lifetimes.in_log_bins(lasting))
    if isinstance(settings, SampleSettings):  # the moves need more
        stretching = estimate_stretching(system)
        guesses = (stretching.rate, system.expanding or stretching.expanding, _lag(stretching, system))
    else:
        guesses = (estimate_rate(system) if system.has_exact_arithmetic else 0.0, [], 0)
    pilot = Pilot(counts, horizon, fraction, error, *guesses, departures=departures)
    pilot.outlasting = _outlasting(lasting, settings.t_max)
    if system.has_integrator:
        pilot.step_shift = shift_at_half_the_step(system, counts, departures, rng)
    if pilot.finds_step_too_long:
        _log.warning("the escapes change when the step is halved, so this run cannot converge; shorten it")
    return pilot


def _point_to_direct_sampling(system: System, lifetimes: Lifetimes) -> None:
    walk, direct = walk_plan(system, lifetimes, _FOR_KAPPA), direct_seconds(system, lifetimes, _FOR_KAPPA)
    if walk.seconds > _FAR_QUICKER * max(direct, _LEAST_SECONDS):
        _log.warning(
            "lifetimes are long here. If you want κ, fmc rate is far quicker: for an error of 1%% it should "
            "sample for about %s, where a walk needs t_max = %s and %s",
            duration_text(max(direct, _LEAST_SECONDS)),
            f"{walk.t_max:,}",
            duration_text(walk.seconds),
        )


def _outlasting(counts: np.ndarray, t_max: int) -> Outlasting | None:
    seen = np.flatnonzero(counts[:-1])
    if len(seen) < 2 or not len(later := seen[seen > t_max]):
        return None
    stride = int(np.gcd.reduce(np.diff(seen)))
    last = t_max - (t_max - int(seen[0])) % stride
    mean = float(np.average(later - last, weights=counts[later]))
    return Outlasting(count=int(counts[later].sum()), mean=mean, stride=stride, room=len(counts) - 2 - last)


def shift_at_half_the_step(
    system: System, first: np.ndarray, departures: Departures | None, rng: np.random.Generator
) -> float:
    """The largest, in standard errors, of the shares that have escaped by each t and by each exit."""
    others = Departures() if system.named_exits else None
    second = _count_within_budget(system.with_steps(2 * system.steps), len(first) - 2, rng, others)
    sizes = np.array([[first.sum()], [second.sum()]])
    by_time = share_deviations(np.cumsum([first, second], axis=1)[:, :-1] / sizes, sizes)
    by_exit = share_shifts(system, (departures, Lifetimes.by_t(first)), (others, Lifetimes.by_t(second)))
    return max([float(by_time.max()), *(deviation for deviation, _ in by_exit)])


def _lag(stretching: Stretching, system: System) -> int:
    """The time a step takes to stop being linear, since the stretching until then is already cached.
    Where orbits differ much even within that time, 1, at about three times the cost of a step."""
    if system.has_own_time or system.parametrisation:  # short orbits do not show how the stretching varies
        return 1
    # The margin grows with the dimension, as does the cost of falling short.
    lag = math.ceil((_LN_NONLINEAR_GROWTH + system.dimension / 2) / max(stretching.rate, 1e-3))
    if len(stretching.expanding) == 1:
        return lag if stretching.variance * lag / stretching.iterations < _EVEN_ALONE else 1
    return lag if stretching.variance < _EVEN_AMONG_SEVERAL else 1
