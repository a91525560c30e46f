"""A shorter compilation for steps, which are the compiled functions that only kernels call.

Numba would optimise each step and make machine code of it, then do both again for every caller up to the kernel. Only
the kernel's code ever runs, so a step stops at LLVM's intermediate representation. Numba would also compile a step anew
for each constant that it is called with, which inlining makes needless.
"""

from typing import Any

from llvmlite import binding
from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _StepLibrary(JITCodeLibrary):
    """A Numba code library that neither optimises its functions nor makes machine code of them."""

    _final_module: Any

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        """Finalise only the globals in which Numba stores a pointer to the step's environment, as they must exist."""
        full_module = self._final_module
        environments = [str(variable) for variable in full_module.global_variables if "NumbaEnv" in variable.name]
        self._final_module = binding.parse_assembly("\n".join(environments))
        self._final_module.triple, self._final_module.data_layout = full_module.triple, full_module.data_layout
        super()._finalize_final_module()
        self._final_module = full_module


class _OutOfLineLibrary(_StepLibrary):
    """The code library of a step that is never inlined, and is optimised for size so that its loops stay rolled."""

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if not function.is_declaration:
                function.attributes.update(["noinline", "optsize"])
        super().add_ir_module(module)


class StepCompiler(Compiler):
    """A Numba compiler that leaves a step as LLVM's intermediate representation, for kernels to link in."""

    def define_pipelines(self) -> Any:
        library = _StepLibrary if self.state.flags.forceinline else _OutOfLineLibrary
        self.state.library = library(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        return super().define_pipelines()


def without_literals(step: Any) -> Any:
    """Return the step, changed so that Numba compiles it once for each argument type, not for each constant."""
    original = step.get_call_template
    step.get_call_template = lambda args, keywords: original(tuple(map(types.unliteral, args)), keywords)
    return step
