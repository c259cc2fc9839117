"""Random objectives in ordinary Python and NumPy, as source text."""

import random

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
    np.sum(np.log(positive / (1 + S ** 2)))
"""
ARRAYS = """
    row; t; S * t; (row - S); (A + A); (A * A); (A - S); A / (2 + np.cos(A)); A ** 2; -A;
    np.exp(-np.abs(A)); np.tanh(A); np.sin(A); np.sqrt(A ** 2 + 0.01); np.log1p(A ** 2);
    np.arctan(A); np.abs(A) ** (1.5 + np.sin(S)); (positive / (1 + S ** 2)) ** np.cos(S);
    np.cumsum(A); A[::-1]; np.where(A > S, A, S); np.where(row > 0, np.sqrt(row) * S, A);
    np.maximum(A, 0); np.roll(A, 2); np.clip(A, -1, 1); np.concatenate((A[2:], x[:2]));
    A * np.arange(n) / n; A * (np.arange(n) % 3); A ** (np.arange(n) % 3); (design @ x);
    np.convolve(A, x[:3])[:n]; Z.real; np.abs(Z); np.angle(Z); np.sign(A); np.logaddexp(A, S);
    np.hypot(A, S); (A - np.mean(A))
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
    "kept = x.copy()\nview = kept[1:]\nview += S\ntotal += kept @ kept",
]
# The first few of each kind hold no other, or only S.
_KINDS = {"S": (SCALARS, 7), "A": (ARRAYS, 4), "I": (INTEGERS, 3), "Z": (COMPLEX, 2)}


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


def write_objective(seed, depth=3):
    """The source of `objective(x, row)`, and the length of its rows."""
    rng = random.Random(seed)
    length = rng.choice([3, 5, 9, 17, 50, 70])
    lines = [_fill(rng.choice(STATEMENTS), rng, depth - 1) for _ in range(rng.randrange(3))]
    body = "\n".join([_fill("total = 1.0 * S", rng, depth), *lines, "return total"])
    return (
        f"import math\nimport numpy as np\nn, k = {length}, 2\nt = np.linspace(0.1, 1, n)\n"
        f"design = np.cos(np.outer(np.arange(n), np.arange({VARIABLES})))\n"
        "def objective(x, row):\n    positive = 0.2 + row ** 2\n    " + body.replace("\n", "\n    ")
    ), length
