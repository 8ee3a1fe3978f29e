"""What maps and flows share, as users write them, and how their graphs are stored."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypedDict, TypeVar

from fmc_core.symbolic.expression import Expr, apply, nodes_in_order, substituted
from fmc_core.symbolic.stored import read_nodes, stored_graphs
from fmc_core.systems.box import Box
from fmc_core.systems.definitions.checked_graphs import Untyped
from fmc_core.systems.protocol import Parametrisation, System
from fmc_core.systems.units import Units

Stored = Mapping[str, Untyped]  # JSON
_LISTED = 3
Part = TypeVar("Part")


class Shared(TypedDict):
    name: str
    params: dict[str, str]
    coordinates: list[str]
    box: Box
    parametrisation: Parametrisation | None
    escape: list[Expr]
    expanding: list[int]
    is_closed: bool
    weight: Sequence[Expr]
    named_exits: Sequence[tuple[str, Expr]]


@dataclass(eq=False, kw_only=True)
class Written(System):
    name: str
    params: dict[str, str]
    coordinates: list[str]
    box: Box
    parametrisation: Parametrisation | None = None
    escape: list[Expr]
    expanding: list[int]
    is_closed: bool = False
    weight: Sequence[Expr] = ()
    named_exits: Sequence[tuple[str, Expr]] = ()
    stored_units: Units | None = None

    @property
    @abstractmethod
    def equations(self) -> list[Expr]:
        """The graphs that only this kind has, as the user wrote them."""

    @cached_property
    def rounded(self) -> list[float]:
        """The constants that were computed in doubles."""
        graphs = [*self.equations, *self.escape, *self.start, *self.weight, *self.box.lower, *self.box.upper]
        return list(dict.fromkeys(node.rounded for node in nodes_in_order(graphs) if node.rounded))[:_LISTED]

    def with_weight(self, weight: Sequence[Expr]) -> System:
        weighted = super().with_weight(weight)
        vars(weighted).pop("rounded", None)
        return weighted

    def annotations(self) -> dict[str, object]:
        return super().annotations() | {"rounded": self.rounded}

    def annotate(self, stored: Stored) -> None:
        super().annotate(stored)
        self.rounded = stored.get("rounded", [])

    def continuing(self, stored: System) -> System:
        """A region that was measured sets only scales, but for its periods. A run that began before its exits
        had names has not counted them."""
        parametrisation, then = self.parametrisation, stored.region
        is_alike = (then.dimension, then.periodic) == (self.dimension, self.region.periodic)
        if parametrisation and parametrisation.ranges and is_alike:
            parametrisation = parametrisation._replace(region=self.region.with_edges(then, then.bounded))
        exits = self.named_exits if stored.named_exits else ()
        return replace(self, parametrisation=parametrisation, stored_units=stored.units, named_exits=exits)

    def notes(self) -> list[str]:
        if not self.rounded:
            return []
        return [
            f"constants that were computed in doubles, such as {', '.join(map(repr, self.rounded))}, are "
            "taken as the decimals that they print as; sqrt, exp and pi from fmc_core keep every digit"
        ]

    def stored_with(self, **own: Sequence[Expr]) -> dict[str, object]:
        graphs = own | {"lower": self.box.lower, "upper": self.box.upper, "escape": self.escape}
        if self.parametrisation:
            graphs |= {"start": self.start, "region_lower": self.region.lower}
            graphs |= {"region_upper": self.region.upper}
        graphs |= if_any(weight=self.weight, exits=[condition for _, condition in self.named_exits])
        return {
            "name": self.name,
            "params": self.params,
            "coordinates": self.coordinates,
            "periodic": self.region.periodic,
            "expanding": self.expanding,
            **if_any(closed=self.is_closed, exit_names=[name for name, _ in self.named_exits]),
            **stored_graphs({name: substituted(graph, _spelt_out) for name, graph in graphs.items()}),
        }


def if_any(**parts: Part) -> dict[str, Part]:
    """A run is known by what is stored of its system, so a part that is not used must leave no trace."""
    return {name: part for name, part in parts.items() if part}


def _spelt_out(node: Expr, below: list[Expr]) -> Expr | None:
    """As formats 1 and 2 stored tan and tanh, since a run is known by its stored equations."""
    if node.op == "tan":
        return apply("sin", *below) / apply("cos", *below)
    return 1 - 2 / (apply("exp", 2 * below[0]) + 1) if node.op == "tanh" else None


def _as_tanh(node: Expr) -> Expr:
    """Undoes `_spelt_out`, whose formula has no derivative once its exp overflows."""
    inner = node
    for op, number, place in (("sub", 1, 0), ("div", 2, 0), ("add", 1, 1), ("exp", None, 1), ("mul", 2, 0)):
        if inner.op != op or (number and inner.args[place].number != number):  # other nodes have number 0
            return node
        inner = inner.args[1 - place]
    return Expr("tanh", (inner,))


def read_stored(stored: Stored, *own: str) -> tuple[Shared, Mapping[str, list[Expr]]]:
    """What every kind has, and the kind's `own` graphs."""
    nodes = read_nodes(stored["nodes"], _as_tanh)

    def graph(name: str) -> list[Expr]:
        return [nodes[place] for place in stored.get(name, ())]

    parametrisation = None
    if "start" in stored:
        region = Box(graph("region_lower"), graph("region_upper"), stored["periodic"])
        parametrisation = Parametrisation(graph("start"), region)
    shared = Shared(
        name=stored["name"],
        params=stored["params"],
        coordinates=stored["coordinates"],
        box=Box(graph("lower"), graph("upper"), [] if parametrisation else stored["periodic"]),
        parametrisation=parametrisation,
        escape=graph("escape"),
        expanding=stored["expanding"],
        is_closed="closed" in stored,
        weight=graph("weight"),
        named_exits=list(zip(stored.get("exit_names", ()), graph("exits"), strict=True)),
    )
    return shared, {name: graph(name) for name in own}
