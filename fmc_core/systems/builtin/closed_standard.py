"""Chirikov's standard map on the unit torus, with no hole."""

from fmc_core.symbolic.expression import Expr
from fmc_core.systems.builtin.standard import standard
from fmc_core.systems.definitions.decorators import closed_map


@closed_map(box=[(0, 1), (0, 1)], coordinates=["x", "p"], periodic=["x", "p"], K=8)
def closed_standard(state: list[Expr], K: Expr) -> object:
    return standard.function(state, K)
