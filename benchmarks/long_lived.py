"""Systems with long lifetimes, and their escape rates. Those with an error come from plain loops."""

import math

from fmc_core import cos, open_flow, open_map, pi, sin, sqrt, where


@open_map(box=[(0, 1.5), (-1.5, 0.5)], escape=lambda z: z[1] > 2.5, a=1.01)
def ikeda(state, a):
    x, y = state
    turn = 0.4 - 6 / (1 + x * x + y * y)
    return [a + 0.9 * (x * cos(turn) - y * sin(turn)), 0.9 * (x * sin(turn) + y * cos(turn))]


@open_map(box=(0, 1), escape=lambda x: (x > 0.7) & (x < 0.8))
def intermittent(x):
    return where(x < 0.5, x * (1 + 2 * x), 2 * x - 1)


@open_flow(box=[(0.4, 0.8), (0.15, 0.4), (0.7, 1)], interval=50, escape=lambda z: z[2] < 0.3, K=1.02)
def food_chain(state, K):
    """McCann and Yodzis's."""
    R, C, P = state
    grazing, hunting = 2.009 * R / (R + 0.16129), 2.876 * C / (C + 0.5)
    return [
        R * (1 - R / K) - 0.4 * C * grazing,
        0.4 * C * (grazing - 1) - 0.08 * P * hunting,
        0.08 * P * (hunting - 1),
    ]


@open_flow(box=[(0.1, 0.5)] + [(-0.1, 0.1)] * 8, interval=50, escape=lambda a: a[0] > 0.95, Re=300)
def shear(state, Re):
    """The nine modes of Moehlis, Faisst and Eckhardt, in a cell of 4π by 2π."""
    a1, a2, a3, a4, a5, a6, a7, a8, a9 = state
    A, B, G, s6, s32 = 0.5, pi / 2, 1, sqrt(6), sqrt(1.5)
    ag, bg, k = sqrt(A * A + G * G), sqrt(B * B + G * G), sqrt(A * A + B * B + G * G)
    k1, k2, c1, c2, c3 = (
        A * B * G / (ag * bg),
        A * B * G / (ag * k),
        s32 * B * G / k,
        s32 * B * G / bg,
        A / s6,
    )
    return [
        B * B / Re * (1 - a1) - c1 * a6 * a8 + c2 * a2 * a3,
        -(4 * B * B / 3 + G * G) / Re * a2 + 10 * G * G / (3 * s6 * ag) * a4 * a6
        - G * G / (s6 * ag) * a5 * a7 - k2 / s6 * a5 * a8 - c2 * (a1 * a3 + a3 * a9),
        -(B * B + G * G) / Re * a3 + 2 * k1 / s6 * (a4 * a7 + a5 * a6)
        + (B * B * (3 * A * A + G * G) - 3 * G * G * (A * A + G * G)) / (s6 * ag * bg * k) * a4 * a8,
        -(3 * A * A + 4 * B * B) / (3 * Re) * a4 - c3 * a1 * a5 - 10 * A * A / (3 * s6 * ag) * a2 * a6
        - s32 * k1 * a3 * a7 - s32 * A * A * B * B / (ag * bg * k) * a3 * a8 - c3 * a5 * a9,
        -(A * A + B * B) / Re * a5 + c3 * a1 * a4 + A * A / (s6 * ag) * a2 * a7 - k2 / s6 * a2 * a8
        + c3 * a4 * a9 + 2 * k1 / s6 * a3 * a6,
        -(3 * A * A + 4 * B * B + 3 * G * G) / (3 * Re) * a6 + c3 * a1 * a7 + c1 * a1 * a8
        + 10 * (A * A - G * G) / (3 * s6 * ag) * a2 * a4 - 4 / s6 * k1 * a3 * a5
        + c3 * a7 * a9 + c1 * a8 * a9,
        -k * k / Re * a7 - c3 * (a1 * a6 + a6 * a9) + (G * G - A * A) / (s6 * ag) * a2 * a5
        + k1 / s6 * a3 * a4,
        -k * k / Re * a8 + 2 * k2 / s6 * a2 * a5
        + G * G * (3 * A * A - B * B + 3 * G * G) / (s6 * ag * bg * k) * a3 * a4,
        -9 * B * B / Re * a9 + c2 * a2 * a3 - c1 * a6 * a8,
    ]  # fmt: skip


# The system, its parameters, the result that is known, its value and its error.
CASES = {
    "Ikeda, a = 1.1": (ikeda, {"a": 1.1}, "kappa", 0.03021, 5e-5),
    "Ikeda, a = 1.03": (ikeda, {"a": 1.03}, "kappa", 0.004633, 6e-6),
    "Ikeda, a = 1.01": (ikeda, {"a": 1.01}, "kappa", 6.245e-4, 1.3e-6),
    "Ikeda, a = 1.005": (ikeda, {"a": 1.005}, "kappa", 1.058e-4, 4e-7),
    "Shear flow, Re = 200": (shear, {"Re": 200}, "kappa", 1.511e-3, 1.9e-5),
    "Shear flow, Re = 300": (shear, {"Re": 300}, "kappa", 3.67e-4, 3e-6),
    "Food chain": (food_chain, {}, "kappa", 4.8e-3, 1e-4),
    "Tent, slopes 2.0002": ("tent", {"a": 2.0002, "b": 2.0002}, "kappa", math.log(1.0001), 0),
    "Intermittent map": (intermittent, {}, "tail_exponent", 1, 0),
    "Hénon, N = 2": ("henon", {"N": 2}, "kappa", 1.0595, 0),
    "Hénon, N = 8": ("henon", {"N": 8}, "kappa", 4.064, 0),
}
