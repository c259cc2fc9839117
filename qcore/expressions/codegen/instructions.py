"""Each operation of the graph as instructions on `Lanes`."""

import ctypes
import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import binding, ir

from qcore.expressions.codegen import bessel, faddeeva, gamma
from qcore.expressions.graph.nodes import Node, NotTraceableError
from qcore.expressions.graph.operations import SPECIAL
from qcore.kernels import _elementary
from qcore.kernels._elementary import LEAST_NORMAL, NEAR
from qcore.kernels._lanes import FLOAT, TRUTH, WORD, Lanes, declare, joined, rarely, widened

_C_INT = ir.IntType(32)
# 2**f, for |f| <= 1/2
_POWER_OF_TWO = (1.0, 0.6931471806, 0.2402234904, 0.05550381014, 0.009666368515, 0.001338130254)
_IN_C = {"**": "pow", "power": "pow"}


def _rough_exp(a: Lanes) -> Lanes:
    """2**n 2**f, with n put straight into the exponent's bits. It never overflows."""
    power = a * (1.0 / math.log(2.0))
    power = (power > 1000.0).choose(1000.0, power)  # in this order, NaN passes through
    power = (power < -1023.0).choose(-1023.0, power)
    rounded = power + (_elementary.ROUNDER + _elementary.BIAS)
    fraction = power - (rounded - (_elementary.ROUNDER + _elementary.BIAS))
    result: Lanes = fraction.polynomial(_POWER_OF_TWO) * (rounded.bits() << 52).floats()
    return result


def _usual_exp(a: Lanes) -> Any:
    """With the bits of `exp`, where the result is a normal number or zero."""
    series, rounded = _elementary.exp_and_exponent(a)
    return (a < _elementary.VANISHES).choose(0.0, (series.bits() + (rounded.bits() << 52)).floats())


def _is_usual_exponent(a: Lanes) -> Any:
    return (abs(a) < 700.0) | (a < _elementary.VANISHES)


def _exp(a: Lanes) -> Lanes:
    return rarely(~_is_usual_exponent(a), lambda: _elementary.exp(a), _usual_exp(a))


def _tanh(a: Lanes) -> Lanes:
    grown = _elementary.expm1(2.0 * (abs(a) > 20.0).choose(20.0, abs(a)))
    return Lanes.intrinsic(grown / (grown + 2.0), "copysign", a)


def _sinh(a: Lanes) -> Lanes:
    grown = _elementary.expm1(abs(a))
    return Lanes.intrinsic(0.5 * grown * (1.0 + 1.0 / (grown + 1.0)), "copysign", a)


def _cosh(a: Lanes) -> Any:
    grown = _elementary.exp(abs(a))
    return 0.5 * grown + 0.5 / grown


def _log1p(a: Lanes) -> Any:
    whole = a + 1.0
    return _elementary.log_normal_range(whole) + (a - (whole - 1.0)) / whole


def _atan2(y: Lanes, x: Lanes) -> Lanes:
    """The angle is brought within π/16 of a multiple of π/8, where the series is short."""
    is_steep = abs(y) > abs(x)
    small, large = is_steep.choose(abs(x), abs(y)), is_steep.choose(abs(y), abs(x))
    centre, tangent = y.like(0.0), y.like(0.0)
    for eighths in (1, 2):
        is_past = small > large * math.tan((2 * eighths - 1) * math.pi / 16)
        centre = is_past.choose(eighths * math.pi / 8, centre)
        tangent = is_past.choose(math.tan(eighths * math.pi / 8), tangent)
    z = (-tangent).fma(large, small) / tangent.fma(small, large)
    square = z * z
    series = square.polynomial([(-1) ** k / (2 * k + 1) for k in range(1, 12)])
    angle = centre + (z * square).fma(series, z)
    angle = is_steep.choose(0.5 * math.pi - angle, angle)
    return Lanes.intrinsic((x < 0.0).choose(math.pi - angle, angle), "copysign", y)


def _convert(a: Lanes, how: str, element: Any) -> Lanes:
    return a.holding(getattr(a.builder, how)(a.value, widened(element, a.width)))


def _to_integer(a: Lanes) -> Lanes:
    if a.element == TRUTH:
        return _convert(a, "zext", WORD)
    return _convert((abs(a) < 2.0**63).choose(a, -(2.0**63)), "fptosi", WORD)


def _divmod(a: Lanes, b: Lanes) -> tuple[Lanes, Lanes]:
    """As NumPy's, which gives zeros for a divisor of zero. The processor would trap."""
    is_zero, is_flip = b.equals(0), b.equals(-1)
    safe = (is_zero | is_flip).choose(b.like(1), b)
    whole = a.holding(a.builder.sdiv(a.value, safe.value))
    rest = a - whole * safe
    is_past = ~rest.equals(0) & ((rest ^ safe) < 0)
    whole = is_flip.choose(0 - whole, is_past.choose(whole - 1, whole))
    return is_zero.choose(0, whole), is_past.choose(rest + safe, rest)


def _shift(how: str) -> Callable[[Lanes, Lanes], Lanes]:
    def apply(a: Lanes, b: Lanes) -> Any:
        is_usual = (b >= 0) & (b < 64)
        moved = a.holding(getattr(a.builder, how)(a.value, is_usual.choose(b, 63).value))
        return is_usual.choose(moved, 0) if how == "shl" else moved

    return apply


_PLAIN: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "neg": operator.neg,
    "abs": abs,
    **{
        name: functools.partial(lambda n, a, *b: a.intrinsic(n, *b), name)
        for name in "sqrt floor rint copysign fma".split()
    },
    "sign": lambda a: (a > 0.0).choose(1.0, (a < 0.0).choose(-1.0, abs(a))),
    "min": lambda a, b: ((a < b) | ~a.equals(a)).choose(a, b),
    "max": lambda a, b: ((a > b) | ~a.equals(a)).choose(a, b),
    "<": operator.lt,
    "<=": operator.le,
    "==": Lanes.equals,
    "and": operator.and_,
    "or": operator.or_,
    "xor": operator.xor,
    "where": Lanes.choose,
    "nan_to_zero": lambda a: a.equals(a).choose(a, 0.0),
    "int": _to_integer,
    "bits": Lanes.bits,
}
_ON_TRUTHS = _PLAIN | {
    "not": operator.invert,
    "min": operator.and_,
    "max": operator.or_,
    "float": lambda a: a.choose(1.0, 0.0),
}
_ON_WORDS = _PLAIN | {
    "abs": lambda a: (a < 0).choose(0 - a, a),
    "sign": lambda a: (a > 0).choose(a.like(1), (a < 0).choose(a.like(-1), a)),
    "not": lambda a: a ^ -1,
    "//": lambda a, b: _divmod(a, b)[0],
    "%": lambda a, b: _divmod(a, b)[1],
    "<<": _shift("shl"),
    ">>": _shift("ashr"),
    "float": lambda a: _convert(a, "sitofp", FLOAT),
}


def _is_normal(a: Lanes) -> Any:
    return (a >= LEAST_NORMAL) & (a < math.inf)


def _is_near(a: Lanes) -> Any:
    return abs(a) <= NEAR


def _is_moderate(a: Lanes, b: Lanes) -> Any:
    size = abs(a) + abs(b)
    return (size > 1e-140) & (size < 1e140)


Formula = tuple[Callable[..., Any], Callable[..., Any] | None]
# Each formula in vector arithmetic, with where it holds, if not everywhere. C does the rest.
_VECTORISED: dict[str, Formula] = {
    "exp": (_exp, None),
    "expm1": (_elementary.expm1, None),
    "tanh": (_tanh, None),
    "sinh": (_sinh, None),
    "cosh": (_cosh, None),
    "sin": (_elementary.sin_near, _is_near),
    "cos": (_elementary.cos_near, _is_near),
    "tan": (lambda a: _elementary.sin_near(a) / _elementary.cos_near(a), _is_near),
    "log": (_elementary.log_normal_range, _is_normal),
    "log1p": (_log1p, lambda a: _is_normal(a + 1.0)),
    "power": (
        lambda a, b, log: _usual_exp(b * log),
        lambda a, b, log: _is_usual_exponent(b * log),
    ),
}
# These lose a little more, so exact code does without them.
_QUICK: dict[str, Formula] = {
    "log2": (lambda a: _elementary.log_normal_range(a) * (1 / math.log(2)), _is_normal),
    "log10": (lambda a: _elementary.log_normal_range(a) * (1 / math.log(10)), _is_normal),
    "hypot": (lambda a, b: a.fma(a, b * b).intrinsic("sqrt"), _is_moderate),
    "atan2": (_atan2, _is_moderate),
    "atan": (lambda a: _atan2(a, a.like(1.0)), lambda a: abs(a) < 1e140),
}
# The same, and they are told whether seven digits will do.
_QUICK_SPECIAL: dict[str, Formula] = {
    "wofz.real": (functools.partial(faddeeva.wofz, 0), None),
    "wofz.imag": (functools.partial(faddeeva.wofz, 1), None),
    **{f"j{order}": (functools.partial(bessel.j, order), _is_near) for order in (0, 1)},
    **{f"i{order}e": (functools.partial(bessel.scaled_i, order), None) for order in (0, 1)},
    **{name: (getattr(faddeeva, name), None) for name in ("erf", "erfc", "erfcx")},
    "ndtr": (lambda a, is_rough: 0.5 * faddeeva.erfc(a * -math.sqrt(0.5), is_rough), None),
    **{
        name: (getattr(gamma, name), lambda a: (a >= gamma.LEAST) & (a <= gamma.MOST))
        for name in ("gammaln", "psi")
    },
}


@functools.cache
def link_special(op: str) -> int:
    """Make SciPy's compiled function known to the linker. Return how many flags it also takes."""
    from scipy.special import cython_special

    name, api = op.removeprefix(SPECIAL), ctypes.pythonapi
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    for key, capsule in cython_special.__pyx_capi__.items():
        if key.removeprefix("__pyx_fuse_").lstrip("0123456789_") == name:
            signature = name_of(capsule)
            if signature.replace(b"double, ", b"") == b"double (int __pyx_skip_dispatch)":
                binding.add_symbol(op, pointer(("PyCapsule_GetPointer", api))(capsule, signature))
                return 1
    raise NotTraceableError(f"it calls scipy.special.{name}, which SciPy has not compiled for this")


def has_compiled(name: str) -> bool:
    try:
        return bool(link_special(SPECIAL + name))
    except NotTraceableError:
        return False


class Instructions:
    """For one function of a module. In `is_rough` code seven digits will do, in half the time."""

    def __init__(
        self, *, exact: bool, is_rough: bool, inlines: bool, shared: dict[Any, int]
    ) -> None:
        self.exact, self._is_rough, self._inlines = exact, is_rough, inlines
        self._shared = shared  # numbers the module's constants, and notes its special functions

    def number_of(self, node: Node) -> int:
        return self._shared.setdefault(node, len(self._shared))

    def apply(self, op: str, operands: Sequence[Lanes], active: Lanes | None) -> Any:
        a = operands[0]
        table: Any = _ON_WORDS if a.element == WORD else _ON_TRUTHS
        table = _PLAIN if a.element == FLOAT else table
        if op in table:
            return table[op](*operands)
        formula, is_usual = self._formula(op)
        if active is not None and active.width == a.width and (formula is None or is_usual):
            # Whatever an idle lane holds must not send it the slow way.
            operands = [active.choose(operand, 1.0) for operand in operands]
        if formula is None:
            return self._in_c(op, *operands)

        def body(*own: Lanes) -> Lanes:
            usual: Lanes = formula(*own)
            odd = functools.partial(self._in_c, op, *own[:2])
            return usual if is_usual is None else rarely(~is_usual(*own), odd, usual)

        name = f"{op}.{self._is_rough}.{self._inlines}"
        return _call(name, "alwaysinline" if self._inlines else "noinline", body, operands)

    def _formula(self, op: str) -> tuple[Any, Any]:
        if op == "exp" and self._is_rough:
            return _rough_exp, None
        name = op.removeprefix(SPECIAL)
        if name != op and name in _QUICK_SPECIAL and (not self.exact or name.startswith("wofz")):
            formula, is_usual = _QUICK_SPECIAL[name]
            return lambda *own: formula(*own, self._is_rough), is_usual
        return _VECTORISED.get(op) or (None if self.exact else _QUICK.get(op)) or (None, None)

    def _in_c(self, op: str, *operands: Lanes) -> Lanes:
        """Lane by lane, and out of line, so that a loop that seldom needs it stays small."""
        flags = [_C_INT(0)] * link_special(op) if op.startswith(SPECIAL) else []
        self._shared.setdefault(op, len(self._shared))
        takes = [FLOAT] * len(operands) + [_C_INT] * len(flags)
        scalar = declare(operands[0].builder.module, _IN_C.get(op, op), FLOAT, takes)

        def body(*own: Lanes) -> Lanes:
            lanes = zip(*(operand.split() for operand in own), strict=True)
            calls = (
                own[0].builder.call(scalar, [*(x.value for x in lane), *flags]) for lane in lanes
            )
            return joined([*map(own[0].holding, calls)])

        return _call(f"each.{op}", "noinline", body, operands)


def _call(
    name: str, attribute: str, body: Callable[..., Lanes], operands: Sequence[Lanes]
) -> Lanes:
    """Call a function of the module, which is written when it is first needed."""
    a, kind = operands[0], operands[0].value.type
    function = declare(a.builder.module, f"{name}.{a.width}", kind, [kind] * len(operands))
    if not function.blocks:
        function.linkage = "internal"
        function.attributes.add(attribute)
        builder = ir.IRBuilder(function.append_basic_block())
        builder.ret(body(*(Lanes(builder, argument) for argument in function.args)).value)
    return a.holding(a.builder.call(function, [operand.value for operand in operands]))
