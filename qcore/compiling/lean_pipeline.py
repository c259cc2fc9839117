"""A shorter way through Numba's compiler, for our own loops over scalars, arrays and records."""

from typing import Any

from qcore.compiling.lean_lowering import LeanLower, scalar_signature
from qcore.compiling.numba_internals import (
    IS_TESTED_NUMBA,
    Compiler,
    LinkOnlyLibrary,
    compiler_machinery,
    reconstruct_ssa,
    typed_passes,
    untyped_passes,
    with_definitions,
    without_phis,
)

_operator_signatures: dict[Any, Any] = {}


class _Typing:
    """Numba's typing context, with a memory: it tries every rule for each call, in every sweep."""

    def __init__(self, context: Any) -> None:
        self._context = context
        # A function may be built for the flags of its caller, so that is not shared.
        self._function_signatures: dict[Any, Any] = {}

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, kinds: Any, keywords: Any) -> Any:
        if keywords:
            return self._context.resolve_function_type(function, kinds, keywords)
        name = getattr(function, "typing_key", function)
        if signature := scalar_signature(self._context, name, kinds):
            return signature
        is_operator = getattr(name, "__module__", None) == "_operator" or isinstance(name, str)
        known = _operator_signatures if is_operator else self._function_signatures
        if (key := (function, *kinds)) not in known:
            known[key] = self._context.resolve_function_type(function, kinds, keywords)
        return known[key]


class _Lowering(typed_passes.NativeLowering):  # type: ignore[misc]
    lowering_class = LeanLower


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class _EveryStep(compiler_machinery.LoweringPass):  # type: ignore[misc]
    """One pass, since Numba analyses the whole function again between any two."""

    _name = "qcore_lean"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        untyped_passes.TranslateByteCode().run_pass(state)
        untyped_passes.FixupArgs().run_pass(state)
        untyped_passes.GenericRewrites().run_pass(state)
        state.func_ir = with_definitions(reconstruct_ssa(state.func_ir))
        context, state.typingctx = state.typingctx, _Typing(state.typingctx)
        typed_passes.NopythonTypeInference().run_pass(state)
        state.typingctx = context
        state.func_ir = with_definitions(without_phis(state.func_ir))
        if state.flags.nrt:  # marks where each reference is released
            typed_passes.IRLegalization().run_pass(state)
        state.type_annotation = None
        for step in (_Lowering, typed_passes.NoPythonBackend):
            step().run_pass(state)
        return True


class LeanCompiler(Compiler):  # type: ignore[misc]
    """It has no passes for closures, comprehensions, `with`, or fusing array expressions."""

    def define_pipelines(self) -> list[Any]:
        if not IS_TESTED_NUMBA:  # the long way gives the same results, and presumes less
            return list(super().define_pipelines())
        passes = compiler_machinery.PassManager("lean")
        passes.add_pass(_EveryStep)
        passes.finalize()
        return [passes]


class LinkOnlyCompiler(LeanCompiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = LinkOnlyLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)
