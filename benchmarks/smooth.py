"""Random smooth, singular and driven systems, each with answers that owe nothing to fmc."""

import math
import random
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from markov import Chain, awkward_chain
from transfer import chain_operator, gauss_operator, logistic_operator, operator

from fmc_core import closed_map, exp, floor, open_flow, open_map, pi, sin, sqrt, where

LONGEST = 60


class Escaping(NamedTuple):
    """For `fmc sample`. A rate is None where there is no limit, and a dimension where it is not known."""

    system: object
    t_max: int
    ln_rho: np.ndarray  # from t = 1
    kappa: float | None
    exponents: list[float] | None
    dimension: float | None = None
    is_typical: bool = True  # or else the dimension's formula is only a bound
    finite_time: np.ndarray | None = None  # the exponents by (t, i), from t = 1


class Weighed(NamedTuple):
    """For `fmc tilt`."""

    system: object
    horizon: int
    beta: float
    operator: object


def ln_rho_of(ln_lasting):
    with np.errstate(divide="ignore", invalid="ignore"):
        return ln_lasting[:-1] + np.log(np.round(-np.expm1(np.diff(ln_lasting)), 11))


def _driven_by(factor, system, chance, others=(), t_maxes=(16, 24, 40, 60)):
    """One expanding direction decides escape, and the `others` are exponents that it drives."""
    kappa, rate = -factor.pressure(0), factor.exponent()
    dimension = 1 - kappa / rate + sum(min((rate - kappa) / -other, 1) if other else 1 for other in others)
    exponents = sorted([rate, *others], reverse=True)
    return Escaping(
        system, chance.choice(t_maxes), ln_rho_of(factor.ln_z(0, LONGEST)), kappa, exponents, dimension
    )


def _decimal(chance, low, high):
    return round(chance.uniform(low, high), 3)


def _leaves(x):
    return (x < 0) | (x > 1)


def logistic(chance):
    r = _decimal(chance, 4.1, 9)
    return _driven_by(logistic_operator(r), open_map(box=[(0, 1)])(lambda x: r * x * (1 - x)), chance)


def _mobius(chance, is_closed=False):
    """Three curved branches with jumps between them. The last may end short of the box's edge."""
    cuts = [0, _decimal(chance, 0.2, 0.33), _decimal(chance, 0.5, 0.6)]
    cuts.append(1 if is_closed else _decimal(chance, 0.7, 0.92))
    widths, bends = np.diff(cuts).round(3).tolist(), [_decimal(chance, 0.6, 1.6) for _ in range(3)]

    def rule(x):
        left, width, bend = (
            where(x < cuts[1], column[0], where(x < cuts[2], column[1], column[2]))
            for column in (cuts, widths, bends)
        )
        u = (x - left) / width
        return where(u > 1, 2, bend * u / (1 + (bend - 1) * u))

    def branch(left, width, bend):
        def inverse(y):
            return left + width * y / (bend - (bend - 1) * y)

        return 0, 0, inverse, lambda y: width * bend / (bend - (bend - 1) * y) ** 2

    return rule, operator([0, 1], list(map(branch, cuts, widths, bends)))


def curved(chance):
    rule, factor = _mobius(chance)
    return _driven_by(factor, open_map(box=[(0, 1)])(rule), chance)


def conjugate(chance):
    """A map of the piecewise-linear zoo with one saddle, seen through y = x + c x (1 − x)."""
    while len((chain := awkward_chain(chance)).specimen(None).rates) != 1:
        pass
    c = chance.choice([-1, 1]) * _decimal(chance, 0.2, 0.8)

    def rule(y):
        x = chain.image(2 * y / (1 + c + sqrt((1 + c) ** 2 - 4 * c * y)))
        return where(x > 1, 2, x + c * x * (1 - x))

    factor = chain_operator(chain, lambda x: 1 + c * (1 - 2 * x))
    return _driven_by(factor, open_map(box=[(0, 1)])(rule), chance)


def critical(chance):
    """4 y (1 − y) is the tent, seen through y = sin²(πx/2). Orbits may pass the critical point."""
    cells = chance.choice([8, 12, 16])
    first = chance.randrange(1, cells - 1)
    hole = range(first, first + chance.randint(1, 2))
    folded = [min(cell, cells - 1 - cell) for cell in range(cells)]
    tent = Chain(
        [Fraction(edge, cells) for edge in range(cells + 1)],
        [(2 * cell, 2 * cell + 2) for cell in folded],
        [2 * cell >= cells for cell in range(cells)],
    )
    low, high = (sin(pi * Fraction(edge, 2 * cells)) ** 2 for edge in (hole.start, hole.stop))
    system = open_map(box=[(0, 1)], escape=lambda y: (y > low) & (y < high))(lambda y: 4 * y * (1 - y))
    factor = chain_operator(tent, lambda x: np.pi / 2 * np.sin(np.pi * x), set(range(cells)) - set(hole))
    return _driven_by(factor, system, chance)


def product(chance):
    """Two logistic maps side by side, whose dimensions add."""
    rs = [_decimal(chance, 4.2, 6), _decimal(chance, 5, 12)]
    factors = list(map(logistic_operator, rs))
    kappas, rates = np.array([[-factor.pressure(0), factor.exponent()] for factor in factors]).T
    return Escaping(
        open_map(box=[(0, 1)] * 2)(lambda state: [r * x * (1 - x) for r, x in zip(rs, state, strict=True)]),
        chance.choice([12, 18, 24]),
        ln_rho_of(sum(factor.ln_z(0, LONGEST) for factor in factors)),
        kappas.sum(),
        sorted(rates, reverse=True),
        (1 - kappas / rates).sum(),
        is_typical=False,
    )


def sheared(chance):
    """A logistic map drives a coordinate that contracts, and both are seen in curved coordinates."""
    r, rate, shear = _decimal(chance, 4.2, 8), _decimal(chance, 0.05, 0.4), _decimal(chance, -1, 1)

    def seen(state):
        return [state[0] + shear * sin(state[1]), state[1]]

    def rule(state):
        x, y = state[0] - shear * sin(state[1]), state[1]
        return seen([r * x * (1 - x), rate * y + x / 2])

    define = open_map(box=[(0, 1)] * 2, start=seen, escape=lambda z: _leaves(z[0] - shear * sin(z[1])))
    return _driven_by(logistic_operator(r), define(rule), chance, [math.log(rate)])


def rescaled(chance):
    """The same with no shear, but in units from 1e-12 to 1e12."""
    r, rate = _decimal(chance, 4.2, 8), _decimal(chance, 0.05, 0.4)
    u, v = (Fraction(10) ** chance.randint(-12, 12) for _ in range(2))

    def rule(state):
        y, x = state[0] / v, state[1] / u
        return [v * (rate * y + x / 2), u * r * x * (1 - x)]

    return _driven_by(logistic_operator(r), open_map(box=[(0, v), (0, u)])(rule), chance, [math.log(rate)])


def neutral(chance):
    """A logistic map turns an angle."""
    r, turn, twist = _decimal(chance, 4.2, 8), _decimal(chance, 0, 1), _decimal(chance, 0.01, 1)
    define = open_map(box=[(0, 1)] * 2, periodic=[1])
    system = define(lambda z: [r * z[0] * (1 - z[0]), z[1] + turn + twist * z[0]])
    return _driven_by(logistic_operator(r), system, chance, [0])


def linear_flow(chance):
    """A saddle-focus. Its only orbit that stays is a point."""
    growth, decay, turning = (_decimal(chance, 0.2, 1.5) for _ in range(3))
    interval, t_max = chance.choice([0.5, 1, 2]), chance.choice([12, 20, 30])
    define = open_flow(box=[(-1, 1)] * 3, interval=interval, escape=lambda z: abs(z[0]) > 1)
    system = define(lambda z: [growth * z[0], -decay * z[1] - turning * z[2], turning * z[1] - decay * z[2]])
    ln_rho, exponents = ln_rho_of(-growth * interval * np.arange(LONGEST + 1)), [growth, -decay, -decay]
    return Escaping(system, t_max, ln_rho, growth, exponents, 0, finite_time=np.tile(exponents, (LONGEST, 1)))


def drifting(chance):
    """A rate of growth that settles, or is ramped up for ever."""
    late, early, fading = (_decimal(chance, 0.2, 1) for _ in range(3))
    ramp, t = chance.choice([1, 1e-9]) * _decimal(chance, 0.01, 0.05), np.arange(LONGEST + 1)
    define = open_flow(box=[(-1, 1)], interval=1, clock="running")
    system = define(lambda z, time: [(late + early * exp(-fading * time) + ramp * time) * z[0]])
    stretch = late * t - early * np.expm1(-fading * t) / fading + ramp * t**2 / 2
    limits = (None, None) if ramp > 1e-6 else (late, [late], 0)
    t_max, means = chance.choice([12, 20, 30]), (stretch[1:] / t[1:])[:, None]
    return Escaping(system, t_max, ln_rho_of(-stretch), *limits, finite_time=means)


def tilted(chance):
    beta, horizon = _decimal(chance, -2, 2), chance.choice([12, 20, 40])
    if chance.random() < 0.5:
        rule, factor = _mobius(chance, is_closed=True)
        return Weighed(closed_map(box=[(0, 1)])(rule), horizon, beta, factor)
    r = _decimal(chance, 4.1, 9)
    return Weighed(open_map(box=[(0, 1)])(lambda x: r * x * (1 - x)), horizon, beta, logistic_operator(r))


def pole(chance):
    """Maps like Gauss's. From β = 1/2 on, the pole gives them infinite weight."""
    numerator, beta = chance.randint(1, 4), _decimal(chance, -0.5, 0.45)
    system = closed_map(box=[(0, 1)])(lambda x: numerator / x - floor(numerator / x))
    return Weighed(system, chance.choice([12, 20, 40]), beta, gauss_operator(numerator))


FAMILIES = (
    *(logistic, curved, conjugate, critical, product, sheared),
    *(rescaled, neutral, linear_flow, drifting, tilted, pole),
)


def specimen(number):
    """Its family and the system. One is drawn again only if no orbit of it escapes at t_max."""
    chance, family = random.Random(number), FAMILIES[number % len(FAMILIES)]
    while True:
        found = family(chance)
        if isinstance(found, Weighed) or np.isfinite(found.ln_rho[found.t_max - 1]):
            return family.__name__, found
