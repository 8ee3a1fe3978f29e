"""The pilot run: is the score of any use, and how fast do nearby orbits part?"""

import math

import numpy as np

from fmc_core.compiler.audit import audit_of
from fmc_core.errors import FmcError
from fmc_core.methods.extremes.chains import Chains
from fmc_core.methods.extremes.engine import BadScore, Block, run_block, stepper_of
from fmc_core.methods.extremes.ladder import Ladder
from fmc_core.methods.extremes.layout import Layout, row_seconds, values_along
from fmc_core.methods.extremes.records import ExtremesRun
from fmc_core.methods.extremes.settings import ExtremesSettings
from fmc_core.methods.extremes.stepping import CHANNEL, HAS_ESCAPED, KNOWN, ROW, Stepper
from fmc_core.methods.extremes.tuning import Menu, Tuning
from fmc_core.runtime.execution import check_memory
from fmc_core.statistics.streams import Purpose, stream
from fmc_core.systems.probes.closedness import check_closed
from fmc_core.systems.probes.population import Population
from fmc_core.systems.protocol import System

_CHAINS_A_WALKER, _LEAST_CHAINS = 8, 32
_FOR_A_BLACK_BOX = 32  # chains a walker, if its call costs as much as many rows
_BYTES_A_NUMBER = 64  # of an orbit, which rank 0 holds several times over
_TRIED, _LONGEST_LOOK = 64, 0.5  # orbits; and seconds for which a constant score is given a chance to rise
_KICK, _PARTED, _LONGEST_FOLLOWED = 2.0**-36, 1e-3, 2000  # of the region; and rows


def start_extremes(settings: ExtremesSettings, system: System) -> ExtremesRun:
    stepper, rng = stepper_of(system), stream(settings, Purpose.PILOT)
    layout, ladder, rows = stepper.layout, Ladder.bare(), settings.horizon * stepper.layout.parts
    each = _CHAINS_A_WALKER if system.has_equations or system.seconds_a_step > 1e-6 else _FOR_A_BLACK_BOX
    count = max(each * settings.walkers, _LEAST_CHAINS)
    check_memory(count * rows * layout.width * _BYTES_A_NUMBER, f"{count} orbits of {rows:,} points")
    tried = Chains.at_home(_TRIED, settings, layout, rng)
    menu = Tuning.untried(1, rows, layout).menu(np.zeros(1), system, layout)
    if system.is_closed:
        check_closed(Population(system, rng))
    run_block(stepper, settings, tried, Block(ladder.rungs, menu, 1))
    _check_score(settings, system, tried, menu)
    if system.has_equations and system.is_deterministic:
        ended = zip(tried.orbits, tried.state["end"], strict=True)
        audit_of(system).orbits((orbit[: end + 1, : layout.size] for orbit, end in ended), None)
    rate = _parting_rate(stepper, tried)
    return ExtremesRun(
        settings=settings,
        system=system,
        stretching=rate * layout.parts,
        ladder=ladder,
        tuning=Tuning.untried(rate, rows, layout),
        chains=Chains.at_home(count, settings, layout, stream(settings, Purpose.WALKER)),
    )


def _check_score(settings: ExtremesSettings, system: System, tried: Chains, menu: Menu) -> None:
    """The walk itself notices a NaN."""
    orbits = tried.whole_steps(Layout.of(system))[:, settings.burn_in + 1 :]
    is_inside, (scores,) = np.isfinite(orbits[..., 0]), values_along(system, system.weight, orbits)
    is_inside[:, :-1] &= is_inside[:, 1:]  # an orbit's last state may have escaped
    for faulty in np.argwhere(is_inside & np.isinf(scores)):
        raise BadScore(settings, system, orbits[*faulty, : system.dimension], scores[*faulty])
    if is_inside.sum() < _TRIED / 2 or np.ptp(scores[is_inside]):
        return
    more, turns = tried.take(np.arange(_TRIED)), math.ceil(_LONGEST_LOOK / row_seconds(system) / _TRIED)
    run_block(stepper_of(system), settings, more, Block(Ladder.bare().rungs, menu, turns))
    if more.state["highest"].max() <= tried.state["highest"][is_inside.any(axis=1)].min():
        raise FmcError(
            f"score {settings.score.removeprefix('user:')} is constant: none of {more.total('steps'):,} "
            f"orbits took it above {scores[is_inside][0]:g}. It must grow as an orbit nears the event, as a "
            "distance from that does if its sign is turned"
        )


def _parting_rate(stepper: Stepper, tried: Chains) -> float:
    """For a row. Each orbit is followed again with its own random numbers, after a kick."""
    system, layout, orbits, ends = stepper.system, stepper.layout, tried.orbits, tried.state["end"]
    size, rng = system.own_dimension, np.random.default_rng(0)
    points, flags = stepper.room(len(tried), burn_in=orbits.shape[1])
    twins, widths = points.swapaxes(1, 2).reshape(len(tried), -1), system.region.widths[:size]
    twins[:, : layout.width] = orbits[:, 1]
    twins[:, :size] *= 1 - _KICK * rng.random((len(tried), size))
    # There is no such channel, so no random number changes.
    twins[:, layout.width + np.array([ROW, CHANNEL, KNOWN])] = 1, layout.width, np.inf
    rates, is_followed = np.zeros(len(tried)), ends > 2
    for row in range(2, min(orbits.shape[1], _LONGEST_FOLLOWED)):
        if not is_followed.any():
            break
        twins[:, layout.size + 1 : layout.width] = orbits[:, row, layout.size + 1 :]
        twins[~is_followed] = twins[is_followed.argmax()]
        points[:] = twins.reshape(len(points), stepper.lanes, -1).swapaxes(1, 2)
        stepper.step(points, flags, len(tried), rng)
        twins = points.swapaxes(1, 2).reshape(len(tried), -1).copy()
        gaps = (np.abs(twins[:, :size] - orbits[:, row, :size]) / widths).max(axis=1)
        is_followed &= np.isfinite(gaps)
        rates[is_followed] = np.log(np.maximum(4 * gaps[is_followed] / _KICK, 1)) / (row - 1)
        is_followed &= (gaps < _PARTED) & (ends > row + 1) & (twins[:, layout.width + HAS_ESCAPED] == 0)
    return float(np.median(rates[ends > 2])) if (ends > 2).any() else 1.0
