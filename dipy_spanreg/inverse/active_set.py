"""Non-negative least squares: Lawson and Hanson's method on the Gram matrix."""

import numpy as np

from .._types import Array
from .cholesky import Factor, append, back_substitute, remove
from .compiled import inlined, stage, step
from .linalg import dot, fill, largest, position_of_most, scaled

# A gradient below this share of the largest |b| is rounding error.
_TOLERANCE = 4e-15
EPSILON = float(np.finfo(np.float64).eps)


@stage
def _start(gram: Array, b: Array, ridge: float, x: Array, f: Factor) -> int:
    """Factor the support of `x`, and set `x` to 0. Return the number of columns."""
    k = int(np.int64(0))  # For a literal, Numba would compile each callee twice.
    for j in range(x.size):
        if x[j] > 0.0 and append(gram, b, ridge, j, k, f):
            k += 1
        x[j] = 0.0
    return k


@inlined
def _add_rows(rows: Array, k: int, sign: float, f: Factor, out: Array) -> None:
    """Add sign · Σ x_j rows_j over the `k` columns in use, four to each pass."""
    s, columns = f.solution, f.columns
    for p in range(0, k, 4):
        # Past the end, the last row is taken again with a weight of 0.
        p1, p2, p3 = min(p + 1, k - 1), min(p + 2, k - 1), min(p + 3, k - 1)
        r0, s0 = rows[columns[p]], sign * s[p]
        r1, s1 = rows[columns[p1]], sign * s[p1] if p + 1 < k else 0.0
        r2, s2 = rows[columns[p2]], sign * s[p2] if p + 2 < k else 0.0
        r3, s3 = rows[columns[p3]], sign * s[p3] if p + 3 < k else 0.0
        for i in range(out.size):
            out[i] += s0 * r0[i] + s1 * r1[i] + s2 * r2[i] + s3 * r3[i]


@stage
def _descent(gram: Array, b: Array, k: int, f: Factor) -> None:
    """Set the gradient to b − G x on the unused columns, and to 0 on the others."""
    gradient = f.gradient[: b.size]
    scaled(b, 1.0, gradient)
    _add_rows(gram, k, -1.0, f, gradient)
    for p in range(k):
        gradient[f.columns[p]] = 0.0


@stage
def _enter(
    gram: Array, b: Array, ridge: float, tolerance: float, k: int, f: Factor
) -> bool:
    """Add the usable column of steepest descent; return False if there is none."""
    while True:
        best = position_of_most(f.gradient[: b.size])
        if not f.gradient[best] > tolerance:
            return False
        if append(gram, b, ridge, best, k, f) and f.z[k] > 0.0:
            return True
        f.gradient[best] = 0.0


@stage
def _retreat(x: Array, k: int, f: Factor) -> int:
    """Move `x` towards the solution until one element is 0, and drop that column."""
    length, blocking = 2.0, k - 1
    for p in range(k):
        if f.solution[p] <= 0.0:
            now = x[f.columns[p]]
            reach = now / (now - f.solution[p]) if now > 0.0 else 0.0
            if reach < length:
                length, blocking = reach, p
    for p in range(k):
        j = f.columns[p]
        x[j] += length * (f.solution[p] - x[j])
    x[f.columns[blocking]] = 0.0
    remove(blocking, k, f)
    return k - 1


@step
def solve(gram: Array, b: Array, ridge: float, x: Array, f: Factor) -> None:
    """Minimise xᵀ (G + ridge · I) x − 2 bᵀ x over x ≥ 0, in place.

    With G = AᵀA, b = Aᵀy and ridge = λ², that is ‖A x − y‖² + λ²‖x‖². The positive
    elements of `x` are the first guess at the support. On return `f` holds the
    factor of the solution's support.
    """
    tolerance = _TOLERANCE * largest(b)
    k = _start(gram, b, ridge, x, f)
    remaining = 30 * b.size
    while True:
        if back_substitute(k, f) <= 0.0:
            k = _retreat(x, k, f)
            continue
        for p in range(k):
            x[f.columns[p]] = f.solution[p]
        if remaining == 0:
            f.stalled[0] = True
            break
        remaining -= 1
        _descent(gram, b, k, f)
        if k == b.size or not _enter(gram, b, ridge, tolerance, k, f):
            break
        k += 1
    f.size[0] = k


@step
def combine_solution(rows: Array, f: Factor, out: Array) -> None:
    """Set out = Σ x_j rows_j, for the x that was last solved for."""
    fill(out, 0.0)
    _add_rows(rows, f.size[0], 1.0, f, out)


@inlined
def misfit(energy: float, b: Array, x: Array) -> float:
    """Return ‖A x − y‖² at the solution for λ = 0, from energy = ‖y‖² and b = Aᵀy."""
    return max(energy - dot(b, x), EPSILON * energy)
