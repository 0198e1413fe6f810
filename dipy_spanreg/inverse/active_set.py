"""Non-negative least squares: Lawson and Hanson's method on the Gram matrix."""

import numpy as np

from .._types import Array
from .blocks import (
    BLOCK,
    add,
    load,
    load_within,
    store,
    store_within,
    times,
    whole_blocks,
    zeros,
)
from .cholesky import Factor, append, back_substitute, remove
from .compiled import inlined, stage, step
from .linalg import dot, largest, position_of_most

# A gradient below this share of the largest |b| is rounding error.
_TOLERANCE = 4e-15
EPSILON = float(np.finfo(np.float64).eps)


@inlined
def _set_gradient(b: Array, k: int, f: Factor) -> None:
    """Compute the gradient anew, for `k` columns in use."""
    for start in range(0, b.size, BLOCK):
        total = load_within(b, start)
        for p in range(k):
            total = add(total, times(-f.z[p], load(f.rows[p], start)))
        store(total, f.gradient, start)
    for p in range(k):
        f.gradient[f.columns[p]] = -np.inf


@stage
def _start(gram: Array, b: Array, ridge: float, x: Array, f: Factor) -> int:
    """Factor the support of `x`, and set `x` to 0. Return the number of columns."""
    k = int(np.int64(0))  # For a literal, Numba would compile each callee twice.
    _set_gradient(b, k, f)
    for j in range(x.size):
        if x[j] > 0.0 and append(gram, b, ridge, j, k, -np.inf, f):
            k += 1
        x[j] = 0.0
    return k


@stage
def _enter(
    gram: Array, b: Array, ridge: float, tolerance: float, k: int, f: Factor
) -> bool:
    """Add the usable column of steepest descent; return False if there is none."""
    passed_over = False
    while True:
        best = position_of_most(f.gradient[: whole_blocks(b.size)])
        if not f.gradient[best] > tolerance:
            return False
        if append(gram, b, ridge, best, k, 0.0, f):
            if passed_over:
                _set_gradient(b, k + 1, f)
            return True
        f.gradient[best], passed_over = 0.0, True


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
    remove(blocking, k, x.size, f)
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
        if k == b.size or not _enter(gram, b, ridge, tolerance, k, f):
            break
        k += 1
    f.size[0] = k


@step
def combine_solution(rows: Array, f: Factor, out: Array) -> None:
    """Set out = Σ x_j rows_j, for the x that was last solved for."""
    for start in range(0, out.size, BLOCK):
        total = zeros()
        for p in range(f.size[0]):
            row = rows[f.columns[p]]
            total = add(total, times(f.solution[p], load_within(row, start)))
        store_within(total, out, start)


@inlined
def misfit(energy: float, b: Array, x: Array) -> float:
    """Return ‖A x − y‖² at the solution for λ = 0, from energy = ‖y‖² and b = Aᵀy."""
    return max(energy - dot(b, x), EPSILON * energy)
