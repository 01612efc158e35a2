"""Compiles a function that only kernels call no further than to LLVM's intermediate code.

numba optimises each function with all its callees and makes machine code of it, and does so
again in every caller. A helper's own machine code is never run, so this leaves both steps to the
kernel, which halves the time to compile. It replaces private steps of numba's, and so is used
only on the releases that it was tested with.
"""

from typing import Any

import llvmlite.binding as llvm
import numba
from llvmlite import ir
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_TESTED = ((0, 68),)
_ENVIRONMENT = "_ZN08NumbaEnv"


class _HelperLibrary(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """Run only the passes that make the code much shorter, since it is copied many times."""
        module.data_layout = self.codegen._data_layout
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.add_instruction_combine_pass()
        options = llvm.create_pipeline_tuning_options()
        passes.run(module, llvm.create_pass_builder(self.codegen._tm, options))

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        """Give the engine only the variables in which numba stores each function's environment."""
        self._finalize_dynamic_globals()
        variables = ir.Module(self.name)
        for each in self._final_module.global_variables:
            if each.name.startswith(_ENVIRONMENT):
                variable = ir.GlobalVariable(variables, ir.IntType(8).as_pointer(), each.name)
                variable.linkage, variable.initializer = "common", variable.value_type(None)
        self.codegen._add_module(llvm.parse_assembly(str(variables)))
        self.codegen._engine.finalize_object()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _HelperCompiler(Compiler):
    def define_pipelines(self) -> Any:
        codegen, name = self.state.targetctx.codegen(), self.state.func_id.func_qualname
        self.state.library = _HelperLibrary(codegen, name)
        return super().define_pipelines()


HELPER_COMPILER = _HelperCompiler if numba.version_info.short in _TESTED else Compiler
