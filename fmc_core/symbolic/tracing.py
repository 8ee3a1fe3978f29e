"""Runs a user's function on symbols, down every branch, and explains what goes wrong."""

import traceback
from collections.abc import Callable
from pathlib import Path

from fmc_core.errors import FmcError
from fmc_core.symbolic.evaluation import double_constant
from fmc_core.symbolic.expression import Expr, apply, branch_chooser

MOST_PATHS = 512
_MOST_CHOICES = 200
_SUPPORTED = (
    "a map may use + - * / ** % @ abs, if/else, and the trigonometric and hyperbolic functions, exp, log, "
    "sqrt, hypot, floor, sign and where from fmc_core or numpy"
)


def trace(function: Callable[[], list[Expr]]) -> list[Expr]:
    """The function's results, with each `if` on a coordinate turned into a `select`."""
    paths = 0

    def explore(choices: list[bool]) -> list[Expr]:
        """Follows `choices`, then true branches; each further branch's false side is explored in turn."""
        nonlocal paths
        paths += 1
        asked: list[Expr] = []

        def choose(condition: Expr) -> bool:
            if condition.is_constant:
                return bool(double_constant(condition))
            asked.append(condition)
            if paths > MOST_PATHS or len(asked) > _MOST_CHOICES:
                raise FmcError(
                    "it branches on the coordinates too often; write where(condition, a, b) "
                    "in place of if, np.any for any, and % in place of while, and use the state as it "
                    "is, without np.array"
                )
            return choices[len(asked) - 1] if len(asked) <= len(choices) else True

        token = branch_chooser.set(choose)
        try:
            results = function()
        finally:
            branch_chooser.reset(token)
        for depth in reversed(range(len(choices), len(asked))):
            otherwise = explore([*choices, *[True] * (depth - len(choices)), False])
            results = [
                a if a is b else apply("select", asked[depth], a, b)
                for a, b in zip(results, otherwise, strict=True)
            ]
        return results

    return explore([])


def file_of(function: object) -> str:
    """Empty for a callable that has no source."""
    return getattr(getattr(function, "__code__", None), "co_filename", "")


def explain(error: BaseException, source_file: str, is_traced: bool = True) -> str:
    """One line: where in the user's file the error arose, what it was, and what to do."""
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == source_file]
    place = f"{Path(source_file).name} line {frames[-1].lineno}: " if frames else ""
    # NumPy hides our own message behind one of its own.
    cause = error.__cause__ if isinstance(error.__cause__, FmcError) else error
    text = " ".join(str(cause).split())
    if isinstance(cause, FmcError):
        return place + text
    if not is_traced:
        return f"{place}{type(cause).__name__}: {text}"
    if "arrays used as indices" in text:
        return f"{place}a condition on coordinates cannot pick elements; write where(condition, a, b)"
    if type(cause).__module__.startswith("numba"):
        return f"{place}a function that Numba compiles cannot be traced; its py_func may be"
    if "Expr" in text or "Pair" in text or "ufunc" in text:
        return f"{place}unsupported call ({text}); {_SUPPORTED}"
    if "values to unpack" in text:
        return f"{place}{text}; the state has one coordinate for each interval of the box"
    return f"{place}{type(cause).__name__}: {text}"
