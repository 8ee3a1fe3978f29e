"""What a system is. Every engine works from these graphs, whichever kind of system made them."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from functools import cached_property, lru_cache
from typing import NamedTuple, Protocol, Self

import numpy as np

from fmc_core.symbolic.derivative import directional_derivative
from fmc_core.symbolic.evaluation import array_function
from fmc_core.symbolic.expression import Expr, nodes_in_order, operations, substituted, symbols, with_inputs
from fmc_core.symbolic.noise import NORMAL
from fmc_core.systems.black_boxes.model import Model
from fmc_core.systems.box import Box
from fmc_core.systems.definitions.checked_graphs import Untyped
from fmc_core.systems.dithering import axes_that_lose_bits, dithered_image, has_branches
from fmc_core.systems.exits import exits_by_site
from fmc_core.systems.units import Units

_OVERFLOW = 2**1023
STEP_ERROR = 1e-4  # the relative error that an integrator's step may leave


class Parametrisation(NamedTuple):
    start: list[Expr]  # the state, from a point of the box
    region: Box  # of the state: its periods, its scales and, with no `escape`, its bounds
    ranges: tuple[float, ...] = ()  # of short orbits, where the region was rounded outwards from them


class Substep(NamedTuple):
    """A part of a step whose noise can be changed by a little. The graph's second argument holds the number
    of the part within the step, and then standard normal numbers."""

    image: list[Expr]
    parts: int  # in one unit of t
    normals: int
    quiet_axes: list[int]  # which no noise enters


class Source(NamedTuple):
    spec: str  # FILE.py:NAME
    folder: str  # the working one in which it was read, since the file may open others by relative paths


class System(Protocol):
    """A kind of system subclasses this. It gives the fields and the two abstract members, and the rest
    follows from them."""

    name: str
    params: dict[str, str]  # exact decimals
    coordinates: list[str]
    box: Box  # of the initial conditions
    step: list[Expr]  # the state one unit of t later, before periodic coordinates are wrapped
    escape: list[Expr]  # one condition, or none where escape means leaving the box
    expanding: list[int]  # empty where the user left it to us
    parametrisation: Parametrisation | None = None  # row 0 of an orbit then holds a point of the box
    is_closed: bool = False  # an orbit then exits only by rounding, or by a mistake in the equations
    weight: Sequence[Expr] = ()  # one graph, which a method may sum along orbits, or take as their score
    named_exits: Sequence[tuple[str, Expr]] = ()  # conditions that together make up the user's escape
    duration: Sequence[Expr] = ()  # one graph, if a map's steps take different times
    reflectivity: Sequence[Expr] = ()  # likewise: the share of the intensity that outlives a step
    absorbed: Sequence[Expr] = ()  # one condition, if its last coordinate decides that; see absorption.py
    noises: int = 0  # the draws that a step takes: the axes of its second argument from `dimension` on
    stored_units: Units | None = None  # those with which a stored run was begun

    # What it can do. Code elsewhere asks these, and never which kind of system it has.
    has_equations: bool = True  # otherwise it has no graphs, and is only called; see black_boxes/
    has_tangent: bool = True
    has_exact_arithmetic: bool = True  # it can be iterated with any number of bits
    has_own_time: bool = False  # which is continuous, so one direction is neutral and none contracts to zero
    interval: float = 1.0  # its own time in one unit of t
    has_clock: bool = False  # its last coordinate then counts the intervals, and is none of the user's
    has_events: bool = False  # switches or resets, which its integrator locates
    is_watched: bool = False  # for escape, between the ends of its intervals too
    steps: int = 0  # of its integrator, in one unit of t
    is_step_chosen: bool = False  # by fmc, and not by the user
    energy: Sequence[Expr] = ()  # one graph, if it is known

    # Of a system that has no equations.
    model: Model | None = None  # its functions, which neither a stored run nor a pickle holds
    source: Source | None = None  # from which another process can read them
    seconds_a_step: float = 0.0  # of one orbit, very roughly
    has_failed: bool = False  # in the last job of its run

    @property
    @abstractmethod
    def tangent(self) -> list[Expr]:
        """DF(z)·v, with v as the graph's second argument, ahead of any draws."""

    @abstractmethod
    def to_json(self) -> Mapping[str, object]:
        """Everything about it, so that a stored run does not need the user's file."""

    def __hash__(self) -> int:
        return id(self)

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    def __getstate__(self) -> tuple[list[Expr], dict[str, object]]:
        """Pickle recurses into a node unless it has met it before, so the deepest nodes go first."""
        return nodes_in_order(list(_graphs_in(vars(self)))), vars(self)

    def __setstate__(self, state: tuple[list[Expr], dict[str, object]]) -> None:
        vars(self).update(state[1])

    @property
    def dimension(self) -> int:
        return len(self.step)

    @property
    def has_escape(self) -> bool:
        return not self.is_closed

    @property
    def has_noise(self) -> bool:
        return self.noises > 0

    @property
    def is_deterministic(self) -> bool:
        return not self.has_noise

    @property
    def can_go_deep(self) -> bool:
        """Whether orbits can be found that are too rare to draw: by cloning, or else by the walk."""
        return self.has_noise or (self.has_tangent and self.has_exact_arithmetic)

    @property
    def has_integrator(self) -> bool:
        return self.steps > 0

    @property
    def integrator_step(self) -> float:
        return self.interval / max(self.steps, 1)

    def precision(self, rounding: float) -> float:
        """The relative error of a result on which all orbits agree: the integrator's, or else `rounding`."""
        return STEP_ERROR if self.has_integrator else rounding

    @property
    def own_dimension(self) -> int:
        """Of the state without a clock."""
        return self.dimension - self.has_clock

    @property
    def rays(self) -> "System":
        """The same with no loss of intensity. The user's functions see the own coordinates of that."""
        return self

    @property
    def watched(self) -> "System":
        """The same with escape watched all the time, as it is in any map."""
        return self

    def check_events(self, states: np.ndarray) -> None:
        """Raises an FmcError if any of these columns has no image because its events have no end."""
        return

    @property
    def units(self) -> Units:
        measured = self.parametrisation and self.parametrisation.ranges
        ranges = np.array(measured) if measured else self.region.widths
        return self.stored_units or Units.of(self.box.widths, ranges)

    def annotations(self) -> dict[str, object]:
        """What a run stores beside `to_json`. It does not tell one system from another."""
        return {"units": self.units}

    def annotate(self, stored: Mapping[str, Untyped]) -> None:
        self.stored_units = Units(*map(tuple, stored["units"]))

    def continuing(self, stored: "System") -> "System":
        """This system, with whatever fmc chose for it taken from the run that it is to resume."""
        other = copy(self)
        other.stored_units = stored.units
        return other

    def is_same_as(self, stored: "System") -> bool:
        return self.to_json() == stored.to_json()

    def calling(self, other: "System") -> "System":
        """This system, which has come from another rank, with the model of this rank's own."""
        return self

    def with_steps(self, steps: int) -> "System":
        """The same flow, integrated otherwise."""
        return self

    def with_weight(self, weight: Sequence[Expr]) -> "System":
        weighted = copy(self)
        weighted.weight = weight
        return weighted

    @property
    def stable_step(self) -> float:
        """The longest with which a flow's integrator is stable at nearly every initial condition."""
        return math.inf

    @property
    def misses_stretching(self) -> bool:
        """Whether the tangent leaves out some that the equations have."""
        return False

    def crosses_jumps(self, orbits: list[np.ndarray]) -> bool:
        """Likewise among these orbits, which have a state in each row."""
        return False

    def notes(self) -> list[str]:
        """What a reader of its results should know."""
        return []

    def warnings(self) -> list[str]:
        """What is told at the start, and with any error, as well as beside the result."""
        return self.doubts()

    def doubts(self) -> list[str]:
        """Why no run of it counts as converged."""
        return [
            f"{self.coordinates[axis]} varies by only {self.region.widths[axis]:.2g} near "
            f"{self.region.corners[0, axis]:.6g}, which leaves doubles too few digits for it: rewrite the "
            "system in a coordinate that is measured from there"
            for axis in self.region.remote[:1]
        ]

    @property
    def region(self) -> Box:
        return self.parametrisation.region if self.parametrisation else self.box

    @property
    def start(self) -> list[Expr]:
        return self.parametrisation.start if self.parametrisation else []

    @property
    def box_coordinates(self) -> list[str]:
        """An axis of the box that `start` passes on unchanged has that coordinate's name."""
        passed = zip(self.start or symbols(0, self.dimension), self.coordinates, strict=True)
        names = {node.axis: name for node, name in passed if node.op == "input"}
        return [names.get(axis, f"box_{axis + 1}") for axis in range(self.box.dimension)]

    @cached_property
    def start_tangent(self) -> list[Expr]:
        return directional_derivative(self.start)

    def states(self, points: np.ndarray) -> np.ndarray:
        """Of points of the box, which are columns."""
        return _parametrising(self)(points) if self.parametrisation else points

    def orbit_of_states(self, orbit: np.ndarray) -> np.ndarray:
        """A stored orbit with a state in every row."""
        return np.concatenate([self.states(orbit[:1].T).T, orbit[1:]])

    @property
    def evaluations(self) -> int:
        """Of the user's function, in one unit of t."""
        return max(4 * self.steps, 1)

    @cached_property
    def cost(self) -> int:
        """The operations in one unit of t."""
        return operations(self.image).total()

    @cached_property
    def image(self) -> list[Expr]:
        """F(z): the step, wrapped."""
        return self.region.folded(self.step)

    @property
    def last_state(self) -> list[Expr]:
        """The image too, but where a watched orbit escapes, the very state in which it does."""
        return self.image

    @cached_property
    def is_smooth(self) -> bool:
        """False if F may have a jump or a kink. Wrapping is a jump unless the step is periodic too."""
        return not any(has_branches([*self.image, *self.start]))

    @property
    def order(self) -> int:
        """The power of its step as which an integrator's error falls; 0 if that is not known."""
        return 4 * self.is_smooth

    def screening_steps(self, steps: int, gain: int = 16) -> int:
        """So few that they err `gain` times as much as these, if that can be; 0 if none tell their error."""
        return max(steps // round(gain ** (1 / self.order)), 1) if self.order and steps > 1 else 0

    @property
    def is_driven(self) -> bool:
        """Whether its equations depend on the time."""
        return False

    def with_noise_as_coordinates(self, graph: Sequence[Expr], size: int) -> list[Expr]:
        """A graph of points that have `size` coordinates, which then takes its draws from further ones."""
        both = symbols(0, size + self.noises)
        return with_inputs(graph, both, [*symbols(1, self.dimension), *both[size:]])

    @property
    def substep(self) -> Substep:
        normals = dict(enumerate(symbols(1, 1 + self.noises)[1:], self.dimension))
        image = substituted(self.image, lambda node, of: normals[of[0].axis] if node.op == NORMAL else None)
        return Substep(
            image, 1, self.noises, self.lossy_axes if self.noises else [*range(self.own_dimension)]
        )

    @cached_property
    def lossy_axes(self) -> list[int]:
        """The axes in which exact binary arithmetic may shift a double's digits out."""
        return axes_that_lose_bits(self.step, self.tangent, self.region, self.noises)

    @cached_property
    def dithered(self) -> list[Expr]:
        """F(z), with random digits from a second argument in place of those shifted out."""
        return dithered_image(self.image, self.lossy_axes, self.region)

    @cached_property
    def exits(self) -> dict[int, Expr]:
        """Conditions, by axis, any one of which means that an iterate has escaped.

        A state that has overflowed or is NaN has escaped, whatever `escape` says.
        """
        exits = dict(self.declared_exits)
        for axis, z in enumerate(symbols(0, self.dimension)):
            if self.escape or axis in self.region.periodic:
                is_lost = ~(abs(z) < _OVERFLOW)
                exits[axis] = exits[axis] | is_lost if axis in exits else is_lost
        return exits

    @cached_property
    def declared_exits(self) -> dict[int, Expr]:
        if self.escape:
            return {0: self.escape[0]} if self.has_integrator else exits_by_site(self.escape[0])
        own = {axis: test for axis, test in self.region.outside.items() if axis < self.own_dimension}
        return {axis: test for axis, test in own.items() if not self._copies_a_safe_value(axis)}

    def _copies_a_safe_value(self, axis: int) -> bool:
        if self.step[axis].op != "input" or self.parametrisation:  # a parametrised start may lie outside
            return False
        source, (lower, upper) = self.step[axis].axis, self.region.corners
        return bool(lower[axis] <= lower[source] and upper[source] <= upper[axis])


def _graphs_in(value: object) -> Iterator[Expr]:
    if isinstance(value, Expr):
        yield value
    elif isinstance(value, Box) or System in type(value).__mro__:
        yield from _graphs_in(vars(value))
    elif isinstance(value, dict | list | tuple):
        for member in value.values() if isinstance(value, dict) else value:
            yield from _graphs_in(member)


@lru_cache(maxsize=4)  # not kept on the system, which is pickled for the other ranks
def _parametrising(system: System) -> Callable[[np.ndarray], np.ndarray]:
    return array_function(system.start)
