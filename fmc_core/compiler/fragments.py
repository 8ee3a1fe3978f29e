"""Compiles the functions that only kernels call.

Numba would optimise each and turn it into machine code, and then do both again in every caller.
"""

from types import SimpleNamespace

from llvmlite import binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_machinery import PassManager


class _Fragment(JITCodeLibrary):
    """Code that is linked into kernels, and never runs on its own."""

    # Numba would store the address of a Python environment in the machine code.
    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_functions(self, module: llvm.ModuleRef) -> None:
        """Only as much as makes the code small to copy."""
        module.data_layout = self._codegen._data_layout
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.run(module, self._codegen._pass_builder())

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class FragmentCompiler(Compiler):
    def define_pipelines(self) -> list[PassManager]:
        self.state.library = _Fragment(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        return super().define_pipelines()


# Reference counting would cost more than a whole step, so kernels allocate nothing.
OPTIONS = {
    "_nrt": False,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "pipeline_class": FragmentCompiler,
}
