"""Compiles a kernel in two stages: to a template in LLVM once, and then to machine code for each map."""

import re
from collections.abc import Callable
from functools import cache
from types import FunctionType
from typing import NamedTuple

from llvmlite import binding as llvm
from llvmlite import ir
from numba import types
from numba.core import cgutils, config
from numba.core.base import BaseContext
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from fmc_core.compiler.cache import kept
from fmc_core.compiler.inline import InlineSystem
from fmc_core.compiler.lowering import Intrinsic, Values
from fmc_core.compiler.stubs import ANY_POINT, PREFIX

_ENTRY = "fmc_kernel"
_POINT_IN_A_RECORD = re.compile(rf"[{{\[][^\n()]*{ANY_POINT}[^\n()]*[}}\]], ptr")
_addresses: dict[str, int] = {}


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


@global_compiler_lock
def specialised(template: Template, system: InlineSystem, fixed: int | None) -> int:
    """The address of the template's machine code for one map."""
    name = f"{template.name}_{system.digest[:20]}_{fixed}"
    if name not in _addresses:
        code = kept(f"{name}.o", lambda: _machine_code(_text(template), name, system, fixed))
        engine = cpu_target.target_context.codegen()._engine._ee
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        _addresses[name] = engine.get_function_address(name)
    return _addresses[name]


def _text(template: Template) -> str:
    return kept(f"{template.name}.ll", lambda: _simplified(template.compile()).encode()).decode()


def _simplified(compiled: CompileResult) -> str:
    """With all done that does not depend on the map."""
    module = compiled.library._get_module_for_linking().clone()
    entry = module.get_function(compiled.fndesc.llvm_func_name)
    entry.name, entry.linkage = _ENTRY, "external"
    _optimise(module, 1)
    text = str(module)
    if _POINT_IN_A_RECORD.search(text):  # whose layout would change with the point's size
        raise TypeError("a function that returns a point in a tuple must be @inlined, not a @subroutine")
    return text.replace(f"alloca {ANY_POINT}", f"alloca [{ANY_POINT.count} x double]")


def _machine_code(template: str, name: str, system: InlineSystem, fixed: int | None) -> bytes:
    context = cpu_target.target_context
    stubs = context.create_module(name)
    system.define(stubs, set(re.findall(rf"^declare .*@{PREFIX}([\w.]+)", template, re.MULTILINE)), fixed)
    module = llvm.parse_assembly(template.replace(str(ANY_POINT), str(system.point.type)))
    module.link_in(llvm.parse_assembly(str(stubs)))
    _optimise(module, 2)
    module.get_function(_ENTRY).name = name
    code: bytes = _target_machine().emit_object(module)
    return code


@cache
def _target_machine() -> llvm.TargetMachine:
    """Numba's, but without the parts of AVX-512 that have the instructions VPMOV*2M. LLVM 22 rewrites those
    to one that cannot name the upper 16 registers, and so reads a wrong one (its issue 191304)."""
    options: dict[str, object] = {"opt": config.OPT}
    cpu_target.target_context.codegen()._customize_tm_options(options)
    target = llvm.Target.from_triple(llvm.get_process_triple())
    if target.name.startswith("x86"):
        options["features"] = f"{options['features']},-avx512dq,-avx512bw".lstrip(",")
    return target.create_target_machine(**options)


def _optimise(module: llvm.ModuleRef, level: int) -> None:
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != _ENTRY:
            value.linkage = "internal"
    options = llvm.create_pipeline_tuning_options(speed_level=level)
    options.loop_vectorization = False  # points are vectors already
    options.loop_unrolling = level > 1
    passes = llvm.create_pass_builder(_target_machine(), options)
    inlining = llvm.create_new_module_pass_manager()
    inlining.add_always_inliner_pass()  # first, or points that functions return would be left in memory
    inlining.run(module, passes)
    passes = llvm.create_pass_builder(_target_machine(), options)
    passes.getModulePassManager().run(module, passes)
