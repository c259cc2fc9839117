"""A limit on the passes of a `while` loop, since nothing can interrupt compiled code."""

from typing import Any

import numba

from qcore.compiling.numba_internals import (
    Compiler,
    compiler_machinery,
    compute_cfg_from_blocks,
    ir,
    untyped_passes,
    with_definitions,
)

MOST_PASSES = 10_000_000
_MESSAGE = f"a while loop made {MOST_PASSES:,} passes without ending"


class LoopLimitError(RuntimeError):
    pass


@numba.njit  # type: ignore[untyped-decorator,unused-ignore]
def _count_pass(passes: int) -> int:
    if passes > MOST_PASSES:
        raise LoopLimitError(_MESSAGE)
    return passes + 1


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class _CountPasses(compiler_machinery.FunctionPass):  # type: ignore[misc]
    """Each loop has a counter, which starts from zero whenever the loop is entered."""

    _name = "qcore_count_passes"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        blocks = state.func_ir.blocks
        for loop in compute_cfg_from_blocks(blocks).loops().values():
            header, place = blocks[loop.header], blocks[loop.header].loc
            if any(header.find_exprs("iternext")):  # a `for` loop ends by itself
                continue
            passes, count = (
                header.scope.redefine(f"{name}_of_loop_{loop.header}", place)
                for name in ("$passes", "$count")
            )
            for entry in loop.entries:
                blocks[entry].insert_before_terminator(ir.Assign(ir.Const(0, place), passes, place))
            header.prepend(ir.Assign(ir.Expr.call(count, [passes], (), place), passes, place))
            header.prepend(ir.Assign(ir.Global("_count_pass", _count_pass, place), count, place))
        with_definitions(state.func_ir)
        return True


class LimitingCompiler(Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        pipelines = list(super().define_pipelines())
        for passes in pipelines:  # after inner functions are inlined, so that their loops count
            passes.add_pass_after(_CountPasses, untyped_passes.InlineClosureLikes)
            passes.finalize()
        return pipelines
