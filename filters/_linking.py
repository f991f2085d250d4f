"""A numba compiler for helpers, which are only ever linked into kernels.

numba optimises every function and makes machine code of it, together with all that it calls. A helper five
calls deep is so compiled six times, and five of those are thrown away. This compiler leaves linking, optimising
and machine code to the kernel, which more than halves the time and the memory that compiling takes.

It rests on numba's internals. With a release that it has not been tried on, helpers are compiled the usual way.
"""

from typing import Any

import llvmlite.binding
import llvmlite.ir
import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

NUMBA_IS_KNOWN = (0, 61) <= numba.version_info.short <= (0, 68)  # both ends were tried

# These serve closures, comprehensions, array expressions and inlining on request. Helpers use none of them.
_NEEDLESS_PASSES = ("inline_closure_likes", "inline_overloads", "nopython_rewrites")


class _LinkOnlyLibrary(JITCodeLibrary):  # type: ignore[misc]
    """One helper's own code, as numba first wrote it."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        """Load nothing but the variable in which numba stores the function's environment."""
        stub = self._codegen._create_empty_module(self.name)
        for variable in self._final_module.global_variables:
            if "NumbaEnv" in variable.name:
                slot = llvmlite.ir.GlobalVariable(stub, llvmlite.ir.IntType(8).as_pointer(), variable.name)
                slot.linkage, slot.initializer = "common", llvmlite.ir.Constant(slot.value_type, None)
        self._codegen._add_module(llvmlite.binding.parse_assembly(str(stub)))
        self._codegen._engine.finalize_object()
        self._bitcode = self._final_module.as_bitcode()  # a small share of the module's size
        self._final_module.close()
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        """The helper with all that it calls, in a module that is dropped once the kernel has linked it."""
        linked = llvmlite.binding.parse_bitcode(self._bitcode)
        # The linker leaves out whatever nothing has called yet, so callers go first.
        for library in reversed(_callees_first(self, [])[:-1]):
            if isinstance(library, _LinkOnlyLibrary):
                linked.link_in(llvmlite.binding.parse_bitcode(library._bitcode))
            else:
                linked.link_in(library._get_module_for_linking(), preserve=True)
        for function in linked.functions:
            if not function.is_declaration and function.linkage == llvmlite.binding.Linkage.external:
                function.linkage = "linkonce_odr"  # two helpers may bring the same third
        return linked


def _callees_first(library: Any, order: list[Any]) -> list[Any]:
    if library not in order:
        for callee in library._linking_libraries if isinstance(library, _LinkOnlyLibrary) else ():
            _callees_first(callee, order)
        order.append(library)
    return order


class _LinkOnlyCompiler(Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        pipelines: list[Any] = super().define_pipelines()
        for pipeline in pipelines:
            pipeline.passes = [each for each in pipeline.passes if each[0].name() not in _NEEDLESS_PASSES]
        return pipelines

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _LinkOnlyLibrary(self.state.targetctx.codegen(), function.__qualname__)
        # The annotation holds the whole intermediate code, and is only there for a person to inspect.
        return super().compile_extra(function)._replace(type_annotation=None)


HELPER_OPTIONS: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
if NUMBA_IS_KNOWN:
    HELPER_OPTIONS["pipeline_class"] = _LinkOnlyCompiler
