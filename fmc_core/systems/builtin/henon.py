"""N coupled Hénon maps on a ring: Eq. (6) of Leitão, Viana Parente Lopes and Altmann (2013)."""

from fmc_core.symbolic.expression import Expr
from fmc_core.systems.definitions.checked_graphs import MOST_COORDINATES
from fmc_core.systems.definitions.decorators import open_map

MOST_SITES = MOST_COORDINATES // 2


def _check(N: Expr) -> str | None:
    return None if 1 <= N <= MOST_SITES and N % 1 == 0 else f"N must be a whole number from 1 to {MOST_SITES}"


@open_map(
    box=lambda N: [(-4, 4)] * (2 * N),
    coordinates=lambda N: [f"{name}_{i + 1}" for name in "xy" for i in range(N)],
    expanding=lambda N: range(N),
    check=_check,
    N=2,
    A_1=3,
    A_N=5,
    B=0.3,
    k=0.4,
)
def henon(state: list[Expr], N: Expr, A_1: Expr, A_N: Expr, B: Expr, k: Expr) -> list[Expr]:
    x, y = state[:N], state[N:]
    A = [A_N] if N == 1 else [A_1 + (A_N - A_1) * i / (N - 1) for i in range(N)]
    return [A[i] + B * y[i] - x[i] * x[i] + k * (x[i] - x[(i + 1) % N]) for i in range(N)] + x
