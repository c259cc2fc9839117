"""Strictly convex quadratic programs, by the dual method of Goldfarb and Idnani (1983).

    minimise  g·p + p·Bp / 2   subject to   lower <= (p, A p) <= upper

With B = LLᵀ, the active normals are kept as L⁻¹N = QR, with a thin Q.
"""

import math

from qcore.compiling.arrays import BoolVector, IntVector, Matrix, Vector, copy, fill
from qcore.compiling.flags import compiled
from qcore.compiling.native import Blueprint, Record
from qcore.methods.general.descent.algebra import add_scaled, dot, largest, solve_lower, solve_upper

_DEPENDENT = 1e-22  # the squared sine of a normal's angle to the span of the active ones


class Program(Record):
    """Limit i is on variable i, or past the variables on a row of `normals`."""

    factor: Matrix  # L
    gradient: Vector
    normals: Matrix
    lower: Vector
    upper: Vector
    # A limit counts as met to within `slack + doubt * |p|`: `doubt` is the error of its normal.
    # This keeps rows that are dependent but for that error from both becoming active.
    slack: Vector
    doubt: Vector
    pardon: Vector  # a limit that conflicts with others by less than this is left out

    step: Vector  # p
    multipliers: Vector  # positive at a lower limit, negative at an upper one

    count: int
    active: IntVector
    side: Vector  # of each active limit: 1 for lower, -1 for upper
    is_settled: BoolVector  # active or pardoned
    basis: Matrix  # Qᵀ
    triangle: Matrix  # Rᵀ
    normal: Vector  # the part of the entering normal that is outside the basis
    inside: Vector  # its coordinates in the basis
    dual_move: Vector
    move: Vector


def lay_out_program(variables: int, rows: int) -> Blueprint[Program]:
    limits = ("lower", "upper", "slack", "doubt", "pardon", "multipliers", "is_settled")
    vectors = ("gradient", "step", "active", "side", "normal", "inside", "dual_move", "move")
    return Program.blueprint(
        normals=(rows, variables),
        **dict.fromkeys(("factor", "basis", "triangle"), (variables, variables)),
        **dict.fromkeys(limits, variables + rows),
        **dict.fromkeys(vectors, variables),
    )


@compiled
def solve(program: Program, rows: int) -> bool:
    """Use the bounds and so many rows. False if they cannot all be met."""
    step, limits = program.step, program.step.size + rows
    for j in range(step.size):
        step[j] = -program.gradient[j]
    solve_lower(program.factor, step)
    solve_upper(program.factor, step)
    fill(program.multipliers, 0.0)
    fill(program.is_settled, False)
    program.count, longest = 0, 0.0
    for _ in range(10 * limits + 10):
        length = largest(step)
        if length < 0.01 * longest:  # a short step is left with the rounding errors of a long one
            _refine(program)
            length = longest = largest(step)
        longest = max(longest, length)
        entering, side, worst = -1, 0.0, 0.0
        for i in range(limits):
            if not program.is_settled[i]:
                level = _level(program, i)
                below, above = program.lower[i] - level, level - program.upper[i]
                excess = max(below, above) - program.slack[i] - program.doubt[i] * length
                if excess > worst:
                    entering, side, worst = i, 1.0 if below > above else -1.0, excess
        if entering < 0:
            return math.isfinite(dot(step, step))
        if not _enforce(program, entering, side):
            return False
    return False


@compiled
def _level(program: Program, i: int) -> float:
    size = program.step.size
    return float(program.step[i]) if i < size else dot(program.normals[i - size], program.step)


@compiled
def _shortfall(program: Program, i: int, side: float) -> float:
    limit = program.lower[i] if side > 0.0 else program.upper[i]
    return float(side * (limit - _level(program, i)))


@compiled
def _enforce(program: Program, entering: int, side: float) -> bool:
    """Move until this limit is met, and release those whose multipliers reach 0 on the way."""
    normal, move, multipliers = program.normal, program.move, program.multipliers
    while True:
        count = program.count
        outside = _split_normal(program, entering, side)
        shortfall = max(_shortfall(program, entering, side), 0.0)
        length, leaving = shortfall / outside if outside > 0.0 else math.inf, -1
        if outside == 0.0 and shortfall <= program.pardon[entering] and not multipliers[entering]:
            program.is_settled[entering] = True
            return True
        dual_move = program.dual_move[:count]
        copy(dual_move, program.inside)
        solve_upper(program.triangle, dual_move)
        for k in range(count):
            i = program.active[k]
            if dual_move[k] > 0.0 and program.lower[i] < program.upper[i]:
                reach = max(program.side[k] * multipliers[i], 0.0) / dual_move[k]
                if reach < length:
                    length, leaving = reach, k
        if not length < math.inf:
            return False
        for k in range(count):
            multipliers[program.active[k]] -= length * dual_move[k] * program.side[k]
        multipliers[entering] += length * side
        if outside > 0.0:
            copy(move, normal)
            solve_upper(program.factor, move)
            add_scaled(program.step, length, move)
        if leaving < 0:
            break
        _release(program, leaving)
    copy(program.triangle[count], program.inside)
    program.triangle[count, count] = norm = math.sqrt(outside)
    for j in range(normal.size):
        program.basis[count, j] = normal[j] / norm
    program.active[count], program.side[count], program.is_settled[entering] = entering, side, True
    program.count += 1
    return True


@compiled
def _split_normal(program: Program, i: int, side: float) -> float:
    """Fill `normal` and `inside`; return the square of `normal`, or 0 for a dependent limit."""
    normal, size = program.normal, program.normal.size
    for j in range(size):
        normal[j] = side * program.normals[i - size, j] if i >= size else side * (i == j)
        program.inside[j] = 0.0
    solve_lower(program.factor, normal)
    whole = outside = dot(normal, normal)
    for _ in range(2):  # Gram-Schmidt, again if it cancelled much
        before = outside
        for k in range(program.count):
            along = dot(program.basis[k], normal)
            program.inside[k] += along
            add_scaled(normal, -along, program.basis[k])
        outside = dot(normal, normal)
        if outside > 0.01 * before:
            break
    return outside if outside > _DEPENDENT * whole and program.count < size else 0.0


@compiled
def _release(program: Program, leaving: int) -> None:
    """Take a column out of R, and make it triangular again with Givens rotations."""
    triangle, basis = program.triangle, program.basis
    program.multipliers[program.active[leaving]] = 0.0
    program.is_settled[program.active[leaving]] = False
    program.count -= 1
    for k in range(leaving, program.count):
        program.active[k], program.side[k] = program.active[k + 1], program.side[k + 1]
        copy(triangle[k], triangle[k + 1])
    for k in range(leaving, program.count):
        radius = math.hypot(triangle[k, k], triangle[k, k + 1])
        cosine, sine = triangle[k, k] / radius, triangle[k, k + 1] / radius
        for column in range(k, program.count):
            a, b = triangle[column, k], triangle[column, k + 1]
            triangle[column, k] = cosine * a + sine * b
            triangle[column, k + 1] = cosine * b - sine * a
        for j in range(basis.shape[1]):
            a, b = basis[k, j], basis[k + 1, j]
            basis[k, j] = cosine * a + sine * b
            basis[k + 1, j] = cosine * b - sine * a


@compiled
def _refine(program: Program) -> None:
    """Put the step back on the active limits, by the least move in the metric of B."""
    errors, move = program.dual_move[: program.count], program.move
    for k in range(errors.size):
        errors[k] = _shortfall(program, program.active[k], program.side[k])
    solve_lower(program.triangle, errors)
    fill(move, 0.0)
    for k in range(errors.size):
        add_scaled(move, errors[k], program.basis[k])
    solve_upper(program.factor, move)
    add_scaled(program.step, 1.0, move)
