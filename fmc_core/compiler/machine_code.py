"""Turns a module of LLVM into machine code for this processor, keeps it on disk, and loads it."""

from collections.abc import Callable
from functools import cache

from llvmlite import binding as llvm
from numba.core import config
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from fmc_core.compiler.cache import kept

ENTRY = "fmc_kernel"  # the one function of a module that is called from outside it
_addresses: dict[str, int] = {}


@global_compiler_lock
def address_of(name: str, make: Callable[[], llvm.ModuleRef]) -> int:
    """Of the entry of the module that `make` returns. The name must tell that module from any other."""
    if name not in _addresses:
        code = kept(f"{name}.o", lambda: _emitted(make(), name))
        engine = cpu_target.target_context.codegen()._engine._ee
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        _addresses[name] = engine.get_function_address(name)
    return _addresses[name]


def _emitted(module: llvm.ModuleRef, name: str) -> bytes:
    optimise(module, 2)
    module.get_function(ENTRY).name = name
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


def optimise(module: llvm.ModuleRef, level: int) -> None:
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != ENTRY:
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
