"""Dense factorisations of one matrix, with their derivatives.

A small or a complex matrix is written out number by number, and differentiated as it stands.
"""

from typing import Any

import numpy as np

from qcore.expressions.graph.arrays import SMALL, size_of
from qcore.expressions.library.rules import detached, following, rule
from qcore.expressions.tracer.context import call, current, keep_rolled
from qcore.expressions.tracer.registry import Operand, defines
from qcore.expressions.tracer.values import node_of

_subtract_at: Any = np.subtract.at  # in place, with no copy of the part
_MOST_SWEEPS = 40  # Jacobi's methods converge quadratically, in about seven
_ROUNDING = 2.0**-52


def fail_if(test: Any) -> None:
    current().fail(node_of(test), np.linalg.LinAlgError)


def _takes_rule(a: Any, *others: Any) -> bool:
    return size_of(a.dims) > SMALL and all(x.kind == "f" for x in (a, *others))


def _roll_if_large(a: Any) -> None:
    if size_of(a.dims) > SMALL:
        keep_rolled()


def _pairs(a: Any, b: Any) -> Any:
    """a b', for vectors too."""
    return np.outer(a, b) if a.ndim == 1 else a @ b.T


def _less(change: Any, product: Any) -> Any:
    return change if product is None else -product if change is None else change - product


@defines(interpreted=True)
def _substitute(lower: Operand, b: Operand) -> Any:
    x = np.zeros(b.shape, np.result_type(lower, b, 1.0))
    for i in range(len(b)):
        _roll_if_large(lower)
        x[i] = (b[i] - lower[i, :i] @ x[:i]) / lower[i, i]
    return x


@defines()
def solve_lower(lower: Operand, b: Operand) -> Any:
    """It reads only the lower triangle."""
    x = _substitute(lower, b)
    return following(_SUBSTITUTION, x, lower, b) if _takes_rule(lower, b) else x


@defines()
def solve_upper(upper: Operand, b: Operand) -> Any:
    return solve_lower(upper[::-1, ::-1], b[::-1])[::-1]


def _substitution_tangent(x: Any, lower: Any, b: Any, d_lower: Any, d_b: Any) -> Any:
    return solve_lower(lower, _less(d_b, None if d_lower is None else np.tril(d_lower) @ x))


def _substitution_cotangents(x: Any, lower: Any, b: Any, pull: Any) -> Any:
    by_b = solve_upper(lower.T, pull)
    return -np.tril(_pairs(by_b, x)), by_b


_SUBSTITUTION = rule(_substitution_tangent, _substitution_cotangents)


@defines(interpreted=True)
def _cholesky(a: Operand) -> Any:
    lower = np.zeros(a.shape, np.result_type(a, 1.0))
    for j in range(len(a)):
        _roll_if_large(a)
        column = a[j:, j] - lower[j:, :j] @ np.conj(lower[j, :j])
        lower[j:, j] = column / np.sqrt(column[0].real)
    return lower


@defines()
def cholesky(a: Operand) -> Any:
    """Of the lower triangle."""
    lower = _cholesky(a)
    fail_if(~np.all(np.diagonal(lower).real > 0))
    return following(_CHOLESKY, lower, a) if _takes_rule(a) else lower


@defines(interpreted=True)
def _cholesky_tangent(lower: Any, a: Any, d_a: Any) -> Any:
    """This and the next are Murray's (2016) unblocked algorithms."""
    change = np.zeros_like(lower)
    for j in range(len(lower)):
        _roll_if_large(lower)
        column = d_a[j:, j] - change[j:, :j] @ lower[j, :j] - lower[j:, :j] @ change[j, :j]
        change[j:, j] = (column - lower[j:, j] * (0.5 * column[0] / lower[j, j])) / lower[j, j]
    return change


@defines(interpreted=True)
def _cholesky_cotangents(lower: Any, a: Any, pull: Any) -> Any:
    share = np.tril(pull)
    for j in reversed(range(len(lower))):
        _roll_if_large(lower)
        share[j, j] -= lower[j + 1 :, j] @ share[j + 1 :, j] / lower[j, j]
        column = share[j:, j] / lower[j, j]
        share[j, :j] -= column @ lower[j:, :j]
        _subtract_at(share, np.s_[j + 1 :, :j], column[1:, None] * lower[j, :j])
        share[j:, j] = column
        share[j, j] = 0.5 * column[0]
    return (share,)


_CHOLESKY = rule(_cholesky_tangent, _cholesky_cotangents)


@defines(interpreted=True)
def eliminate(a: Operand) -> Any:
    """Both factors in one matrix, the row that was swapped with each, and the final order."""
    factors, last = a * 1.0, len(a) - 1
    swaps, order = np.arange(len(a)), np.arange(len(a))
    for k in range(last):
        _roll_if_large(a)
        swaps[k] = p = np.clip(k + np.argmax(abs(factors[k:, k])), 0, last)
        own, other = factors[k].copy(), factors[p].copy()
        factors[p], order[p], order[k] = own, order[k], order[p]
        factors[k] = other
        column = factors[k + 1 :, k] / np.where(other[k] == 0, 1.0, other[k])
        factors[k + 1 :, k] = column
        _subtract_at(factors, np.s_[k + 1 :, k + 1 :], column[:, None] * other[k + 1 :])
    return factors, swaps, np.clip(order, 0, last)


def with_unit_diagonal(a: Any) -> Any:
    return np.where(call(np.eye, a.shape[0], dtype=bool), 1.0, a)


def solve_eliminated(factors: Any, order: Any, b: Any, is_transposed: bool = False) -> Any:
    if not is_transposed:
        return solve_upper(factors, solve_lower(with_unit_diagonal(factors), b[order]))
    shuffled = solve_upper(with_unit_diagonal(factors).T, solve_lower(factors.T, b))
    x = np.zeros_like(shuffled)
    call(np.add.at, x, order, shuffled)
    return x


def _solution(a: Any, b: Any, factors: Any, order: Any, is_transposed: bool) -> Any:
    x = solve_eliminated(factors, order, b, is_transposed)
    return following(_SOLUTIONS[is_transposed], x, a, b, factors, order)


def _solution_rule(is_transposed: bool) -> Any:
    def tangent(
        x: Any, a: Any, b: Any, factors: Any, order: Any, d_a: Any, d_b: Any, *rest: Any
    ) -> Any:
        product = None if d_a is None else (d_a.T if is_transposed else d_a) @ x
        return _solution(a, _less(d_b, product), factors, order, is_transposed)

    def cotangents(x: Any, a: Any, b: Any, factors: Any, order: Any, pull: Any) -> Any:
        by_b = _solution(a, pull, factors, order, not is_transposed)
        return -(_pairs(x, by_b) if is_transposed else _pairs(by_b, x)), by_b

    return rule(tangent, cotangents)


_SOLUTIONS = _solution_rule(False), _solution_rule(True)


def factored(a: Any) -> Any:
    """As `eliminate`, but once for each matrix, however many systems it has."""
    known = current().factorisations
    if a.node not in known:
        known[a.node] = eliminate(detached(a) if _takes_rule(a) else a)
    return known[a.node]


@defines()
def solve(a: Operand, b: Operand) -> Any:
    if a.dims == (2, 2):  # Cramer's rule is as accurate here (Higham 2002, section 1.10.1)
        fail_if((whole := determinant(a)) == 0)
        inverse = 1.0 / whole
        return call(
            np.stack, [(a[1 - k, 1 - k] * b[k] - a[k, 1 - k] * b[1 - k]) * inverse for k in (0, 1)]
        )
    if _takes_rule(a) and b.kind == "c":
        return solve(a, b.real) + 1j * solve(a, b.imag)
    factors, _, order = factored(a)
    fail_if(np.any(np.diagonal(factors) == 0))
    return (
        _solution(a, b * 1.0, factors, order, False)
        if _takes_rule(a)
        else solve_eliminated(factors, order, b)
    )


def _pivots(a: Any) -> Any:
    """Their product is the determinant."""
    factors, swaps, _ = factored(a)
    return np.where(swaps == call(np.arange, a.shape[0]), 1.0, -1.0) * np.diagonal(factors)


def _logarithm_tangent(value: Any, a: Any, factors: Any, order: Any, d_a: Any, *rest: Any) -> Any:
    return np.sum(_solution(a, call(np.eye, a.shape[0]), factors, order, True) * d_a)


def _determinant_tangent(value: Any, *rest: Any) -> Any:
    return value * _logarithm_tangent(value, *rest)


_LOGARITHM, _DETERMINANT = rule(_logarithm_tangent), rule(_determinant_tangent)


@defines()
def determinant(a: Operand) -> Any:
    if a.dims == (2, 2):
        return (a[0, 0] * a[1, 1] - a[0, 1] * a[1, 0]) * 1.0
    if a.dims == (3, 3):
        return np.cross(a[0], a[1]) @ a[2] * 1.0
    value = np.prod(_pivots(a))
    return following(_DETERMINANT, value, a, *factored(a)[::2]) if _takes_rule(a) else value


@defines()
def sign_and_logarithm(a: Operand) -> Any:
    """Of the determinant."""
    pivots = np.atleast_1d(determinant(a)) if a.dims == (2, 2) else _pivots(a)
    value = np.sum(np.log(abs(pivots)))
    value = following(_LOGARITHM, value, a, *factored(a)[::2]) if _takes_rule(a) else value
    return np.prod(np.sign(pivots) if a.kind != "c" else pivots / abs(pivots)), value


@defines(interpreted=True)
def householder(a: Operand, columns: Any) -> Any:
    """So many columns of Q, and R, with LAPACK's signs."""
    r, count = a * 1.0, min(a.shape)
    mirrors = np.zeros((count, len(a)))
    for j in range(count):
        _roll_if_large(a)
        v = r[j:, j].copy()
        below = v[1:] @ v[1:]
        v[0] += np.copysign(np.sqrt(v[0] ** 2 + below), v[0])
        v = np.where(below == 0, 0.0, v * np.sqrt(2 / (v[0] ** 2 + below)))
        r[j:] -= v[:, None] * (v @ r[j:])
        mirrors[j, j:] = v
    q = np.eye(len(a), columns)
    for mirror in mirrors[::-1]:
        q -= mirror[:, None] * (mirror @ q)
    return q, np.triu(r[:columns])


@defines(interpreted=True)
def _turn(rows: Any, p: Any, q: Any, first: Any, second: Any, mixed: Any) -> Any:
    """Rotate two rows by the angle that makes this symmetric 2 by 2 matrix diagonal."""
    gap = 0.5 * (second - first)
    tangent = np.where(mixed == 0, 0.0, mixed / (gap + np.copysign(np.hypot(gap, mixed), gap)))
    cosine = 1 / np.sqrt(1 + tangent**2)
    rows[p], rows[q] = (
        cosine * (rows[p] - tangent * rows[q]),
        cosine * (rows[q] + tangent * rows[p]),
    )


@defines(interpreted=True)
def _jacobi(a: Operand) -> Any:
    """The eigenvalues of a symmetric matrix in rising order, and the eigenvectors as columns."""
    a, vectors = a.copy(), np.eye(len(a))
    for _ in range(_MOST_SWEEPS):
        if not np.sum(np.tril(a, -1) ** 2) > (0.1 * _ROUNDING) ** 2 * np.sum(a**2):
            break
        for p in range(len(a) - 1):
            for q in range(p + 1, len(a)):
                _roll_if_large(a)
                block = a[p, p], a[q, q], a[p, q]
                _turn(a, p, q, *block)
                _turn(a.T, p, q, *block)
                _turn(vectors, p, q, *block)
                a[p, q] = a[q, p] = 0.0
    order = np.argsort(np.diag(a))
    return np.diag(a)[order], vectors[order].T


def _eigenpairs(a: Any, values: Any, vectors: Any) -> Any:
    own = zip((_EIGENVALUES, _EIGENVECTORS), (values, vectors), strict=True)
    return tuple(following(law, value, a, values, vectors) for law, value in own)


def _per_gap(values: Any) -> Any:
    """1 / (values[j] - values[i]), and 0 where they are equal."""
    gaps = values - values[:, None]
    return np.where(gaps == 0, 0.0, 1 / gaps)


def _eigenvalue_tangent(
    result: Any, a: Any, values: Any, vectors: Any, d_a: Any, *rest: Any
) -> Any:
    _, vectors = _eigenpairs(a, values, vectors)
    return np.sum(vectors * (d_a @ vectors), 0)


def _eigenvector_tangent(
    result: Any, a: Any, values: Any, vectors: Any, d_a: Any, *rest: Any
) -> Any:
    values, vectors = _eigenpairs(a, values, vectors)
    return vectors @ (_per_gap(values) * (vectors.T @ d_a @ vectors))


_EIGENVALUES, _EIGENVECTORS = rule(_eigenvalue_tangent), rule(_eigenvector_tangent)


@defines()
def eigenpairs(a: Operand) -> Any:
    """Of a real symmetric matrix."""
    return _eigenpairs(a, *_jacobi(detached(a)))


@defines(interpreted=True)
def _hestenes(a: Operand) -> Any:
    """U, s and V of a matrix no wider than tall: its columns are turned until orthogonal."""
    columns, right = a.T.copy(), np.eye(a.shape[1])
    for _ in range(_MOST_SWEEPS):
        has_turned = False
        for p in range(len(columns) - 1):
            for q in range(p + 1, len(columns)):
                _roll_if_large(a)
                block = np.sum(columns[p] ** 2), np.sum(columns[q] ** 2), columns[p] @ columns[q]
                has_turned |= bool(block[2] ** 2 > _ROUNDING * block[0] * block[1])
                _turn(columns, p, q, *block)
                _turn(right, p, q, *block)
        if not has_turned:
            break
    sizes = np.sqrt(np.sum(columns**2, 1))
    order = np.argsort(-sizes)
    return (
        (columns / np.where(sizes == 0, 1.0, sizes)[:, None])[order].T,
        sizes[order],
        right[order].T,
    )


def _singular(a: Any, *parts: Any) -> Any:
    return tuple(
        following(law, part, a, *parts) for law, part in zip(_SINGULAR, parts, strict=True)
    )


def _left_tangent(result: Any, a: Any, u: Any, s: Any, v: Any, d_a: Any, *rest: Any) -> Any:
    """This and the next two are Townsend's (2016)."""
    u, s, v = _singular(a, u, s, v)
    core = u.T @ (d_a @ v)
    return u @ (_per_gap(s**2) * (core * s + s[:, None] * core.T)) + (d_a @ v - u @ core) / s


def _value_tangent(result: Any, a: Any, u: Any, s: Any, v: Any, d_a: Any, *rest: Any) -> Any:
    u, _, v = _singular(a, u, s, v)
    return np.sum(u * (d_a @ v), 0)


def _right_tangent(result: Any, a: Any, u: Any, s: Any, v: Any, d_a: Any, *rest: Any) -> Any:
    u, s, v = _singular(a, u, s, v)
    core = u.T @ (d_a @ v)
    return v @ (_per_gap(s**2) * (s[:, None] * core + core.T * s))


_SINGULAR = rule(_left_tangent), rule(_value_tangent), rule(_right_tangent)


def _is_wide(a: Any) -> bool:
    """A length that varies is taken to be the longer."""
    return isinstance(a.dims[0], int) and (not isinstance(a.dims[1], int) or a.dims[0] < a.dims[1])


@defines()
def singular_triplets(a: Operand) -> Any:
    """U, s and V, of a real matrix."""
    return singular_triplets(a.T)[::-1] if _is_wide(a) else _singular(a, *_hestenes(detached(a)))


def _pseudoinverse_tangent(p: Any, a: Any, d_a: Any) -> Any:
    """Golub and Pereyra (1973), in an order that makes no matrix larger than `a`."""
    turned, back = p @ p.T @ d_a.T, d_a.T @ p.T @ p
    return turned + back - (p @ d_a + turned @ a) @ p - p @ a @ back


_PSEUDOINVERSE = rule(_pseudoinverse_tangent)


@defines()
def pseudoinverse(a: Operand, cutoff: Any) -> Any:
    """With its rank and singular values. `cutoff` is a share of the largest."""
    if _is_wide(a):
        inverse, *rest = pseudoinverse(a.T, cutoff)
        return inverse.T, *rest
    parts = u, s, v = _hestenes(detached(a))
    is_kept = s > cutoff * s[0]
    inverse = following(_PSEUDOINVERSE, (v * np.where(is_kept, 1 / s, 0.0)) @ u.T, a)
    return inverse, np.sum(is_kept), _singular(a, *parts)[1]
