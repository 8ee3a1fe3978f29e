"""A black box with its parameters set. A stored one has no model, and is known by its code and its values."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import Self

import numpy as np

from fmc_core.errors import FmcError
from fmc_core.symbolic.expression import Expr, as_expr
from fmc_core.symbolic.stored import read_nodes, stored_graphs
from fmc_core.systems.black_boxes.model import Model
from fmc_core.systems.box import Box
from fmc_core.systems.definitions.checked_graphs import Untyped
from fmc_core.systems.fingerprint import is_edited
from fmc_core.systems.protocol import STEP_ERROR, Source, Substep, System

_AN_OPERATION = 2e-9  # seconds
_SAME_VALUES, _DIGITS = 1e-7, 5  # another processor's rounding stays below both over the probe's few steps
_VERSION = "version "
_ADVICE = "undo the change, or use another folder"
_DESCRIBED = ("name", "params", "coordinates", "interval", "has_own_time", "noises", "code", "behaviour")
_ANNOTATED = ("values", "ranges", "seconds_a_step", "has_failed", "remarks")
_UNCHECKED = (
    "fmc cannot read a black box, so it has not checked the solver's accuracy or looked into small branches, "
    "it certifies no orbit, and of the Lyapunov exponents it can measure only the largest, from nearby orbits"
)


@dataclass(eq=False, kw_only=True)
class BlackBox(System):
    name: str
    params: dict[str, str]
    coordinates: list[str]
    box: Box
    interval: float = 1.0
    has_own_time: bool = False
    noises: int = 0
    code: str  # a fingerprint of its functions, or the user's version
    behaviour: str  # a digest of the probe's values
    values: list[float] = field(default_factory=list)  # of the probe
    ranges: list[list[float]] = field(default_factory=list)  # the least and the most of each coordinate there
    seconds_a_step: float = 0.0
    has_failed: bool = False
    remarks: list[str] = field(default_factory=list)  # on its probe, and on how its run was resumed
    model: Model | None = None
    source: Source | None = None
    weight: Sequence[Expr] = ()
    has_equations = has_tangent = has_exact_arithmetic = False

    def __post_init__(self) -> None:
        self.step, self.escape, self.expanding = [], [], []

    def __getstate__(self) -> tuple[list[Expr], dict[str, object]]:
        """Compiled code cannot be pickled, so each rank keeps to its own model."""
        nodes, state = super().__getstate__()
        return nodes, state | {"model": None}

    def __copy__(self) -> Self:
        return replace(self)

    def calling(self, other: System) -> System:
        assert isinstance(other, BlackBox)
        return self if self.model else replace(self, model=other.model)

    @property
    def dimension(self) -> int:
        return len(self.coordinates)

    @property
    def tangent(self) -> list[Expr]:
        return []

    @property
    def substep(self) -> Substep:
        """Any noise is hidden in the model."""
        return Substep([], 1, 0, [*range(self.dimension)])

    @cached_property
    def lossy_axes(self) -> list[int]:
        return []

    @cached_property
    def region(self) -> Box:
        return _box_of(self.ranges) if self.ranges else self.box

    @property
    def evaluations(self) -> int:
        return max(round(self.seconds_a_step / _AN_OPERATION / self.dimension), 1)

    @cached_property
    def cost(self) -> int:
        return self.evaluations * self.dimension

    def precision(self, rounding: float) -> float:
        return STEP_ERROR

    def notes(self) -> list[str]:
        return [_UNCHECKED, *self.remarks]

    def continuing(self, stored: System) -> System:
        """Code may be mended after it has failed, as long as it gives the same values."""
        if not isinstance(stored, BlackBox) or (stored.name, stored.params) != (self.name, self.params):
            return self
        if not _are_alike(self.values, stored.values):
            raise FmcError(f"black box {self.name} has changed since this run began: {_ADVICE}")
        edited = stored.code != self.code and (
            _VERSION in self.code + stored.code or is_edited(stored.code, self.code)
        )
        if edited and not stored.has_failed:
            raise FmcError(
                f"black box {self.name}, or something that it uses, has changed since this run began: "
                f"{_ADVICE}. With version=, fmc goes by that and by its values, and not by its code"
            )
        remark = (
            "the black box was edited after it had failed" if edited else "its code could not be compared"
        )
        remarks = [f"{remark}, and the run went on since it gave the same values at some fixed states"]
        return replace(
            self,
            ranges=stored.ranges,
            seconds_a_step=stored.seconds_a_step,
            remarks=list(dict.fromkeys(stored.remarks + remarks * (edited is not False))),
        )

    def is_same_as(self, stored: System) -> bool:
        """`continuing` has judged the model."""
        judged = {"code": None, "behaviour": None}
        return self.to_json() | judged == {**stored.to_json(), **judged}

    def to_json(self) -> dict[str, object]:
        described = {name: getattr(self, name) for name in _DESCRIBED}
        described |= stored_graphs({"weight": self.weight}) if self.weight else {}
        return described | {"kind": "black box", "corners": self.box.corners.tolist()}

    @classmethod
    def from_json(cls, stored: Mapping[str, Untyped]) -> Self:
        nodes, described = read_nodes(stored.get("nodes", ())), {name: stored[name] for name in _DESCRIBED}
        weight = [nodes[place] for place in stored.get("weight", ())]
        return cls(box=_box_of(stored["corners"]), weight=weight, **described)

    def annotations(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in _ANNOTATED}

    def annotate(self, stored: Mapping[str, Untyped]) -> None:
        vars(self).update({name: stored[name] for name in _ANNOTATED})


def version_code(version: object) -> str:
    return f"{_VERSION}{version}"


def digest_of(values: list[float]) -> str:
    return hashlib.sha256(" ".join(f"{value:.{_DIGITS}g}" for value in values).encode()).hexdigest()[:16]


def _are_alike(first: list[float], second: list[float]) -> bool:
    least = _SAME_VALUES * 1e-3 * np.median(np.abs(first))
    return len(first) == len(second) and np.allclose(first, second, rtol=_SAME_VALUES, atol=least)


def _box_of(corners: list[list[float]]) -> Box:
    lower, upper = ([as_expr(Fraction(edge)) for edge in corner] for corner in corners)
    return Box(lower, upper, [])
