"""Random programs in ordinary Python and NumPy, and their comparison with what is compiled."""

import random

import numpy as np

from qcore.expressions.graph.nodes import NotTraceableError
from qcore.expressions.library.real_numbers import REAL
from tests.expressions.checking import Compiled, in_python

VARIABLES = 4

# In a template, S is any scalar, A any array of n values, I a whole number, Z a complex array.
SCALARS = """
    x[0]; x[1]; x[-1]; x[2]; row[1]; 0.7; 3; I; A[-2]; A[k]; (S + S); (S - S); (S * S);
    S / (1.5 + S ** 2); S / I; S ** 3; abs(S) ** 1.3; 2 ** np.sin(S); (1.1 + S ** 2) ** -2;
    10.0 ** -k * S; 10 ** -k * S; math.exp(-abs(S)); math.sqrt(1 + S ** 2); math.atan2(S, S);
    np.log(0.1 + S ** 2); max(S, S); min(S, 0.5); (S if S > S else S); (S > 0) * S; S % 1.5;
    S // 2; np.floor(S); np.sum(A); A.mean(); np.std(A); np.max(A); A.min(); np.prod(np.cos(A));
    (A @ A); np.sum(A[1:] * A[:-1]); np.sum(A[::2]); np.sum(np.diff(A) ** 2); np.linalg.norm(A);
    np.sum(A > 0); np.sum(t[t > 0.4]) * S; np.sum(np.log(1.2 + np.sin(A)));
    np.sum((A - row) ** 2); np.sum(np.outer(x, A) ** 2); np.sum(x[1:] * x[:-1]);
    np.sum(np.cumsum(x) ** 2); np.abs(Z).sum(); np.sum(Z).imag; abs(S + 1j * S);
    np.sum(np.log(positive / (1 + S ** 2))); np.median(A); np.sort(A)[1]; A[np.argmin(row)];
    np.sum((A + row)[row > 0] ** 2); np.sum((A + row)[A + row > S]); x[I % 4]; U; U; U;
    np.linalg.slogdet(M).logabsdet; np.linalg.solve(M, x) @ x; np.linalg.eigvalsh(M)[-1];
    np.linalg.cholesky(M)[-1, 1]; sum(v * S for v in A[:k + 1]); float(S > 0) + (float(S) > 0.3)
"""
ARRAYS = """
    row; t; S * t; (row - S); (A + A); (A * A); (A - S); A / (2 + np.cos(A)); A ** 2; -A;
    np.exp(-np.abs(A)); np.tanh(A); np.sin(A); np.sqrt(A ** 2 + 0.01); np.log1p(A ** 2);
    np.arctan(A); np.abs(A) ** (1.5 + np.sin(S)); (positive / (1 + S ** 2)) ** np.cos(S);
    np.cumsum(A); A[::-1]; np.where(A > S, A, S); np.where(row > 0, np.sqrt(row) * S, A);
    np.maximum(A, 0); np.roll(A, 2); np.clip(A, -1, 1); np.concatenate((A[2:], x[:2]));
    A * np.arange(n) / n; A * (np.arange(n) % 3); A ** (np.arange(n) % 3); (design @ x);
    np.convolve(A, x[:3])[:n]; Z.real; np.abs(Z); np.angle(Z); np.sign(A); np.logaddexp(A, S);
    np.hypot(A, S); (A - np.mean(A)); x[group]; np.bincount(group, A + row, 4)[group];
    np.sort(A); np.array([np.sin(v * S) for v in A]); V; V; V; (A + row).astype(int) * S
"""
INTEGERS = """
    k; 2; n; (I + I); I * I; (I // 2 + 1); (I % 3 + 1); k ** 2; -I; int(np.sum(row > 0) + 1)
"""
COMPLEX = """
    (A + 1j * A); (1j * t + S); (Z * Z); (Z + S); Z / (3 + 1j * A); np.exp(1j * A); Z ** 2;
    np.sqrt(Z + 0.1j); np.tanh(Z); np.conj(Z); np.log(Z + 0.1j);
    (1j * positive * (2 + np.sin(S))) ** 0.8
"""
STATEMENTS = [
    "total += S",
    "total *= np.cos(S)",
    "if S > S:\n    total += S\nelse:\n    total -= S",
    "if S < 0:\n    return S + total",
    "for value in A:\n    total = 0.9 * total + np.sin(value * x[0])",
    "for i in range(1, n):\n    total += (row[i] - x[1] * row[i - 1]) ** 2 / i",
    "for j in range(len(x) - 1):\n    total += (x[j + 1] - x[j] ** 2) ** 2",
    "out = np.zeros(n)\nfor i in range(1, n):\n    out[i] = np.cos(x[2]) * out[i - 1] + row[i]\n"
    "total += out @ A",
    "a, b = S, 1.0\nfor value in row:\n    a, b = 0.5 * b + value, np.tanh(a) * x[3]\n"
    "total += a * b",
    "kept = 1.0 * A\nkept[::2] *= S\nkept[kept < 0] = 0.0\ntotal += kept.sum()",
    "for value in A:\n    if value > S:\n        total += value\n"
    "    elif total > 3:\n        break",
    "size = abs(S) + 1\nwhile 0.1 < size < 1e9:\n    size *= 0.6\n    total += size * np.cos(S)",
    "seen = [S]\nfor value in A:\n    seen.append(np.sin(seen[-1]) + value)\ntotal += np.std(seen)",
    "kept = np.zeros(4)\nnp.add.at(kept, group, A + row)\nalias = kept[::-1]\n"
    "if S > 0:\n    alias[:2] *= S\ntotal += kept @ x",
    "kept = row * S\nfor i in range(1, n):\n    kept[i] += np.tanh(kept[i - 1])\n"
    "    kept[group[i] % n] *= 0.9\ntotal += kept @ A",
    "kept = x.copy()\nview = kept[1:]\nview += S\ntotal += kept @ kept",
]
# Every function of the table that is defined for all real numbers.
_WITH_A_DOMAIN = (
    "log",
    "sqrt",
    "arc",
    "power",
    "float_power",
    "bitwise",
    "invert",
    "left",
    "right",
    "ldexp",
)
_UFUNCS = [getattr(np, name) for name in REAL if not name.startswith(_WITH_A_DOMAIN)]


def _calls(operand):
    calls = (f"1.0 * np.{f.__name__}({', '.join([f'1.0 * {operand}'] * f.nin)})" for f in _UFUNCS)
    return ";".join(calls)


# The first few of each kind hold no other, or only S.
_KINDS = {"S": (SCALARS, 7), "A": (ARRAYS, 4), "I": (INTEGERS, 3), "Z": (COMPLEX, 2)}
_KINDS |= {"U": (_calls("S"), 99), "V": (_calls("A"), 99)}
_KINDS["M"] = ("np.outer(x, x) + np.diag(1 + (x * S) ** 2); np.eye(4) + np.outer(x, x) * S ** 2", 2)


def _fill(template, rng, depth):
    parts = []
    for place, letter in enumerate(template):
        if letter in _KINDS and not template[place + 1 : place + 2].isalpha():
            templates, plain = _KINDS[letter]
            choices = [choice.strip() for choice in templates.split(";")]
            letter = (
                f"({_fill(rng.choice(choices if depth > 0 else choices[:plain]), rng, depth - 1)})"
            )
        parts.append(letter)
    return "".join(parts)


def write_program(seed, depth=3):
    """The source of `objective(x, row)`, and the length of its rows."""
    rng = random.Random(seed)
    length = rng.choice([3, 5, 9, 17, 50, 70])
    lines = [_fill(rng.choice(STATEMENTS), rng, depth - 1) for _ in range(rng.randrange(3))]
    body = "\n".join([_fill("total = 1.0 * S", rng, depth), *lines, "return total"])
    return (
        f"import math\nimport numpy as np\nn, k = {length}, 2\nt = np.linspace(0.1, 1, n)\n"
        f"design = np.cos(np.outer(np.arange(n), np.arange({VARIABLES})))\n"
        "def objective(x, row):\n    positive = 0.2 + row ** 2\n    "
        "group = (5 * positive).astype(int) % 4\n    " + body.replace("\n", "\n    ")
    ), length


def program(seed, depth=3):
    """Its source, its function, and two rows, of which the second has some edge values."""
    source, length = write_program(seed, depth)
    exec(source, scope := {})
    rows = np.random.default_rng(seed).normal(size=(2, length))
    rows[1, ::3] = np.resize([0.0, 1.0, -1.0], rows[1, ::3].size)
    return source, scope["objective"], rows


def _slopes(function, x, step):
    """By differences, forward and backward; and which of them agree."""
    here, moves = function(x), step * np.eye(len(x))
    sides = np.array(
        [[(function(x + sign * move) - here) / (sign * step) for move in moves] for sign in (1, -1)]
    )
    return sides.mean(axis=0), np.ptp(sides, axis=0)


def _judge(found, function, x, source):
    """Where the function is smooth. Return how many nonzero derivatives that was."""
    with np.errstate(all="ignore"):
        (theirs, _), (finer, spread) = (_slopes(function, x, step) for step in (1e-5, 1e-6))
        slack = 1e-5 * np.abs(theirs) + 1e-8 * (1 + np.abs(function(x)))
        is_smooth = (np.abs(finer - theirs) < slack) & (spread < 100 * slack)
    for own in found:
        assert (np.abs(own.reshape(theirs.shape) - theirs) < 10 * slack)[is_smooth].all(), (
            f"{source}\n{x} {own} {theirs}"
        )
    return np.count_nonzero(is_smooth & (theirs != 0))


def compare(seed, order=2):
    """How many values, first and second derivatives could be judged, and were right."""
    source, objective, rows = program(seed)
    try:
        compiled = Compiled(objective, VARIABLES, rows[:1], order=order)
    except NotTraceableError as error:
        assert "failed to compile" not in str(error), source
        return np.zeros(3, int)
    judged = np.zeros(3, int)
    for k, x in enumerate(np.random.default_rng(seed).uniform(-2, 2, (4, VARIABLES))):
        row = (rows[k % 2],)

        def value(x, row=row):
            return in_python(objective, x, row)[0]

        def gradient(x, row=row):
            return compiled.call("forward", x, row)[0][0]

        try:
            right = value(x)
            nearby = [value(x * (1 + nudge)) for nudge in (1e-13, -1e-13, 3e-14)]
        except (ArithmeticError, ValueError, IndexError):
            continue
        if not np.isfinite([right, *nearby]).all():
            continue
        allowed = 1e-9 * abs(right) + 1e-11 + 10 * np.ptp([right, *nearby])
        found = compiled.call("values", x, row)[0]
        assert (abs(found - right) <= allowed).all(), f"{source}\n{x} {found} {right}"
        found = [own for mode in ("forward", "reverse") for own in compiled.call(mode, x, row)[0]]
        judged += [1, _judge(found, value, x, source), 0]
        if order > 1:
            judged[2] += _judge(compiled.call("hessian", x, row)[0], gradient, x, source)
    return judged
