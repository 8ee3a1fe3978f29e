"""What a system is. Every engine works from these graphs, whichever kind of system made them."""

from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Protocol

from fmc_core.symbolic.expression import Expr, symbols
from fmc_core.systems.box import Box
from fmc_core.systems.refill import draining_axes, has_branches, refilled_image

_OVERFLOW = 2**1023


class System(Protocol):
    """A kind of system subclasses this. It gives the fields and the two abstract members, and the rest
    follows from them."""

    name: str
    params: dict[str, str]  # exact decimals
    coordinates: list[str]
    box: Box  # the starts
    step: list[Expr]  # the state one unit of t later, before periodic coordinates are wrapped
    escape: list[Expr]  # one condition, or none where escape means leaving the box
    expanding: list[int]  # empty where the user left it to us

    @property
    @abstractmethod
    def tangent(self) -> list[Expr]:
        """DF(z)·v, with v as the graph's second argument."""

    @abstractmethod
    def to_json(self) -> Mapping[str, object]:
        """Everything about it, so that a stored run does not need the user's file."""

    def __hash__(self) -> int:
        return id(self)

    @property
    def dimension(self) -> int:
        return len(self.step)

    @cached_property
    def image(self) -> list[Expr]:
        """F(z): the step, wrapped."""
        return self.box.folded(self.step)

    @cached_property
    def is_smooth(self) -> bool:
        """False if F may have a jump or a kink. Wrapping is a jump unless the step is periodic too."""
        return not any(has_branches(self.image))

    @cached_property
    def draining(self) -> list[int]:
        """The axes in which exact binary arithmetic may shift a double's digits out."""
        return draining_axes(self.step, self.tangent, self.box)

    @cached_property
    def refilled(self) -> list[Expr]:
        """F(z), with random digits from a second argument in place of those shifted out."""
        return refilled_image(self.image, self.draining, self.box)

    @cached_property
    def exits(self) -> dict[int, Expr]:
        """Conditions, by axis, any one of which means that an iterate has escaped.

        A state that has overflowed or is NaN has escaped, whatever `escape` says.
        """
        exits = dict(self.declared_exits)
        for axis, z in enumerate(symbols(0, self.dimension)):
            if self.escape or axis in self.box.periodic:
                is_lost = ~(abs(z) < _OVERFLOW)
                exits[axis] = exits[axis] | is_lost if axis in exits else is_lost
        return exits

    @cached_property
    def declared_exits(self) -> dict[int, Expr]:
        if self.escape:
            return {0: self.escape[0]}
        return {axis: test for axis, test in self.box.outside.items() if not self._copies_a_safe_value(axis)}

    def _copies_a_safe_value(self, axis: int) -> bool:
        if self.step[axis].op != "input":
            return False
        source, (lower, upper) = self.step[axis].axis, self.box.corners
        return bool(lower[axis] <= lower[source] and upper[source] <= upper[axis])
