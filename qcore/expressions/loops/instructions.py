"""Each operation of the graph as instructions on `Lanes`."""

import ctypes
import dataclasses
import functools
import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir

from qcore.expressions.loops import bessel, faddeeva
from qcore.expressions.tracing.tape import NotTraceableError
from qcore.expressions.tree import ROUGH, SPECIAL
from qcore.kernels import _elementary
from qcore.kernels._elementary import LEAST_NORMAL, NEAR
from qcore.kernels._lanes import FLOAT, WORD, Lanes, declare, joined, rarely

_C_INT = ir.IntType(32)
# 2**f, for |f| <= 1/2
_POWER_OF_TWO = (1.0, 0.6931471806, 0.2402234904, 0.05550381014, 0.009666368515, 0.001338130254)
_IN_C = {"**": "pow"} | {name: name for name in ("asin", "acos", "atan", "atan2", "fmod")}


def _clamp(a: Lanes, most: Lanes) -> Lanes:
    below = (a < most).choose(a, most)
    held: Lanes = (below > -most).choose(below, -most)
    return held


def _rough_exp(a: Lanes) -> Lanes:
    """2**n 2**f, with n put straight into the exponent's bits. It never overflows."""
    power = a * (1.0 / math.log(2.0))
    power = (power > 1000.0).choose(1000.0, power)  # in this order, NaN passes through
    power = (power < -1023.0).choose(-1023.0, power)
    rounded = power + (_elementary.ROUNDER + _elementary.BIAS)
    fraction = power - (rounded - (_elementary.ROUNDER + _elementary.BIAS))
    result: Lanes = fraction.polynomial(_POWER_OF_TWO) * (rounded.bits() << 52).floats()
    return result


def _tanh(a: Lanes) -> Lanes:
    grown = _elementary.expm1(2.0 * (abs(a) > 20.0).choose(20.0, abs(a)))
    return Lanes.intrinsic(grown / (grown + 2.0), "copysign", a)


def _sinh(a: Lanes) -> Lanes:
    grown = _elementary.expm1(abs(a))
    return Lanes.intrinsic(0.5 * grown * (1.0 + 1.0 / (grown + 1.0)), "copysign", a)


def _cosh(a: Lanes) -> Any:
    grown = _elementary.exp(abs(a))
    return 0.5 * grown + 0.5 / grown


_PLAIN: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "residual": operator.mul,
    "/": operator.truediv,
    "neg": operator.neg,
    "abs": abs,
    "sqrt": lambda a: a.intrinsic("sqrt"),
    "floor": lambda a: a.intrinsic("floor"),
    "rint": lambda a: a.intrinsic("rint"),
    "copysign": lambda a, b: a.intrinsic("copysign", b),
    "sign": lambda a: (a > 0.0).choose(1.0, (a < 0.0).choose(-1.0, a)),
    "min": lambda a, b: ((a < b) | ~a.equals(a)).choose(a, b),
    "max": lambda a, b: ((a > b) | ~a.equals(a)).choose(a, b),
    "<": lambda a, b: (a < b).choose(1.0, 0.0),
    "<=": lambda a, b: (a <= b).choose(1.0, 0.0),
    "==": lambda a, b: a.equals(b).choose(1.0, 0.0),
    "where": lambda test, a, b: test.equals(0.0).choose(b, a),
    "clamp": _clamp,
    "exp": _elementary.exp,
    ROUGH + "exp": _rough_exp,
    "expm1": _elementary.expm1,
    "tanh": _tanh,
    "sinh": _sinh,
    "cosh": _cosh,
    "whole": lambda a: a.intrinsic("floor"),
    "seam": lambda a, b: (a < b).choose(1.0, 0.0),
}
# These vectorise, and differ from SciPy's in the last digits. They are told whether to be rough.
_QUICK: dict[str, Callable[..., Any]] = {
    "wofz.re": functools.partial(faddeeva.wofz, 0),
    "wofz.im": functools.partial(faddeeva.wofz, 1),
    **{f"{SPECIAL}j{order}": functools.partial(bessel.j, order) for order in (0, 1)},
    **{f"{SPECIAL}i{order}e": functools.partial(bessel.scaled_i, order) for order in (0, 1)},
    SPECIAL + "erf": faddeeva.erf,
    SPECIAL + "erfc": faddeeva.erfc,
    SPECIAL + "erfcx": faddeeva.erfcx,
    SPECIAL + "ndtr": lambda a, is_rough: 0.5 * faddeeva.erfc(a * -math.sqrt(0.5), is_rough),
}
MAY_BE_ROUGH = frozenset(("exp", *_QUICK))


@functools.cache
def link_special(name: str) -> None:
    """Make SciPy's compiled function of floats known to the linker."""
    from scipy import special
    from scipy.special import cython_special

    bare, api = name.removeprefix(SPECIAL), ctypes.pythonapi
    wanted = f"double ({'double, ' * getattr(special, bare).nin}int __pyx_skip_dispatch)".encode()
    is_valid = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.py_object, ctypes.c_char_p)
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    for key, capsule in cython_special.__pyx_capi__.items():
        is_named = key.removeprefix("__pyx_fuse_").lstrip("0123456789_") == bare
        if is_named and is_valid(("PyCapsule_IsValid", api))(capsule, wanted):
            binding.add_symbol(name, pointer(("PyCapsule_GetPointer", api))(capsule, wanted))
            return
    raise NotTraceableError(f"SciPy has no compiled {bare}")


def lane_by_lane(name: str, *operands: Lanes) -> Lanes:
    """Call a C function, out of line, so that a loop that seldom needs it stays small."""
    module, kind = operands[0].builder.module, operands[0].value.type
    function = declare(module, f"each.{name}.{operands[0].width}", kind, [kind] * len(operands))
    if not function.blocks:
        function.linkage = "internal"
        function.attributes.add("noinline")
        builder = ir.IRBuilder(function.append_basic_block())
        flags = [_C_INT(0)] if name.startswith(SPECIAL) else []
        scalar = declare(module, name, FLOAT, [FLOAT] * len(operands) + [_C_INT] * len(flags))
        lanes = zip(*(Lanes(builder, argument).split() for argument in function.args), strict=True)
        calls = [builder.call(scalar, [*(one.value for one in lane), *flags]) for lane in lanes]
        builder.ret(joined([Lanes(builder, value) for value in calls]).value)
    return operands[0].holding(operands[0].builder.call(function, [x.value for x in operands]))


def _look_up(slots: Lanes) -> Lanes:
    builder, fixed = slots.builder, slots.builder.function.args[0]
    places = (builder.gep(fixed, [builder.fptosi(slot.value, WORD)]) for slot in slots.split())
    return joined([Lanes(builder, builder.load(place)) for place in places])


@dataclasses.dataclass(frozen=True)
class Instructions:
    exact: bool
    active: Lanes | None = None  # the lanes that hold data, where some may not

    def _mended(self, is_usual: Lanes, usual: Lanes, name: str, *operands: Lanes) -> Lanes:
        is_odd = ~is_usual if self.active is None else ~is_usual & self.active
        return rarely(is_odd, lambda: lane_by_lane(name, *operands), usual)

    def apply(self, operation: str, *operands: Lanes) -> Any:
        a = operands[0]
        if operation in _PLAIN:
            return _PLAIN[operation](*operands)
        is_rough, operation = operation.startswith(ROUGH), operation.removeprefix(ROUGH)
        if operation in _QUICK and not self.exact:
            usual = _QUICK[operation](*operands, is_rough)
            is_wave = operation.startswith(SPECIAL + "j")
            return self._mended(abs(a) <= NEAR, usual, operation, a) if is_wave else usual
        if operation == "lookup":
            return _look_up(a if self.active is None else self.active.choose(a, 0.0))
        if operation in ("sin", "cos"):
            near = _elementary.sin_near(a) if operation == "sin" else _elementary.cos_near(a)
            return self._mended(abs(a) <= NEAR, near, operation, a)
        if operation == "tan":
            near = _elementary.sin_near(a) / _elementary.cos_near(a)
            return self._mended(abs(a) <= NEAR, near, operation, a)
        if operation in ("log", "log1p"):
            whole = a if operation == "log" else a + 1.0
            usual = _elementary.log_normal_range(whole)
            usual = usual if operation == "log" else usual + (a - (whole - 1.0)) / whole
            return self._mended((whole >= LEAST_NORMAL) & (whole < math.inf), usual, operation, a)
        if operation in ("log2", "log10") and not self.exact:
            return self.apply("log", a) * (1.0 / math.log(int(operation[3:])))
        if operation == "power":
            product = operands[1] * operands[2]
            usual = _elementary.exp(product)
            return self._mended(abs(product) < math.inf, usual, "pow", *operands[:2])
        return lane_by_lane(_IN_C.get(operation, operation), *operands)
