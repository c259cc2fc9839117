"""The operations that mix a whole vector: convolution and the Fourier transform.

Each is a function of (out, a, b) that is written for its sizes, and called once for the values and
once for each derivative.
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from llvmlite import ir

from qcore.expressions.loops.program import PADDING
from qcore.expressions.tracing.tape import radices
from qcore.kernels._lanes import FLOAT, WORD, Lanes, declare, widened

Pair = tuple[Any, Any]  # a complex number's parts

_BLOCK = 32  # results of a convolution that are kept in registers
_MANY_TAPS, _GROUP = 32, 4  # with so many, taps four apart are taken together, and share loads
_MARGIN = _BLOCK + 4 * _GROUP


class _Writer:
    def __init__(self, function: Any) -> None:
        self.builder = ir.IRBuilder(function.append_basic_block())

    def word(self, number: Any) -> Lanes:
        return number if isinstance(number, Lanes) else Lanes(self.builder, WORD(number))

    def _at(self, array: Any, index: Any, width: int) -> Any:
        address = self.builder.gep(array, [self.word(index).value])
        return self.builder.bitcast(address, widened(FLOAT, width).as_pointer())

    def read(self, array: Any, index: Any, width: int = 1) -> Lanes:
        return Lanes(self.builder, self.builder.load(self._at(array, index, width), align=8))

    def write(self, array: Any, index: Any, value: Lanes) -> None:
        self.builder.store(value.value, self._at(array, index, value.width), 8)

    def scratch(self, size: int) -> Any:
        with self.builder.goto_entry_block():
            self.builder.position_at_start(self.builder.block)
            cells = self.builder.alloca(FLOAT, size)
        cells.align = 32
        return cells

    def padded_copy(self, source: Any, size: int, before: int, total: int) -> Any:
        """With zeros on either side."""
        cells = self.scratch(total)
        for first, last in ((0, before), (before + size, total)):
            with self.counting(first, last) as i:
                self.write(cells, i, Lanes(self.builder, FLOAT(0.0)))
        with self.counting(0, size) as i:
            self.write(cells, i + before, self.read(source, i))
        return cells

    @contextlib.contextmanager
    def counting(self, first: Any, last: Any, step: int = 1) -> Iterator[Lanes]:
        builder, before = self.builder, self.builder.block
        test, body, after = (builder.append_basic_block() for _ in range(3))
        builder.branch(test)
        builder.position_at_end(test)
        count = Lanes(builder, builder.phi(WORD))
        count.value.add_incoming(self.word(first).value, before)
        builder.cbranch((count < last).value, body, after)
        builder.position_at_end(body)
        yield count
        count.value.add_incoming((count + step).value, builder.block)
        builder.branch(test)
        builder.position_at_end(after)


def _convolve(w: _Writer, out: Any, a: Any, b: Any, sizes: tuple[int, ...], adds: bool) -> None:
    """out[i] = the sum over k of a[first + i - k] b[k]."""
    n, taps, first, count = sizes
    group = _GROUP if taps >= _MANY_TAPS else 1
    signal = w.padded_copy(a, n, _MARGIN, n + 2 * _MARGIN)
    kernel = w.padded_copy(b, taps, 0, taps + 4 * group)
    totals = w.scratch(_BLOCK)

    def block(start: Lanes, vectors: int) -> None:
        zero, place = Lanes(w.builder, FLOAT(0.0)).spread(4), start + first
        for v in range(vectors):
            w.write(totals, 4 * v, w.read(out, start + 4 * v, 4) if adds else zero)
        lowest, highest = place - (n - 1), place + 4 * vectors
        lowest = (lowest > 0).choose(lowest, w.word(0))
        highest = (highest < taps).choose(highest, w.word(taps))
        with w.counting(lowest, highest, 4 * group) as base, w.counting(base, base + 4) as k:
            weights = [w.read(kernel, k + 4 * g).spread(4) for g in range(group)]
            sums = [w.read(totals, 4 * v, 4) for v in range(vectors)]
            for shift in range(1 - group, vectors):
                values = w.read(signal, place - k + (_MARGIN + 4 * shift), 4)
                for g, weight in enumerate(weights):
                    if 0 <= shift + g < vectors:
                        sums[shift + g] = values.fma(weight, sums[shift + g])
            for v, total in enumerate(sums):
                w.write(totals, 4 * v, total)
        for v in range(vectors):
            w.write(out, start + 4 * v, w.read(totals, 4 * v, 4))

    whole, rest = divmod(-(-count // PADDING) * PADDING, _BLOCK)
    with w.counting(0, whole * _BLOCK, _BLOCK) as start:
        block(start, _BLOCK // 4)
    if rest:
        block(w.word(whole * _BLOCK), rest // 4)


def _times(z: Pair, re: Any, im: Any) -> Pair:
    return z[0].fma(re, -(z[1] * im)), z[0].fma(im, z[1] * re)


def _butterfly(values: list[Pair]) -> list[Pair]:
    """The transform of a few numbers."""
    size = len(values)
    if size == 2:
        (a, b), (c, d) = values
        return [(a + c, b + d), (a - c, b - d)]
    if size == 4:
        even, odd = _butterfly(values[::2]), _butterfly(values[1::2])
        first, second = (
            _butterfly([even[0], odd[0]]),
            _butterfly([even[1], (odd[1][1], -odd[1][0])]),
        )
        return [first[0], second[0], first[1], second[1]]
    results = []
    for j in range(size):
        re, im = values[0]
        for k in range(1, size):
            turn = np.exp(-2j * np.pi * (j * k % size) / size)
            term = _times(values[k], turn.real, turn.imag) if j else values[k]
            re, im = re + term[0], im + term[1]
        results.append((re, im))
    return results


def _table(module: Any, values: Any) -> Any:
    content = bytearray(np.ascontiguousarray(values, np.float64).tobytes())
    kind = ir.ArrayType(ir.IntType(8), len(content))
    table = ir.GlobalVariable(module, kind, module.get_unique_name("turns"))
    table.initializer, table.global_constant = kind(content), True
    table.linkage, table.align = "internal", 32
    return table.bitcast(FLOAT.as_pointer())


def _fourier(w: _Writer, out: Any, re: Any, im: Any, sizes: tuple[int, ...], adds: bool) -> None:
    """Stockham's self-sorting transform of re + i im, padded with zeros: real parts, then the rest.

    A stage reads its inputs in order, so it vectorises whatever its stride.
    """
    n, stride = sizes[3] // 2, 1
    given = zip((re, im), sizes[:2], strict=True)
    source = [part if size == n else w.padded_copy(part, size, 0, n) for part, size in given]
    spare, stages = w.scratch(2 * n), radices(n)
    for stage, radix in enumerate(stages):
        whole = out if (len(stages) - stage) % 2 else spare
        target, each = [whole, w.builder.gep(whole, [WORD(n)])], n // radix
        width = next(width for width in (4, 2, 1) if each % width == 0)
        angles = np.outer(np.arange(1, radix), np.arange(each) // stride * stride) * (
            -2 * np.pi / n
        )
        turns = _table(w.builder.module, np.stack([np.cos(angles), np.sin(angles)], axis=1))
        with w.counting(0, each, width) as t:
            inputs = [[w.read(part, t + k * each, width) for part in source] for k in range(radix)]
            for j, result in enumerate(_butterfly([(a, b) for a, b in inputs])):
                if j and stride < each:
                    rows = (2 * j - 2, 2 * j - 1)
                    result = _times(result, *(w.read(turns, t + k * each, width) for k in rows))
                for part, value in zip(target, result, strict=True):
                    for lane, one in enumerate(value.split() if stride % width else [value]):
                        within = t.holding(w.builder.urem((t + lane).value, WORD(stride)))
                        w.write(part, (t + lane - within) * radix + within + j * stride, one)
        source, stride = target, stride * radix


_ROUTINES: dict[str, Callable[..., None]] = {"convolve": _convolve, "fourier": _fourier}


def call_routine(
    builder: Any, name: str, pointers: list[Any], sizes: tuple[int, ...], *, adds: bool
) -> None:
    """`sizes` are those of a and b, the first result that is wanted, and how many are."""
    label = ".".join(map(str, (name, *sizes, adds)))
    function = declare(builder.module, label, ir.VoidType(), [FLOAT.as_pointer()] * 3)
    if not function.blocks:
        function.linkage = "internal"
        function.attributes.add("noinline")
        function.args[0].add_attribute("noalias")
        writer = _Writer(function)
        _ROUTINES[name](writer, *function.args, sizes, adds)
        writer.builder.ret_void()
    builder.call(function, pointers)
