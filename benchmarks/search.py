"""`fmc search` beside plain stagger-and-step (Sweet, Nusse and Yorke, PRL 86, 2261), on Hénon maps.

About 3 minutes. Jumps are measured here, by this file's own Hénon map.
"""

import time

import numba
import numpy as np
from common import show

import fmc_core as fmc

LENGTH, PATIENCE_SECONDS = 20_000, 10
LARGEST_JUMP, SMALLEST_JUMP = 1e-10, 1e-15
THRESHOLDS = (20, 24, 28, 32)  # the escape time that staggers keep up; the best is reported


@numba.njit(fastmath=True)
def advance(z):
    sites = len(z) // 2
    first = z[0]
    for i in range(sites):
        x, neighbour = z[i], z[i + 1] if i + 1 < sites else first
        z[i] = 3 + 2 * i / (sites - 1) - x * x + 0.3 * z[sites + i] + 0.4 * (x - neighbour)
        z[sites + i] = x


@numba.njit(fastmath=True)
def escape_time(z, limit):
    for t in range(1, limit):
        advance(z)
        for value in z:
            if abs(value) > 4:
                return t
    return limit


@numba.njit(fastmath=True)
def stagger_and_step(z, threshold, points, done, tries, rng):
    """Fills `points` from row `done`, until it has made so many tries. Returns how far it came."""
    shift, work = np.empty_like(z), np.empty_like(z)
    while done < len(points):
        work[:] = z
        lasts = escape_time(work, 2 * threshold)
        while lasts <= threshold:
            tries -= 1
            if tries < 0:
                return done
            square = 0.0
            for axis in range(len(z)):
                shift[axis] = rng.standard_normal()
                square += shift[axis] ** 2
            size = LARGEST_JUMP * (SMALLEST_JUMP / LARGEST_JUMP) ** rng.random() / square**0.5
            for axis in range(len(z)):
                work[axis] = z[axis] + size * shift[axis]
            longer = escape_time(work, 2 * threshold)
            if longer > lasts:
                z += size * shift
                lasts = longer
        points[done] = z
        advance(z)
        done += 1
    return done


def largest_jump(points):
    images = points[:-1].copy()
    for row in images:
        advance(row)
    return np.abs(images - points[1:]).max(initial=0)


def staggered(start, threshold):
    """It is handed a start on the saddle, which it would otherwise have to find."""
    z, points, rng = start.copy(), np.empty((LENGTH, len(start))), np.random.default_rng(1)
    done, began = stagger_and_step(z, threshold, points, 0, 1, rng), time.process_time()
    while done < LENGTH and time.process_time() - began < PATIENCE_SECONDS:
        done = stagger_and_step(z, threshold, points, done, 10**5, rng)
    return points[:done], time.process_time() - began


def row(method, sites, points, seconds):
    figures = {"points": len(points), "CPU s": seconds, "largest jump": largest_jump(points)}
    return {"N": sites, "method": method} | figures


def compare(sites):
    short, long = (fmc.search("henon", params={"N": sites}, length=n) for n in (LENGTH, 10 * LENGTH))
    tried = [staggered(short.points[0], threshold) for threshold in THRESHOLDS]
    return [
        row("fmc search", sites, short.points, short.cpu_seconds),
        row("fmc search", sites, long.points, long.cpu_seconds),
        row("stagger-and-step", sites, *max(tried, key=lambda each: len(each[0]) / each[1])),
    ]


if __name__ == "__main__":
    show("One long orbit", [each for sites in (2, 4, 8) for each in compare(sites)])
