"""Optimise each kernel once, whole, rather than each routine again for every caller above it.

Numba optimises and emits a function together with a copy of all that it calls, so the deepest
routine of a search would be compiled eight times. Routines are never run alone, and so stay as
plain IR until a kernel links them. This reaches into Numba: on a version that it was not tried on
it stands aside, and the first start is only slower.
"""

from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core import codegen, compiler

from variegate.core.compiled.bounds import IS_CHECKED, add_checks

_IS_TRIED = numba.version_info.short in ((0, 68),)


class _RoutineLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def add_ir_module(self, module: Any) -> None:
        # One huge function would be slow to optimise, and would show nothing in a profile.
        for function in module.functions:
            if not function.is_declaration and "alwaysinline" not in function.attributes:
                function.attributes.add(
                    "noinline" if "variegate" in function.name else "inlinehint"
                )
        super().add_ir_module(module)

    def finalize(self) -> None:
        # Numba stores a pointer to the function's environment, which so needs a place in memory.
        names = (variable.name for variable in self._final_module.global_variables)
        places = (f'@"{name}" = common global ptr null' for name in names if "NumbaEnv" in name)
        self._codegen._add_module(llvm.parse_assembly("\n".join(places)))
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _KernelLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    _linking_libraries: list[Any]
    _optimize_functions = _RoutineLibrary._optimize_functions

    def finalize(self) -> None:
        callees = list(dict.fromkeys(self._linking_libraries))
        for callee in callees:  # It grows, each callee after a caller, as the linker needs.
            if isinstance(callee, _RoutineLibrary):
                callees += dict.fromkeys(callee._linking_libraries)
        # Keep each library's last place, which is after all of its callers.
        self._linking_libraries = list(dict.fromkeys(reversed(callees)))[::-1]
        super().finalize()

    def _optimize_final_module(self) -> None:
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


def _pipeline(library: Any) -> type:
    class Library(library if _IS_TRIED else codegen.JITCodeLibrary):  # type: ignore[misc]
        def add_ir_module(self, module: Any) -> None:
            if IS_CHECKED:
                add_checks(module, self._codegen.target_data)
            super().add_ir_module(module)

    class Pipeline(compiler.Compiler):  # type: ignore[misc]
        def compile_extra(self, function: Any) -> Any:
            self.state.library = Library(self.state.targetctx.codegen(), function.__qualname__)
            self.state.library.enable_object_caching()
            return super().compile_extra(function)

    return Pipeline if _IS_TRIED or IS_CHECKED else compiler.Compiler


ROUTINE_PIPELINE, KERNEL_PIPELINE = _pipeline(_RoutineLibrary), _pipeline(_KernelLibrary)
