"""Compiles a kernel in two stages: to a template in LLVM once, and then to machine code for each map."""

import re
from collections.abc import Callable
from types import FunctionType
from typing import NamedTuple

from llvmlite import binding as llvm
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from fmc_core.compiler.cache import kept
from fmc_core.compiler.inline import InlineSystem
from fmc_core.compiler.lowering import Intrinsic, Values
from fmc_core.compiler.machine_code import ENTRY, address_of, optimise
from fmc_core.compiler.stubs import ANY_POINT, PREFIX

_POINT_IN_A_RECORD = re.compile(rf"[{{\[][^\n()]*{ANY_POINT}[^\n()]*[}}\]], ptr")


class Template(NamedTuple):
    name: str  # which tells its source and its types
    compile: Callable[[], CompileResult]


def entrance(template: Template) -> Callable[..., object]:
    """A function for Numba to compile, which calls the copy of the template at a given address."""

    @intrinsic
    def call_at(_: Context, address: types.Integer, arguments: types.BaseTuple) -> Intrinsic:
        called = template.compile().signature

        def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Values) -> ir.Value:
            kind = context.call_conv.get_function_type(called.return_type, called.args)
            function = builder.inttoptr(args[0], kind.as_pointer())
            given = cgutils.unpack_tuple(builder, args[1])
            status, result = context.call_conv.call_function(
                builder, function, called.return_type, called.args, given
            )
            with builder.if_then(status.is_error, likely=False):
                context.call_conv.return_status_propagate(builder, status)
            return result

        return called.return_type(address, arguments), emit

    # As a global, since Numba would file a closure under a key that differs in each process.
    return FunctionType(_enter.__code__, globals() | {"_call_at": call_at})


def _enter(address: int, arguments: tuple[object, ...]) -> object:
    return _call_at(address, arguments)  # type: ignore[name-defined]  # noqa: F821  # `entrance` supplies it


def specialised(template: Template, system: InlineSystem, fixed: int | None) -> int:
    """The address of the template's machine code for one map."""
    name = f"{template.name}_{system.digest[:20]}_{fixed}"
    return address_of(name, lambda: _filled_in(_text(template), name, system, fixed))


def _text(template: Template) -> str:
    return kept(f"{template.name}.ll", lambda: _simplified(template.compile()).encode()).decode()


def _simplified(compiled: CompileResult) -> str:
    """With all done that does not depend on the map."""
    module = compiled.library._get_module_for_linking().clone()
    entry = module.get_function(compiled.fndesc.llvm_func_name)
    entry.name, entry.linkage = ENTRY, "external"
    optimise(module, 1)
    text = str(module)
    if _POINT_IN_A_RECORD.search(text):  # whose layout would change with the point's size
        raise TypeError("a function that returns a point in a tuple must be @inlined, not a @subroutine")
    return text.replace(f"alloca {ANY_POINT}", f"alloca [{ANY_POINT.count} x double]")


def _filled_in(template: str, name: str, system: InlineSystem, fixed: int | None) -> llvm.ModuleRef:
    context = cpu_target.target_context
    stubs = context.create_module(name)
    system.define(stubs, set(re.findall(rf"^declare .*@{PREFIX}([\w.]+)", template, re.MULTILINE)), fixed)
    module = llvm.parse_assembly(template.replace(str(ANY_POINT), str(system.point.type)))
    module.link_in(llvm.parse_assembly(str(stubs)))
    return module
