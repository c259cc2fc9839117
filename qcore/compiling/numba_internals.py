"""Every name of Numba's that it does not promise to keep. Nothing else imports `numba.core`."""

import contextlib
import operator
import pickle
from collections.abc import Iterator
from typing import Any

import numba
from llvmlite import binding

__all__ = [
    "AbstractTemplate",
    "Assign",
    "AttributeTemplate",
    "CPUDispatcher",
    "Compiler",
    "Lower",
    "cgutils",
    "compiler_machinery",
    "compute_cfg_from_blocks",
    "config",
    "cpu_target",
    "global_compiler_lock",
    "infer_getattr",
    "infer_global",
    "ir",
    "lower_builtin",
    "lower_getattr_generic",
    "lower_setattr_generic",
    "reconstruct_ssa",
    "typed_passes",
    "untyped_passes",
]

try:
    from numba.core import (
        callconv,
        cgutils,
        codegen,
        compiler,
        compiler_machinery,
        config,
        ir,
        serialize,
        typed_passes,
        untyped_passes,
    )
    from numba.core.analysis import compute_cfg_from_blocks
    from numba.core.compiler import Compiler
    from numba.core.compiler_lock import global_compiler_lock
    from numba.core.imputils import lower_builtin, lower_getattr_generic, lower_setattr_generic
    from numba.core.ir import Assign
    from numba.core.ir_utils import build_definitions
    from numba.core.lowering import Lower
    from numba.core.registry import CPUDispatcher, cpu_target
    from numba.core.ssa import reconstruct_ssa
    from numba.core.typing.templates import (
        AbstractTemplate,
        AttributeTemplate,
        infer_getattr,
        infer_global,
    )

    # What is used later is looked up now, so that its loss is not met in the middle of a compile.
    operator.attrgetter("_rebuild", "_reduce")(compiler.CompileResult)
    operator.attrgetter("_numba_type_", "get_call_template")(CPUDispatcher)
    operator.attrgetter("CPUCallConv._get_return_status", "excinfo_ptr_t", "RETCODE_USEREXC")(
        callconv
    )
    operator.attrgetter(
        "_optimize_functions",
        "_optimize_final_module",
        "_finalize_dynamic_globals",
        "_get_module_for_linking",
    )(codegen.JITCodeLibrary)
    operator.attrgetter("_StructProxy._getvalue")(cgutils)
    operator.attrgetter("options._nrt")(cpu_target)
except (ImportError, AttributeError) as error:
    raise ImportError(
        f"qcore does not work with Numba {numba.__version__}, which lacks a part that it needs "
        f"({error}). Upgrade qcore, or install a Numba that it is known to work with: "
        "pip install 'numba>=0.61.2,<0.69'"
    ) from error


IS_TESTED_NUMBA = numba.version_info.short < (0, 69)
JIT_IS_DISABLED = bool(vars(config)["DISABLE_JIT"])  # by the user, with NUMBA_DISABLE_JIT


class LinkOnlyLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Code that only other code calls. Each caller links a copy, which it optimises and emits.

    Numba would do both for this copy too, and so once more for every level of calls.
    """

    _final_module: Any

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        whole = self._shared_module = self._final_module
        for function in whole.functions:
            if not function.is_declaration and function.linkage == binding.Linkage.external:
                function.linkage = "linkonce_odr"
        # All that is emitted is the places where Numba notes each function's environment.
        places = (str(v) for v in whole.global_variables if v.linkage == binding.Linkage.common)
        empty = str(self._codegen._create_empty_module(self.name))
        self._final_module = binding.parse_assembly("\n".join([empty, *places]))


def with_definitions(function: Any) -> Any:
    function._definitions = build_definitions(function.blocks)
    return function


def definitions_of(function: Any, variable: str) -> list[Any]:
    return list(function._definitions[variable])


def without_phis(function: Any) -> Any:
    return typed_passes.PreLowerStripPhis()._strip_phi_nodes(function)


def keep_in_register(lowering: Any, variable: str) -> None:
    lowering._singly_assigned_vars.add(variable)


def use_cache(dispatcher: Any, cache: Any) -> None:
    dispatcher._cache = cache


def dump_build(result: Any) -> bytes:
    return bytes(serialize.dumps(result._reduce()))


def load_build(context: Any, payload: bytes) -> Any:
    return compiler.CompileResult._rebuild(context, *pickle.loads(payload))


def type_of_function(function: Any) -> Any:
    return function._numba_type_


def value_of_struct(proxy: Any) -> Any:
    return proxy._getvalue()


def status_of_exception(context: Any, builder: Any, address: Any) -> tuple[Any, Any]:
    """The pointer to a caught exception, and the status with which a function raises it again."""
    exception = builder.inttoptr(address, callconv.excinfo_ptr_t)
    status = context.call_conv._get_return_status(builder, callconv.RETCODE_USEREXC, exception)
    return exception, status


@contextlib.contextmanager
def jit_enabled() -> Iterator[None]:
    """The engine has no Python form, and with NUMBA_DISABLE_JIT Numba's own library cannot link."""
    with global_compiler_lock:
        before = vars(config)["DISABLE_JIT"]
        vars(config)["DISABLE_JIT"] = False
        try:
            yield
        finally:
            vars(config)["DISABLE_JIT"] = before
