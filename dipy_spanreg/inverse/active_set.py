"""Non-negative least squares: Lawson and Hanson's method on the Gram matrix."""

import numpy as np

from .._types import Array
from .blocks import (
    BLOCK,
    add,
    load_within,
    store,
    store_within,
    times,
    whole_blocks,
    zeros,
)
from .cholesky import (
    Factor,
    append,
    back_substitute,
    fill_block,
    remove,
)
from .compiled import inlined, keep_small, stage, step
from .linalg import argmax, dot, fill, largest

# A gradient below this share of the largest |b| is rounding error.
_TOLERANCE = 4e-15
EPSILON = float(np.finfo(np.float64).eps)


@inlined
def _renew_gradient(gram: Array, b: Array, k: int, f: Factor) -> None:
    """Compute b − G x anew, in all blocks."""
    keep_small()
    for start in range(0, b.size, BLOCK):
        total = load_within(b, start)
        for p in range(k):
            row = gram[f.columns[p]]
            total = add(total, times(-f.solution[p], load_within(row, start)))
        store(total, f.gradient, start)
    for p in range(k):
        f.gradient[f.columns[p]] = -np.inf


@inlined
def _open_support(x: Array, gradient: Array, opened: Array | None) -> None:
    """Open the blocks that hold the support of `x`, and close the others."""
    if opened is not None:
        for start in range(0, x.size, BLOCK):
            opened[start // BLOCK] = largest(x[start : start + BLOCK]) > 0.0
            if not opened[start // BLOCK]:
                fill(gradient[start : start + BLOCK], -np.inf)


@inlined
def _open_descents(
    gram: Array, tolerance: float, k: int, f: Factor, opened: Array | None
) -> bool:
    """Open each block whose renewed gradient is positive; say whether there was one."""
    found = False
    if opened is not None:
        for start in range(0, len(gram), BLOCK):
            if not opened[start // BLOCK]:
                gradient = f.gradient[start : start + BLOCK]
                if gradient[argmax(gradient)] > tolerance:
                    opened[start // BLOCK] = found = True
                    fill_block(gram, start, k, f)
                else:
                    fill(gradient, -np.inf)
    return found


@stage
def _start(gram: Array, b: Array, ridge: float, x: Array, f: Factor) -> int:
    """Factor the support of `x`, and set `x` to 0. Return the number of columns."""
    for start in range(0, b.size, BLOCK):
        store(load_within(b, start), f.gradient, start)
    _open_support(x, f.gradient, f.opened)
    k = int(np.int64(0))  # For a literal, Numba would compile each callee twice.
    for j in range(x.size):
        if x[j] > 0.0 and append(gram, b, ridge, j, k, -np.inf, f):
            k += 1
        x[j] = 0.0
    return k


@stage
def _enter(
    gram: Array, b: Array, ridge: float, tolerance: float, k: int, f: Factor
) -> tuple[bool, bool]:
    """Add the usable column of steepest descent.

    Return whether there was one, and whether a steeper one had to be passed over.
    """
    passed_over = False
    while True:
        best = argmax(f.gradient[: whole_blocks(b.size)])
        if not f.gradient[best] > tolerance:
            return False, passed_over
        if append(gram, b, ridge, best, k, 0.0, f):
            return True, passed_over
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
    keep_small()
    tolerance = _TOLERANCE * largest(b)
    k = _start(gram, b, ridge, x, f)
    remaining, entered, passed_over = 30 * b.size, True, False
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
        if passed_over or not entered:
            _renew_gradient(gram, b, k, f)
            if not _open_descents(gram, tolerance, k, f, f.opened) and not entered:
                break
        entered, passed_over = _enter(gram, b, ridge, tolerance, k, f)
        if entered:
            k += 1
        elif f.opened is None:
            break
    f.size[0] = k


@step
def combine_solution(rows: Array, f: Factor, out: Array) -> None:
    """Set out = Σ x_j rows_j, for the x that was last solved for."""
    keep_small()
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
