"""`numpy.linalg` and `scipy.linalg`, over the factorisations."""

import functools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from qcore.expressions.graph.nodes import NotTraceableError
from qcore.expressions.library import factorisations as dense
from qcore.expressions.library.rules import detached
from qcore.expressions.tracer.context import call
from qcore.expressions.tracer.registry import Operand, define, defines
from qcore.expressions.tracer.values import as_array

_EPSILON = 2.0**-52
_TAYLOR_TERMS, _MOST_SQUARINGS = 18, 64  # with a norm of at most 1, the next term is under rounding


class _Determinant(NamedTuple):
    sign: Any
    logabsdet: Any


class _Eigenpairs(NamedTuple):
    eigenvalues: Any
    eigenvectors: Any


class _QR(NamedTuple):
    Q: Any
    R: Any


class _SVD(NamedTuple):
    U: Any
    S: Any
    Vh: Any


@defines(interpreted=True)
def _in_turn(function: Any, shapes: Any, *stacks: Any) -> Any:
    results = [np.zeros((len(stacks[0]), *shape), dtype) for shape, dtype in shapes]
    for k in range(len(stacks[0])):
        for result, part in zip(results, function(*[stack[k] for stack in stacks]), strict=True):
            result[k] = part
    return results


def _stacked(function: Callable[..., Any], a: Any, *rest: Any) -> Any:
    """Of each matrix in a stack. The `rest` have the same leading axes."""
    if a.ndim < 2:
        raise NotTraceableError("it takes a vector for a matrix")
    if a.ndim == 2:
        return function(a, *rest)

    def parts(*matrices: Any) -> Any:
        found = _stacked(function, *matrices)
        return found if isinstance(found, tuple) else (found,)

    shapes = [(np.shape(part), as_array(part).dtype) for part in parts(*(x[0] for x in (a, *rest)))]
    results = _in_turn(parts, shapes, a, *rest)
    return tuple(results) if results[1:] else results[0]


def _real(a: Any, name: str) -> Any:
    if a.kind == "c":
        raise NotTraceableError(f"it calls {name} on a complex matrix")
    return a * 1.0


def _square(a: Any) -> Any:
    if a.ndim < 2 or a.dims[-1] != a.dims[-2]:
        raise NotTraceableError("it needs a square matrix where the matrix may not be one")
    return a


def _symmetric(a: Any, is_lower: bool) -> Any:
    half = a if is_lower else a.mT
    return np.tril(half) + np.tril(half, -1).mT


@defines("numpy.linalg.solve")
def solve(a: Operand, b: Operand) -> Any:
    if b.ndim == 1 and a.ndim > 2:
        return solve(a, b[:, None])[..., 0]
    if max(_square(a).ndim, b.ndim) > 2:
        lead = as_array(a[..., 0, 0] + b[..., 0, 0]).shape
        a, b = (np.broadcast_to(x, (*lead, *x.shape[-2:])) for x in (a, b))
    return _stacked(dense.solve, a, b)


@defines("scipy.linalg.solve")
def _scipy_solve(
    a: Operand,
    b: Operand,
    lower: bool = False,
    overwrite_a: Any = None,
    overwrite_b: Any = None,
    check_finite: Any = None,
    assume_a: Any = None,
    transposed: bool = False,
) -> Any:
    if assume_a in ("pos", "positive definite"):
        return _cho_solve(_cho_factor(a, lower), b)
    if assume_a in ("sym", "symmetric"):
        a = _symmetric(a, lower)
    elif assume_a not in (None, "gen", "general"):
        raise NotTraceableError(f"it solves with assume_a={assume_a!r}")
    return solve(a.T if transposed else a, b)


@defines("numpy.linalg.inv scipy.linalg.inv")
def inv(a: Operand, overwrite_a: Any = None, check_finite: Any = None) -> Any:
    return _stacked(lambda own: dense.solve(own, call(np.eye, own.shape[0])), _square(a))


@defines("numpy.linalg.det scipy.linalg.det")
def _det(a: Operand, overwrite_a: Any = None, check_finite: Any = None) -> Any:
    return _stacked(dense.determinant, _square(a))


@defines("numpy.linalg.slogdet")
def _slogdet(a: Operand) -> Any:
    return _Determinant(*_stacked(dense.sign_and_logarithm, _square(a)))


@defines("numpy.linalg.cholesky")
def cholesky(a: Operand, /, *, upper: bool = False) -> Any:
    return cholesky(a.mT).mT if upper else _stacked(dense.cholesky, _square(a))


@defines("scipy.linalg.cholesky")
def _scipy_cholesky(
    a: Any, lower: bool = False, overwrite_a: Any = None, check_finite: Any = None
) -> Any:
    return cholesky(a, upper=not lower)


@defines("scipy.linalg.cho_factor")
def _cho_factor(
    a: Any, lower: bool = False, overwrite_a: Any = None, check_finite: Any = None
) -> Any:
    return cholesky(a, upper=not lower), lower


@defines("scipy.linalg.cho_solve")
def _cho_solve(c_and_lower: Any, b: Any, overwrite_b: Any = None, check_finite: Any = None) -> Any:
    factor = as_array(c_and_lower[0])
    lower = factor if c_and_lower[1] else np.conj(factor).T
    return dense.solve_upper(np.conj(lower).T, dense.solve_lower(lower, b))


@defines("scipy.linalg.solve_triangular")
def _solve_triangular(
    a: Operand,
    b: Operand,
    trans: Any = 0,
    lower: bool = False,
    unit_diagonal: bool = False,
    overwrite_b: Any = None,
    check_finite: Any = None,
) -> Any:
    if trans not in (0, "N"):
        a, lower = (a if trans in (1, "T") else np.conj(a)).T, not lower
    a = dense.with_unit_diagonal(a) if unit_diagonal else a
    dense.fail_if(np.any(np.diagonal(a) == 0))
    return (dense.solve_lower if lower else dense.solve_upper)(a, b)


@defines("scipy.linalg.lu_factor")
def _lu_factor(a: Operand, overwrite_a: Any = None, check_finite: Any = None) -> Any:
    return dense.eliminate(_square(a))[:2]


@defines(interpreted=True)
def _order_after(swaps: Operand) -> Any:
    order = np.arange(len(swaps))
    for k, p in enumerate(swaps):
        order[p], order[k] = order[k], order[p]
    return order


@defines("scipy.linalg.lu_solve")
def _lu_solve(
    lu_and_piv: Any, b: Operand, trans: int = 0, overwrite_b: Any = None, check_finite: Any = None
) -> Any:
    factors = as_array(lu_and_piv[0])
    return dense.solve_eliminated(
        np.conj(factors) if trans == 2 else factors, _order_after(lu_and_piv[1]), b, trans > 0
    )


@defines("numpy.linalg.qr")
def _qr(a: Operand, mode: str = "reduced") -> Any:
    columns = {"complete": a.shape[-2]} | dict.fromkeys(("reduced", "r"), call(min, a.shape[-2:]))
    q, r = _stacked(lambda own: dense.householder(own, columns[mode]), _real(a, "qr"))
    return r if mode == "r" else _QR(q, r)


@defines("scipy.linalg.qr")
def _scipy_qr(a: Any, *, mode: str = "full", check_finite: Any = None) -> Any:
    return _qr(a, "reduced" if mode == "economic" else "complete")[mode == "r" :]


@defines("numpy.linalg.eigh")
def _eigh(a: Operand, UPLO: str = "L") -> Any:
    """An eigenvector's sign may not be LAPACK's."""
    return _Eigenpairs(
        *_stacked(dense.eigenpairs, _symmetric(_real(_square(a), "eigh"), UPLO == "L"))
    )


@defines("scipy.linalg.eigh")
def _scipy_eigh(
    a: Operand,
    b: Operand = None,
    *,
    lower: bool = True,
    eigvals_only: bool = False,
    check_finite: Any = None,
    subset_by_index: Any = None,
) -> Any:
    a = _symmetric(a, lower)
    if b is not None:
        factor = cholesky(_symmetric(b, lower))
        a = dense.solve_lower(factor, dense.solve_lower(factor, a).T)
    values, vectors = _eigh(a)
    vectors = vectors if b is None else dense.solve_upper(factor.T, vectors)
    wanted = (
        slice(None)
        if subset_by_index is None
        else slice(subset_by_index[0], subset_by_index[1] + 1)
    )
    return values[..., wanted] if eigvals_only else (values[..., wanted], vectors[..., wanted])


define("numpy.linalg.eigvalsh", lambda a, UPLO="L": _eigh(a, UPLO)[0])
define("scipy.linalg.eigvalsh", functools.partial(_scipy_eigh, eigvals_only=True))


@defines("numpy.linalg.svd scipy.linalg.svd")
def _svd(a: Operand, full_matrices: bool = True, compute_uv: bool = True) -> Any:
    if compute_uv and full_matrices and a.dims[-1] != a.dims[-2]:
        raise NotTraceableError(
            "it calls svd with full_matrices=True on a matrix that is not square"
        )
    u, s, v = _stacked(dense.singular_triplets, _real(a, "svd"))
    return _SVD(u, s, v.mT) if compute_uv else s


define("numpy.linalg.svdvals scipy.linalg.svdvals", lambda a: _svd(a, compute_uv=False))


@defines("numpy.linalg.cond")
def _cond(x: Operand) -> Any:
    values = _svd(x, compute_uv=False)
    return values[..., 0] / values[..., -1]


def _usual_cutoff(a: Any) -> Any:
    return _EPSILON * call(max, a.shape[-2:])


@defines("numpy.linalg.pinv")
def _pinv(a: Operand, rcond: Any = 1e-15, hermitian: bool = False) -> Any:
    return _stacked(lambda own: dense.pseudoinverse(own, rcond)[0], _real(a, "pinv"))


define("scipy.linalg.pinv pinvh", lambda a: _pinv(a, _usual_cutoff(as_array(a))))
define(
    "numpy.linalg.matrix_rank",
    lambda A: dense.pseudoinverse(_real(as_array(A), "matrix_rank"), _usual_cutoff(as_array(A)))[1],
)


@defines("numpy.linalg.lstsq")
def _lstsq(a: Operand, b: Operand, rcond: Any = None) -> Any:
    """Of a tall matrix the residuals are given even where its rank is not full."""
    cutoff = _usual_cutoff(a) if rcond is None else _EPSILON if rcond < 0 else rcond
    inverse, rank, values = dense.pseudoinverse(_real(a, "lstsq"), cutoff)
    x = inverse @ b
    is_tall = not all(isinstance(n, int) for n in a.dims) or a.dims[0] > a.dims[1]
    return (
        x,
        np.atleast_1d(np.sum(abs(a @ x - b) ** 2, 0)) if is_tall else np.zeros(0),
        rank,
        values,
    )


@defines("scipy.linalg.lstsq")
def _scipy_lstsq(
    a: Any, b: Operand, cond: Any = None, *, check_finite: Any = None, lapack_driver: Any = None
) -> Any:
    x, residuals, *rest = _lstsq(a, b, _EPSILON if cond is None else cond)
    return x, residuals[0] if b.ndim == 1 and residuals.shape[0] else residuals, *rest


@defines("numpy.polyfit")
def _polyfit(x: Operand, y: Operand, deg: int, *, w: Operand = None) -> Any:
    design = as_array(call(np.vander, x * 1.0, deg + 1))
    design, y = (design, y) if w is None else (design * w[:, None], (y.T * w).T)
    sizes = as_array(call(np.linalg.norm, design, axis=0))
    return (_lstsq(design / sizes, y)[0].T / sizes).T


@defines("numpy.linalg.matrix_power")
def _matrix_power(a: Operand, n: Any) -> Any:
    if (n := operator.index(n)) < 0:
        return _matrix_power(inv(a), -n)
    if n <= 1:
        return a if n else np.zeros_like(a) + call(np.eye, a.shape[-1], dtype=a.dtype)
    half = _matrix_power(a, n // 2)
    return half @ half @ a if n % 2 else half @ half


@defines(interpreted=True)
def _exponential(a: Any) -> Any:
    """Taylor's series of a / 2**k, squared k times (Moler and Van Loan 2003, method 3)."""
    size = detached(np.max(np.sum(abs(a), 0)))
    squarings = np.clip(int(np.ceil(np.log2(np.maximum(size, 1.0)))), 0, _MOST_SQUARINGS)
    small, identity = (
        a * np.where(size < 2.0**_MOST_SQUARINGS, 0.5**squarings, np.nan),
        np.eye(len(a)),
    )
    result = identity
    for k in range(_TAYLOR_TERMS, 0, -1):
        result = identity + small @ result * (1 / k)
    for _ in range(squarings):
        result = result @ result
    return result


define("scipy.linalg.expm", lambda A: _stacked(_exponential, _square(as_array(A))))


@defines("scipy.linalg.solve_discrete_lyapunov")
def _discrete_lyapunov(a: Operand, q: Operand, method: Any = None) -> Any:
    return solve(call(np.eye, a.size) - np.kron(a, np.conj(a)), q.reshape(-1)).reshape(q.shape)


@defines("scipy.linalg.solve_sylvester")
def _sylvester(a: Operand, b: Operand, q: Operand) -> Any:
    whole = call(np.kron, a, np.eye(len(b))) + call(np.kron, np.eye(len(a)), b.T)
    return solve(whole, q.reshape(-1)).reshape(q.shape)


define(
    "scipy.linalg.solve_continuous_lyapunov", lambda a, q: _sylvester(a, np.conj(as_array(a)).T, q)
)
