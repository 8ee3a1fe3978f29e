"""Graphs as JSON holds them: one list of nodes, each an operation with its operands' places or its value.
A graph is a list of places in it. Equal nodes are one."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction

from fmc_core.symbolic.expression import Expr, arguments, reduce_graph

Node = Sequence[str | int]


def stored_graphs(graphs: Mapping[str, Sequence[Expr]]) -> dict[str, object]:
    nodes: dict[tuple[str | int, ...], int] = {}

    def place(node: Expr, operands: list[int]) -> int:
        if node.op == "number":
            return nodes.setdefault((node.op, str(node.number)), len(nodes))
        detail = [node.argument, node.axis] if node.op == "input" else operands
        return nodes.setdefault((node.op, *detail), len(nodes))

    places = {name: reduce_graph(graph, arguments, place) for name, graph in graphs.items()}
    return {**places, "nodes": list(map(list, nodes))}


def read_nodes(stored: Iterable[Node], rewrite: Callable[[Expr], Expr] = lambda node: node) -> list[Expr]:
    nodes: list[Expr] = []
    for op, *detail in stored:
        if op == "number":
            nodes.append(Expr("number", number=Fraction(detail[0])))
        elif op == "input":
            nodes.append(Expr("input", argument=int(detail[0]), axis=int(detail[1])))
        else:
            nodes.append(rewrite(Expr(str(op), tuple(nodes[int(place)] for place in detail))))
    return nodes
