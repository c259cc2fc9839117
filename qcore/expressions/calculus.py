"""Exact derivatives of expression trees."""

import math
from collections.abc import Callable

from qcore.expressions.tree import Call, Expression, Name, Number, call, fold

ZERO, HALF, ONE = Number(0.0), Number(0.5), Number(1.0)


def derivative(expression: Expression, name: str) -> Expression:
    """The derivative by one variable, without zero terms and unit factors.

    At a corner of `abs`, `min` or `max` it is the mean of the two slopes.
    """

    def leaf(node: Number | Name) -> Expression:
        return ONE if node == Name(name) else ZERO

    def chain_rule(node: Call, slopes: list[Expression]) -> Expression:
        total: Expression = ZERO
        for k, slope in enumerate(slopes):
            if slope != ZERO:
                total = add(total, times(partial(node, k), slope))
        return total

    return fold([expression], leaf, chain_rule)[0]


def partial(node: Call, k: int) -> Expression:
    """The derivative of a call by its argument k."""
    if node.function not in _PARTIALS:
        return _by_differences(node, k)
    return _PARTIALS[node.function][k](node, *node.arguments)


def _by_differences(node: Call, k: int) -> Expression:
    """For a special function with no rule here: one central difference, good to about 1e-9."""
    before, (a, *after) = node.arguments[:k], node.arguments[k:]
    step = call("*", Number(5e-6), call("max", call("abs", a), Number(1e-4)))
    ends = (Call(node.function, (*before, call(side, a, step), *after)) for side in "+-")
    return call("/", call("-", *ends), call("+", step, step))


def add(a: Expression, b: Expression) -> Expression:
    if a == ZERO or b == ZERO:
        return b if a == ZERO else a
    return call("+", a, b)


def times(a: Expression, b: Expression) -> Expression:
    if a == ZERO or b == ZERO:
        return ZERO
    if a == ONE or b == ONE:
        return b if a == ONE else a
    return call("*", a, b)


def _power(base: Expression, exponent: Expression) -> Expression:
    if exponent == ZERO:
        return ONE
    return base if exponent == ONE else call("**", base, exponent)


def _inverse(a: Expression) -> Expression:
    return call("/", ONE, a)


def _square(a: Expression) -> Expression:
    return call("*", a, a)


def _step(a: Expression, b: Expression) -> Expression:
    """1 where a > b, 0 where a < b."""
    return call("*", HALF, call("+", ONE, call("sign", call("-", a, b))))


def _log_of_base(base: Expression) -> Expression:
    """log(base), but finite at 0, where the slope of 0**b is 0 and not 0 * -inf."""
    return call("log", call("+", base, call("-", ONE, call("abs", call("sign", base)))))


def _power_slope(f: Expression, a: Expression, b: Expression, log: Expression) -> Expression:
    """b a**(b - 1) with no second power."""
    at_zero = call("where", call("<", b, ONE), Number(math.inf), call("==", b, ONE))
    return times(b, call("where", call("==", a, ZERO), at_zero, times(f, _inverse(a))))


def _bell(a: Expression, height: float, narrowness: float) -> Expression:
    return times(Number(height), call("exp", times(Number(-narrowness), _square(a))))


def _flat(*operands: Expression) -> Expression:
    return ZERO


def _arcsine_slope(a: Expression) -> Expression:
    return _inverse(call("sqrt", call("-", ONE, _square(a))))


def _bessel_slope(f: Expression, a: Expression, order_zero: str) -> Expression:
    return call("where", a, call("-", call(order_zero, a), call("/", f, a)), HALF)


def _unscaled(slope: Expression, f: Expression, a: Expression) -> Expression:
    """Of a function that is scaled by exp(-|a|), given its own slope so scaled."""
    return call("-", slope, times(call("sign", a), f))


def _wofz_slope(x: Expression, y: Expression) -> tuple[Expression, Expression]:
    """The parts of 2i / sqrt(pi) - 2 z w(z)."""
    re, im, two = call("wofz.re", x, y), call("wofz.im", x, y), Number(2.0)
    rest = call("-", Number(1 / math.sqrt(math.pi)), add(times(x, im), times(y, re)))
    return times(two, call("-", times(y, im), times(x, re))), times(two, rest)


# For each function f, one partial derivative for each of its arguments a and b.
_PARTIALS: dict[str, tuple[Callable[..., Expression], ...]] = {
    "+": (lambda f, a, b: ONE, lambda f, a, b: ONE),
    "-": (lambda f, a, b: ONE, lambda f, a, b: Number(-1.0)),
    "*": (lambda f, a, b: b, lambda f, a, b: a),
    "/": (lambda f, a, b: _inverse(b), lambda f, a, b: call("neg", times(f, _inverse(b)))),
    "**": (
        lambda f, a, b: times(b, _power(a, call("-", b, ONE))),
        lambda f, a, b: times(f, _log_of_base(a)),
    ),
    "neg": (lambda f, a: Number(-1.0),),
    "exp": (lambda f, a: f,),
    "expm1": (lambda f, a: call("exp", a),),
    "log": (lambda f, a: _inverse(a),),
    "log1p": (lambda f, a: _inverse(call("+", ONE, a)),),
    "log2": (lambda f, a: call("/", Number(1 / math.log(2)), a),),
    "log10": (lambda f, a: call("/", Number(1 / math.log(10)), a),),
    "sqrt": (lambda f, a: call("/", HALF, f),),
    "abs": (lambda f, a: call("sign", a),),
    "sign": (lambda f, a: ZERO,),
    "sin": (lambda f, a: call("cos", a),),
    "cos": (lambda f, a: call("neg", call("sin", a)),),
    "tan": (lambda f, a: call("+", ONE, _square(f)),),
    "asin": (lambda f, a: _arcsine_slope(a),),
    "acos": (lambda f, a: call("neg", _arcsine_slope(a)),),
    "atan": (lambda f, a: _inverse(call("+", ONE, _square(a))),),
    "atan2": (
        lambda f, a, b: call("/", b, call("+", _square(a), _square(b))),
        lambda f, a, b: call("/", call("neg", a), call("+", _square(a), _square(b))),
    ),
    "sinh": (lambda f, a: call("cosh", a),),
    "cosh": (lambda f, a: call("sinh", a),),
    "tanh": (lambda f, a: call("-", ONE, _square(f)),),
    "min": (lambda f, a, b: _step(b, a), lambda f, a, b: _step(a, b)),
    "max": (lambda f, a, b: _step(a, b), lambda f, a, b: _step(b, a)),
    "copy": (lambda f, a: ONE,),
    **dict.fromkeys(("floor", "rint", "whole", "lookup"), (_flat,)),
    **dict.fromkeys(("<", "<=", "==", "seam"), (_flat, _flat)),
    "copysign": (lambda f, a, b: call("copysign", ONE, call("*", a, b)), _flat),
    "fmod": (lambda f, a, b: ONE, lambda f, a, b: call("rint", call("/", call("-", f, a), b))),
    "where": (_flat, lambda f, c, a, b: c, lambda f, c, a, b: call("-", ONE, c)),
    "power": (
        _power_slope,
        lambda f, a, b, log: times(f, call("clamp", log, Number(1e3))),
        _flat,
    ),
    "residual": (lambda f, a, b: b, lambda f, a, b: a),
    "special.erf": (lambda f, a: _bell(a, 2 / math.sqrt(math.pi), 1.0),),
    "special.erfc": (lambda f, a: _bell(a, -2 / math.sqrt(math.pi), 1.0),),
    "special.erfcx": (lambda f, a: call("-", times(add(a, a), f), Number(2 / math.sqrt(math.pi))),),
    "special.ndtr": (lambda f, a: _bell(a, 1 / math.sqrt(2 * math.pi), 0.5),),
    "special.gammaln": (lambda f, a: call("special.psi", a),),
    "special.gamma": (lambda f, a: times(f, call("special.psi", a)),),
    "special.j0": (lambda f, a: call("neg", call("special.j1", a)),),
    "special.j1": (lambda f, a: _bessel_slope(f, a, "special.j0"),),
    "special.i0": (lambda f, a: call("special.i1", a),),
    "special.i1": (lambda f, a: _bessel_slope(f, a, "special.i0"),),
    "special.i0e": (lambda f, a: _unscaled(call("special.i1e", a), f, a),),
    "special.i1e": (lambda f, a: _unscaled(_bessel_slope(f, a, "special.i0e"), f, a),),
    "special.k0": (lambda f, a: call("neg", call("special.k1", a)),),
    "special.y0": (lambda f, a: call("neg", call("special.y1", a)),),
    "special.dawsn": (lambda f, a: call("-", ONE, times(add(a, a), f)),),
    # By the equations of Cauchy and Riemann.
    "wofz.re": (
        lambda f, x, y: _wofz_slope(x, y)[0],
        lambda f, x, y: call("neg", _wofz_slope(x, y)[1]),
    ),
    "wofz.im": (lambda f, x, y: _wofz_slope(x, y)[1], lambda f, x, y: _wofz_slope(x, y)[0]),
}
