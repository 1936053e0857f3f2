"""Numba's compiler, less the work whose results a kernel never uses. That halves the time that it takes.

Numba links every callee into a function, optimises the whole and turns it into machine code. It does that again at each
level of calls, although only the outermost machine code ever runs. Here an inner kernel stops at LLVM's own code.
"""

from typing import Any

import llvmlite.binding as llvm
from numba.core import codegen, compiler


class Pipeline(compiler.Compiler):
    def define_pipelines(self) -> Any:
        state = self.state
        library = _InnerLibrary if state.flags.no_cpython_wrapper else _Library
        state.library = library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        return super().define_pipelines()


class _Library(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """Numba would also set up its passes for every function that is merely declared."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)


class _InnerLibrary(_Library):
    _final_module: Any
    _shared_module: Any

    def _optimize_final_module(self) -> None:
        """Numba calls this once the callees are linked in. It then makes machine code of the final module."""
        self._shared_module = whole = self._final_module
        for function in whole.functions:
            if not function.is_declaration and function.linkage == llvm.Linkage.external:
                function.linkage = "linkonce_odr"  # Each caller takes a copy, and drops it if it is not used.
        # Numba stores a pointer in each function's "environment" variable, so those must still exist.
        kept = [f'@"{one.name}" = common global i8* null' for one in whole.global_variables if "NumbaEnv" in one.name]
        self._final_module = llvm.parse_assembly("\n".join([str(self._codegen._create_empty_module(self.name)), *kept]))
