"""A damped, driven oscillator that escapes from a cubic well: x″ + damping x′ + x − x² = F sin(omega t)."""

from fmc_core.symbolic.expression import PI, Expr, apply
from fmc_core.systems.definitions.decorators import open_flow


@open_flow(
    box=[(-0.8, 1.2), (-1, 1)],
    coordinates=["x", "v"],
    interval=lambda omega: 2 * PI / omega,
    escape=lambda state: state[0] > 3,
    check=lambda omega: None if omega > 0 else "omega must be positive",
    F=0.12,
    omega=0.85,
    damping=0.1,
)
def oscillator(state: list[Expr], time: Expr, F: Expr, omega: Expr, damping: Expr) -> list[Expr]:
    x, v = state
    return [v, F * apply("sin", omega * time) - damping * v - x + x * x]
