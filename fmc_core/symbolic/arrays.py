"""Arrays of graph nodes, on which NumPy's functions build more nodes.

NumPy can do arithmetic on any array of objects. But it turns each comparison into True or False, which
would make a lattice branch at every site.
"""

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import NamedTuple, TypeVar, cast

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from fmc_core.errors import FmcError
from fmc_core.symbolic.complex_pairs import Pair, apply_to_any, as_node, is_complex
from fmc_core.symbolic.expression import CONDITIONS, FUNCTIONS, Expr, apply, as_condition, as_expr, numpy_name

Rule = Callable[..., Expr | Pair]
Node = TypeVar("Node")


def sign(value: Expr) -> Expr:
    return apply("select", value > 0, as_expr(1), apply("select", value < 0, as_expr(-1), 0 * value))


def _heaviside(value: Expr, at_zero: Expr) -> Expr:
    return apply("select", value > 0, as_expr(1), apply("select", value < 0, as_expr(0), at_zero + 0 * value))


def _larger(first: Expr, second: Expr) -> Expr:
    return apply("select", first < second, second, first)


def _smaller(first: Expr, second: Expr) -> Expr:
    return apply("select", second < first, second, first)


def _rules(**rules: Rule) -> dict[str, Rule]:
    return {numpy_name(op): partial(apply_to_any, op) for op in (*FUNCTIONS, "floor")} | rules


# By the name of NumPy's ufunc.
_RULES = _rules(
    add=operator.add,
    subtract=operator.sub,
    multiply=operator.mul,
    divide=operator.truediv,
    floor_divide=operator.floordiv,
    remainder=operator.mod,
    power=operator.pow,
    negative=operator.neg,
    positive=operator.pos,
    conjugate=lambda a: a.conjugate(),
    absolute=operator.abs,
    fabs=operator.abs,
    square=lambda a: a * a,
    reciprocal=lambda a: 1 / a,
    ceil=lambda a: -apply("floor", -a),
    sign=sign,
    heaviside=_heaviside,
    maximum=_larger,
    minimum=_smaller,
    clip=lambda a, low, high: _smaller(_larger(a, low), high),
    less=operator.lt,
    less_equal=operator.le,
    greater=operator.gt,
    greater_equal=operator.ge,
    equal=operator.eq,
    not_equal=operator.ne,
    logical_and=operator.and_,
    bitwise_and=operator.and_,
    logical_or=operator.or_,
    bitwise_or=operator.or_,
    logical_not=operator.invert,
    invert=operator.invert,
)
_COMPARISONS = ("less", "less_equal", "greater", "greater_equal", "equal", "not_equal")
_LACKING_FOR_OBJECTS = ("sign", "heaviside", "arctan2", "hypot", "fabs", "ceil")


class Vector(np.ndarray):
    """The state, an array parameter, or what was computed from them."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: object, **options: object) -> object:
        operands, out = list(map(nodes_of, inputs)), options.pop("out", None)
        if ufunc is np.matmul:
            result = _product(*operands)
        elif ufunc.__name__ not in _RULES:
            return NotImplemented
        elif method == "reduce":
            result = _reduce(ufunc, operands[0], options)
        else:
            is_union = method == "__call__" and ufunc is np.add and all(map(_are_conditions, operands))
            elementwise = np.frompyfunc(operator.or_ if is_union else _RULES[ufunc.__name__], ufunc.nin, 1)
            result = getattr(elementwise, method)(*operands, **options)
        if not isinstance(out, tuple):
            return as_vector(result)
        out[0][...] = result
        return out[0]

    @property  # type: ignore[misc]
    def real(self) -> object:  # type: ignore[override]
        return Elementwise(operator.attrgetter("real"), 1)(self)

    @property  # type: ignore[misc]
    def imag(self) -> object:  # type: ignore[override]
        return Elementwise(operator.attrgetter("imag"), 1)(self)

    def __array_function__(
        self,
        function: Callable[..., object],
        types: Iterable[type],
        args: Iterable[object],
        named: Mapping[str, object],
    ) -> object:
        if function is np.where:
            return Elementwise(partial(apply_to_any, "select"), 3)(*args)
        if function is np.angle:
            return Elementwise(lambda z: apply("atan2", z.imag, z.real), 1)(*args)
        if function is np.dot and all(map(np.ndim, args)):  # type: ignore[arg-type]
            return as_vector(_product(*map(nodes_of, args)))
        return as_vector(super().__array_function__(function, types, args, named))


class Elementwise(NamedTuple):
    rule: Rule
    arity: int

    def __call__(self, *values: object, **options: object) -> "Expr | Vector":
        if len(values) != self.arity:
            raise FmcError(f"this function takes {self.arity} argument(s), not {len(values)}")
        elementwise: Callable[..., Vector] = np.frompyfunc(self.rule, self.arity, 1)
        result = elementwise(*map(nodes_of, values), **options)
        return (
            cast("Vector", as_vector(result)) if any(isinstance(each, Vector) for each in values) else result
        )


def _are_conditions(nodes: np.ndarray) -> bool:
    """NumPy's sum of two boolean arrays is their union."""
    return all(isinstance(node, Expr) and node.op in CONDITIONS for node in nodes.flat)


def as_vector(value: object) -> object:
    is_nodes = isinstance(value, np.ndarray) and value.dtype == object
    return value.view(Vector) if isinstance(value, np.ndarray) and is_nodes else value


def nodes_of(value: object) -> np.ndarray:
    """A plain array of nodes."""
    array = np.asarray(value)
    if array.dtype.kind == "f" and array.ndim:
        distinct, places = np.unique(array, return_inverse=True)
        return np.array(list(map(as_expr, distinct.tolist())), object)[places].reshape(array.shape)
    return np.array(list(map(as_node, array.ravel().tolist())), object).reshape(array.shape)


def apply_beside_node(
    ufunc: np.ufunc, method: str, inputs: Sequence[object], options: Mapping[str, object]
) -> object:
    """A ufunc on a node. NumPy's own loop for objects comes first, since stored runs have its graphs."""
    if any(isinstance(each, Vector) for each in inputs):
        return NotImplemented
    is_number_first = getattr(inputs[0], "ndim", None) == 0  # as in np.sqrt(2.0) < x, which never branched
    if ufunc.__name__ in _LACKING_FOR_OBJECTS or (is_number_first and ufunc.__name__ in _COMPARISONS):
        return Elementwise(_RULES[ufunc.__name__], ufunc.nin)(*inputs)
    nodes = list(map(nodes_of, inputs))
    result = getattr(ufunc, method)(*nodes, **options)
    # Only a Vector knows its real and imaginary parts.
    return as_vector(result) if any(is_complex(node) for each in nodes for node in each.flat) else result


def pairwise(rule: Callable[..., Node], nodes: list[Node]) -> Node:
    """A tree, whose levels can each be computed side by side."""
    while len(nodes) > 1:
        half = len(nodes) // 2
        nodes = [*map(rule, nodes[:half], nodes[half : 2 * half]), *nodes[2 * half :]]
    return nodes[0]


def _reduce(ufunc: np.ufunc, array: np.ndarray, options: Mapping[str, object]) -> object:
    if options.get("where", True) is not True or "initial" in options:
        raise FmcError("a sum over coordinates takes no where= or initial=; multiply by a condition instead")
    asked = options.get("axis", 0)
    axes = normalize_axis_tuple(range(array.ndim) if asked is None else asked, array.ndim)  # type: ignore[arg-type]
    moved = np.moveaxis(array, axes, range(-len(axes), 0))
    result = np.empty(moved.shape[: array.ndim - len(axes)], object)
    for index in np.ndindex(result.shape):
        nodes = np.ravel(moved[index]).tolist() or [as_expr(ufunc.identity)]
        total = pairwise(_RULES[ufunc.__name__], nodes)
        result[index] = as_condition(as_expr(total)) if ufunc.__name__.startswith("logical") else total
    return np.expand_dims(result, axes) if options.get("keepdims") else result[()]


def _product(left: np.ndarray, right: np.ndarray) -> object:
    """left @ right. Zeros are left out, so a sparse coupling costs only its entries."""
    if not (0 < left.ndim <= 2 and 0 < right.ndim <= 2 and left.shape[-1] == len(right)):
        raise FmcError(f"@ takes vectors and matrices that fit, not shapes {left.shape} and {right.shape}")

    def is_zero(node: Expr) -> bool:
        return isinstance(node, Expr) and node.op == "number" and not node.number

    def inner(row: list[Expr], column: list[Expr]) -> Expr:
        terms = [a * b for a, b in zip(row, column, strict=True) if not (is_zero(a) or is_zero(b))]
        return pairwise(operator.add, terms or [as_expr(0)])

    columns = np.atleast_2d(right.T).tolist()
    result = np.array([[inner(row, column) for column in columns] for row in np.atleast_2d(left).tolist()])
    return result.reshape(left.shape[:-1] + right.shape[1:])[()]
