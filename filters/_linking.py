"""A numba compiler for helpers, which are only ever linked into kernels.

numba optimises every function and makes machine code of it, together with all that it calls. A helper five
calls deep is so compiled six times, and five of those are thrown away. This compiler leaves both jobs to the
kernel, which more than halves the time and the memory that compiling takes.

It rests on numba's internals. With a release that it has not been tried on, helpers are compiled the usual way.
"""

from typing import Any

import llvmlite.binding
import llvmlite.ir
import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_TRIED = (0, 61) <= numba.version_info.short <= (0, 68)


class _LinkOnlyLibrary(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        """The kernel's optimisation covers it."""

    def _finalize_final_module(self) -> None:
        """Load nothing but the variables in which numba stores each function's environment."""
        stub = self._codegen._create_empty_module(self.name)
        for variable in self._final_module.global_variables:
            if "NumbaEnv" in variable.name:
                slot = llvmlite.ir.GlobalVariable(stub, llvmlite.ir.IntType(8).as_pointer(), variable.name)
                slot.linkage, slot.initializer = "common", llvmlite.ir.Constant(slot.value_type, None)
        self._finalize_dynamic_globals()
        self._codegen._add_module(llvmlite.binding.parse_assembly(str(stub)))
        self._codegen._engine.finalize_object()
        self._finalized = True


class _LinkOnlyCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _LinkOnlyLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


HELPER_OPTIONS: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
if _TRIED:
    HELPER_OPTIONS["pipeline_class"] = _LinkOnlyCompiler
