"""A map held to the branches that an orbit took, so that it can be evaluated just beyond their ends."""

from collections.abc import Sequence

from fmc_core.symbolic.expression import Expr, apply, as_condition, reduce_graph, varying_arguments


def held_to_branches(outputs: Sequence[Expr]) -> tuple[list[Expr], list[Expr]]:
    """The choices that `outputs` make at a point, and `outputs` with those choices as a second argument."""
    choices: list[Expr] = []

    def given(choice: Expr) -> Expr:
        choices.append(choice)
        return Expr("input", argument=1, axis=len(choices) - 1)

    def held(node: Expr, below: list[Expr]) -> Expr:
        if not below:
            return node
        if node.op in ("lt", "le"):
            return as_condition(given(node))
        if node.op == "floor":
            return given(node)
        if node.op == "abs":
            return apply("select", given(node.args[0] < 0), -below[0], below[0])
        return node.with_arguments(below)

    return choices, reduce_graph(outputs, varying_arguments, held)
