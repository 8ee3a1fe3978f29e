"""Each exit's share of the orbits, over all and at each t, from counts and from a walk's snapshots."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fmc_core.methods.escape_time.departures import Departures
from fmc_core.methods.escape_time.records import EXITS, SNAPSHOT_MASS, SampleRun
from fmc_core.runtime.result import Measured, Quantity, Result, Summary, Table, with_error
from fmc_core.statistics.jackknife import Estimate, leave_one_out
from fmc_core.statistics.lifetimes import Lifetimes
from fmc_core.statistics.significance import share_deviations
from fmc_core.systems.exit_names import UNNAMED, way_names
from fmc_core.systems.protocol import System

_OF_A_CORNER = 1e-3  # of a watched flow's orbits, that may enter two exits within the same 1/4096 of a step


class SharesByTime(NamedTuple):
    t: np.ndarray
    shares: np.ndarray  # by (t, way)
    errors: np.ndarray


class ExitFindings(NamedTuple):
    """All empty for a system whose exits have no names."""

    summary: Summary
    tables: dict[str, Table]
    notes: list[str]


def binomial_error(shares: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """With two more orbits each way, after Agresti and Coull, so that it holds for a share near 0 or 1."""
    middle = (shares * counts + 2) / (counts + 4)
    return np.sqrt(middle * (1 - middle) / counts)


@np.errstate(divide="ignore", invalid="ignore")
def walked_shares(run: SampleRun) -> SharesByTime | None:
    measured = [each.sums for each in run.replicas if EXITS in each.sums]
    if not measured:
        return None
    sums, mass = (np.concatenate([each[name] for each in measured]) for name in (EXITS, SNAPSHOT_MASS))
    is_used, t = mass.any(axis=(1, 2)), np.flatnonzero(mass.any(axis=(0, 2)))
    totals, masses = (leave_one_out(each[is_used][:, t]) for each in (sums, mass))
    shares = Estimate(totals[..., :-1] / masses)
    independent = masses[0] ** 2 / totals[0, :, -1:]  # snapshots at most, by Kish's formula
    return SharesByTime(t, shares.value, np.fmax(shares.error, binomial_error(shares.value, independent)))


def exit_findings(
    system: System, departures: Departures | None, lifetimes: Lifetimes, walked: SharesByTime | None = None
) -> ExitFindings:
    """The departures are in the bins of the lifetimes. A walk takes over where it is the more precise."""
    if not (departures and departures.exits.size):
        return ExitFindings({}, {}, [])
    names, (seen, counts) = way_names(system), _by_bin(system, departures)
    each = counts.sum(axis=1, keepdims=True)
    by_time = SharesByTime(lifetimes.ends[seen], counts / each, binomial_error(counts / each, each))
    by_time = _deepened(by_time, walked) if walked else by_time

    shares, worth = _overall(counts, lifetimes.exposure[seen])
    errors = binomial_error(shares, worth)
    is_taken = counts.sum(axis=0) + by_time.shares.sum(axis=0) > 0
    listed = [way for way, name in enumerate(names) if name != UNNAMED or is_taken[way]]
    table = {"t": by_time.t.repeat(len(listed)), "exit": np.tile(np.array(names)[listed], len(by_time.t))}
    table |= {"share": by_time.shares[:, listed].ravel(), "share_err": by_time.errors[:, listed].ravel()}
    overall = {names[way]: {"share": shares[way], "share_err": errors[way]} for way in listed}
    return ExitFindings({"exit_shares": overall}, {"exits": table}, _notes(system, departures, is_taken))


def _by_bin(system: System, departures: Departures) -> tuple[np.ndarray, np.ndarray]:
    """The bins that have escapes, and their counts by way."""
    bins, first, _, numbers = departures.by_way(system)
    seen, rows = np.unique(bins, return_inverse=True)
    counts = np.zeros((len(seen), len(way_names(system))))
    np.add.at(counts, (rows, first), numbers)
    return seen, counts


def _overall(counts: np.ndarray, exposure: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each way's share, and the number of orbits that those are worth."""
    weights, each = 1 / exposure, counts.sum(axis=1, keepdims=True)
    return weights @ counts / (weights @ each), (weights @ each) ** 2 / (weights**2 @ each)


def share_shifts(
    system: System, *samples: tuple[Departures | None, Lifetimes]
) -> Iterator[tuple[float, str]]:
    """Between two independent samples, as far as both were followed: standard errors, and what moves."""
    last, found = min(lifetimes.last_bin for _, lifetimes in samples), []
    for departures, lifetimes in samples:
        seen, counts = _by_bin(system, departures or Departures())
        if not (is_common := seen <= last).any():
            return
        found.append(_overall(counts[is_common], lifetimes.exposure[seen[is_common]]))
    shares, sizes = map(np.array, zip(*found, strict=True))
    for name, deviation in zip(way_names(system), share_deviations(shares, sizes), strict=True):
        yield float(deviation), f"the share of the exit {name!r}"


def _deepened(counted: SharesByTime, walked: SharesByTime) -> SharesByTime:
    own = np.interp(walked.t, counted.t, counted.errors.max(axis=1), right=np.inf)
    better = walked.t[
        (walked.errors.max(axis=1) < own) & (walked.t > counted.t[counted.errors.max(axis=1).argmin()])
    ]
    if not len(better):
        return counted
    early, late = counted.t < better[0], walked.t >= better[0]
    return SharesByTime(*(np.r_[one[early], other[late]] for one, other in zip(counted, walked, strict=True)))


def _notes(system: System, departures: Departures, is_taken: np.ndarray) -> list[str]:
    names, (_, first, last, counts) = way_names(system), departures.by_way(system)
    notes, total = [], counts.sum()
    for one, other in sorted(set(zip(first[first != last], last[first != last], strict=True))):
        if (
            share := counts[(first == one) & (last == other)].sum() / total
        ) > _OF_A_CORNER * system.is_watched:
            notes.append(
                f"the exits {names[one]!r} and {names[other]!r} overlap: both are true of "
                f"{100 * share:.3g}% of the orbits, which count for the first"
            )
    for way in np.flatnonzero(~is_taken[: len(system.named_exits)]):
        cause = "an earlier exit hides it" if way in last else "check its condition"
        notes.append(f"the exit {names[way]!r} was never taken, by any of {total:,} orbits: {cause}")
    if is_taken[-1]:
        notes.append(f"orbits that became NaN or overflowed before any exit was true count as {UNNAMED!r}")
    return notes


def overall_shares(result: Result) -> dict[str, Measured]:
    return {
        name: (each["share"], each["share_err"])
        for name, each in result.summary.get("exit_shares", {}).items()
    }


def exit_lines(result: Result) -> dict[str, str]:
    shares = ", ".join(f"{name} {with_error(*share)}" for name, share in overall_shares(result).items())
    return {"exits": shares} if shares else {}


def exit_quantities(result: Result) -> dict[Quantity, Measured]:
    return {
        Quantity(f"share_{name}", f"share of {name}"): each for name, each in overall_shares(result).items()
    }
