"""A Cholesky factor of some columns of a Gram matrix, kept up to date as they change.

For the columns P in use, L Lᵀ = G[P, P] + μ I and z = L⁻¹ b[P]. What is stored is
R = L⁻¹ (G + μ I)[P, :], whose columns P are Lᵀ. Its other columns are the rows that L
would gain. So every update is a sum of whole rows, which vectorises. That includes the
gradient b − G x = b − Rᵀz, which is kept too, with −∞ on the columns in use.

Most columns of a large problem never enter. So R and the gradient are only kept for the
blocks of columns that are *open*. Elsewhere the gradient is −∞ too.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._types import Array
from .blocks import BLOCK, add, load, load_within, store, times
from .compiled import in_order, inlined, keep_small
from .linalg import dot, fill

# A column whose squared distance from the others, over its squared norm, is below
# this is lost in the rounding of the Gram matrix.
_DEPENDENT = 2e-15
# Up to this many columns, every block is open. At 200, that is still quicker.
_ALL_OPEN = 256
_CACHE_LINE = 64  # bytes
# Numba checks every signed index for being negative, and an unsigned one never.
_index: Any = np.uint64
_ONE = _index(1)


class Factor(NamedTuple):
    """The factor and the scratch space of one solver."""

    columns: Array  # P
    size: Array  # one element: how many columns are in use
    stalled: Array  # one element: set when a solve runs out of iterations
    rows: Array  # R, padded with zeros to whole blocks
    # Whether each block is open. With None all are, and Numba compiles no test of it.
    opened: Array | None
    inverse_diagonal: Array  # of L
    z: Array
    solution: Array  # in the order of `columns`
    gradient: Array  # padded like a row
    probe: Array  # the vector of `inverse_form`, in the order of `columns`


def _aligned_rows(count: int, width: int) -> Array:
    """Return zeros that start at a cache line, as a vector load is fastest there."""
    space = np.zeros(count * width + _CACHE_LINE // 8)
    first = -space.ctypes.data % _CACHE_LINE // 8
    return space[first : first + count * width].reshape(count, width)


def new_factor(n: int) -> Factor:
    """Allocate a factor for problems of up to `n` unknowns."""
    n_blocks = math.ceil(n / BLOCK)
    rows = _aligned_rows(n + 1, n_blocks * BLOCK)
    return Factor(
        columns=np.zeros(n, np.uint32),
        size=np.zeros(1, np.int64),
        stalled=np.zeros(1, np.bool_),
        rows=rows[:n],
        opened=np.zeros(n_blocks, np.bool_) if n > _ALL_OPEN else None,
        inverse_diagonal=np.zeros(n),
        z=np.zeros(n),
        solution=np.zeros(n),
        gradient=rows[n],
        probe=np.zeros(n),
    )


@inlined
def is_open(start: int, opened: Array | None) -> bool:
    """Say whether R is kept for the block that begins at `start`."""
    if opened is None:
        return True
    return opened[start // BLOCK]


@inlined
def open_all(opened: Array | None) -> None:
    """Open every block, before any column is appended."""
    if opened is not None:
        fill(opened, True)


@inlined
def _unexplained(gram: Array, column: int, k: int, start: int, f: Factor) -> Any:
    """Return a block of a row of G, less what the first `k` rows of R explain."""
    keep_small()
    total = load_within(gram[column], start)
    for p in range(k):
        total = add(total, times(-f.rows[p, column], load(f.rows[p], start)))
    return total


@inlined
def _add_to_gradient(factor: float, block: Any, start: int, f: Factor) -> None:
    store(add(load(f.gradient, start), times(factor, block)), f.gradient, start)


@inlined
def fill_block(gram: Array, start: int, k: int, f: Factor) -> None:
    """Fill in a block of R that holds none of the `k` columns in use."""
    for p in range(_index(k)):
        rest = _unexplained(gram, _index(f.columns[p]), p, start, f)
        store(times(f.inverse_diagonal[p], rest), f.rows[p], start)


@in_order
def append(
    gram: Array, b: Array, ridge: float, j: int, k: int, least: float, f: Factor
) -> bool:
    """Put column `j` after the first `k`.

    Return False instead if it depends on them, or its gradient is not above `least`.
    """
    keep_small()
    column, last, rows = _index(j), _index(k), f.rows
    diagonal = gram[column, column] + ridge
    pivot, z = diagonal, b[column]
    for p in range(last):
        pivot -= rows[p, column] * rows[p, column]
        z -= rows[p, column] * f.z[p]
    if not (pivot > _DEPENDENT * diagonal and z > least):
        return False
    inverse = 1.0 / math.sqrt(pivot)
    for start in range(0, b.size, BLOCK):
        if is_open(start, f.opened):
            rest = _unexplained(gram, column, last, start, f)
            store(times(inverse, rest), rows[last], start)
            _add_to_gradient(-z / pivot, rest, start, f)
    rows[last, column], f.gradient[column] = pivot * inverse, -np.inf
    f.inverse_diagonal[last], f.z[last], f.columns[last] = inverse, z * inverse, j
    return True


@inlined
def remove(position: int, k: int, n: int, f: Factor) -> None:
    """Take out one of `k` columns of `n`, and restore the triangle by rotations."""
    keep_small()
    f.gradient[f.columns[position]] = 0.0
    for p in range(_index(position), _index(k - 1)):
        after = p + _ONE
        upper, lower, column = f.rows[p], f.rows[after], f.columns[after]
        a, b = upper[column], lower[column]
        inverse = 1.0 / math.sqrt(a * a + b * b)
        cos, sin = a * inverse, b * inverse
        f.columns[p], f.inverse_diagonal[p] = column, inverse
        for start in range(0, n, BLOCK):
            if is_open(start, f.opened):
                u, v = load(upper, start), load(lower, start)
                store(add(times(cos, u), times(sin, v)), upper, start)
                store(add(times(cos, v), times(-sin, u)), lower, start)
        z0, z1 = f.z[p], f.z[after]
        f.z[p], f.z[after] = cos * z0 + sin * z1, cos * z1 - sin * z0
    for start in range(0, n, BLOCK):
        if is_open(start, f.opened):
            _add_to_gradient(f.z[k - 1], load(f.rows[k - 1], start), start, f)


@in_order
def back_substitute(k: int, f: Factor) -> float:
    """Solve Lᵀ s = z into ``f.solution``, and return the smallest element of s."""
    keep_small()
    least, p, s = np.inf, _index(k), f.solution
    if k % 2:
        p -= _ONE
        least = s[p] = f.z[p] * f.inverse_diagonal[p]
    while p > 0:  # Two rows at a time: their sums do not wait for each other.
        lower, p = p - _ONE, p - _ONE - _ONE
        first, second, q = f.z[p], f.z[lower], _index(k - 1)
        while q > lower:
            first -= f.rows[p, f.columns[q]] * s[q]
            second -= f.rows[lower, f.columns[q]] * s[q]
            q -= _ONE
        second *= f.inverse_diagonal[lower]
        first = (first - f.rows[p, f.columns[lower]] * second) * f.inverse_diagonal[p]
        s[p], s[lower], least = first, second, min(least, min(first, second))
    return least


@in_order
def inverse_form(f: Factor) -> float:
    """Return vᵀ (L Lᵀ)⁻¹ v for the v in ``f.probe``, which is overwritten."""
    keep_small()
    v, k = f.probe, _index(f.size[0])
    for p in range(k):
        u, column = v[p], f.columns[p]
        for q in range(p):
            u -= f.rows[q, column] * v[q]
        v[p] = u * f.inverse_diagonal[p]
    return dot(v[: f.size[0]], v)
