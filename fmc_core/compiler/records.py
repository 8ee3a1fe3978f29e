"""Named records in compiled code: NamedTuples whose methods kernels can call."""

from collections.abc import Callable, Sequence

from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, Signature, infer_getattr
from numba.extending import lower_builtin

_methods: set[Callable[..., object]] = set()


def register_method(function: Callable[..., object]) -> None:
    """`record.function(...)` becomes `function(record, ...)`, which kernels must be able to call."""
    _methods.add(function)

    @lower_builtin((function, "method"), types.VarArg(types.Any))
    def call(
        context: BaseContext, builder: ir.IRBuilder, called: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        plain = context.typing_context.resolve_value_type(function)
        emit = context.get_function(plain, plain.get_call_type(context.typing_context, called.args, {}))
        context.add_linking_libs(getattr(emit, "libs", ()))
        return emit(builder, values)


def check_methods(record: object, protocol: type) -> None:
    """Numba would call a method that is missing or unmarked an unknown attribute, in a hundred lines."""
    for name in (name for name in vars(protocol) if not name.startswith("_")):
        if not isinstance(record, tuple) or getattr(type(record), name, None) not in _methods:
            raise TypeError(
                f"{type(record).__name__} is no {protocol.__name__.removesuffix('In')}: it must be a "
                f"NamedTuple with a method {name}(self, ...), marked @inlined or @subroutine"
            )


@infer_getattr
class _MethodLookup(AttributeTemplate):
    """Numba's own `overload_method` would give all named tuples the same method of each name."""

    key = types.BaseNamedTuple

    def generic_resolve(self, record: types.BaseNamedTuple, name: str) -> types.BoundFunction | None:
        function = getattr(record.instance_class, name, None)
        if function not in _methods:
            return None

        class Call(AbstractTemplate):
            key = (function, "method")

            def generic(self, given: Sequence[types.Type], named: dict[str, types.Type]) -> Signature | None:
                plain = self.context.resolve_value_type(function)
                signature = plain.get_call_type(self.context, (record, *given), named)
                return signature and signature.as_method()

        return types.BoundFunction(Call, record)
