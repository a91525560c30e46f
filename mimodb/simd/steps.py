"""Compiling the steps of kernels no further than they need.

Numba would optimise each step and make machine code of it, then do both again for every caller up to the kernel.
Only the kernel's code ever runs, so a step stops at LLVM's intermediate form. Numba would also compile a step anew
for each constant that it is called with, which inlining makes needless.
"""

from typing import Any

from llvmlite import binding
from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _StepLibrary(JITCodeLibrary):
    _final_module: Any

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        """Numba stores a pointer to the step's environment in a global, so that much has to be in memory."""
        whole = self._final_module
        environments = [str(each) for each in whole.global_variables if "NumbaEnv" in each.name]
        self._final_module = binding.parse_assembly("\n".join(environments))
        self._final_module.triple, self._final_module.data_layout = whole.triple, whole.data_layout
        super()._finalize_final_module()
        self._final_module = whole


class _ApartLibrary(_StepLibrary):
    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if not function.is_declaration:
                function.attributes.update(["noinline", "optsize"])
        super().add_ir_module(module)


class StepCompiler(Compiler):
    def define_pipelines(self) -> Any:
        library = _StepLibrary if self.state.flags.forceinline else _ApartLibrary
        self.state.library = library(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        return super().define_pipelines()


def without_literals(step: Any) -> Any:
    typed = step.get_call_template
    step.get_call_template = lambda args, keywords: typed(tuple(map(types.unliteral, args)), keywords)
    return step
