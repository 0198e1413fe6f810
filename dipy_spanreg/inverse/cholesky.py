"""A Cholesky factor of some columns of a Gram matrix, kept up to date as they change.

For the columns P in use, L Lᵀ = G[P, P] + μ I and z = L⁻¹ b[P]. The diagonal of L is
stored inverted.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._types import Array
from .compiled import inlined
from .linalg import dot

# A column whose squared distance from the others, over its squared norm, is below
# this is lost in the rounding of the Gram matrix.
_DEPENDENT = 2e-15
# Numba checks every signed index for being negative, and an unsigned one never.
_index: Any = np.uint64
_ONE, _TWO = _index(1), _index(2)


class Factor(NamedTuple):
    """The factor and the scratch space of one solver."""

    columns: Array  # P
    size: Array  # one element: how many columns are in use
    stalled: Array  # one element: set when a solve runs out of iterations
    lower: Array
    z: Array
    solution: Array  # in the order of `columns`
    gradient: Array
    probe: Array  # the vector of `inverse_form`, in the order of `columns`


def new_factor(n: int) -> Factor:
    """Allocate a factor for problems of up to `n` unknowns."""
    return Factor(
        np.zeros(n, np.uint32),
        np.zeros(1, np.int64),
        np.zeros(1, np.bool_),
        np.zeros((n, n)),
        np.zeros(n),
        np.zeros(n),
        np.zeros(n),
        np.zeros(n),
    )


@inlined
def _forward(v: Array, k: int, lower: Array) -> None:
    """Solve L u = v in place, for the first `k` rows.

    Three rows go at a time. One row's sum would wait for each of its own terms.
    """
    for block in range(k // 3):
        p = _index(3 * block)
        p1, p2 = p + _ONE, p + _TWO
        u0, u1, u2 = v[p], v[p1], v[p2]
        for q in range(p):
            u0 -= lower[p, q] * v[q]
            u1 -= lower[p1, q] * v[q]
            u2 -= lower[p2, q] * v[q]
        u0 *= lower[p, p]
        u1 = (u1 - lower[p1, p] * u0) * lower[p1, p1]
        v[p], v[p1] = u0, u1
        v[p2] = (u2 - lower[p2, p] * u0 - lower[p2, p1] * u1) * lower[p2, p2]
    for p in range(_index(k - k % 3), _index(k)):
        u0 = v[p]
        for q in range(p):
            u0 -= lower[p, q] * v[q]
        v[p] = u0 * lower[p, p]


@inlined
def append(gram: Array, b: Array, ridge: float, j: int, k: int, f: Factor) -> bool:
    """Put column `j` after the first `k`; return False if it depends on them."""
    column, last = _index(j), _index(k)
    source, row = gram[column], f.lower[last]
    for p in range(last):
        row[p] = source[f.columns[p]]
    _forward(row, k, f.lower)
    diagonal = source[column] + ridge
    pivot, z = diagonal, b[column]
    for p in range(last):
        pivot -= row[p] * row[p]
        z -= row[p] * f.z[p]
    if not pivot > _DEPENDENT * diagonal:
        return False
    row[last] = 1.0 / math.sqrt(pivot)
    f.z[last] = z * row[last]
    f.columns[last] = j
    return True


@inlined
def remove(position: int, k: int, f: Factor) -> None:
    """Take out one of `k` columns, and restore the triangle by Givens rotations."""
    lower, z = f.lower, f.z
    first, last = _index(position), _index(k - 1)
    for i in range(first, last):
        f.columns[i] = f.columns[i + _ONE]
        for q in range(i + _TWO):
            lower[i, q] = lower[i + _ONE, q]
    for p in range(first, last):
        after = p + _ONE
        a, b = lower[p, p], 1.0 / lower[p, after]
        inverse = 1.0 / math.sqrt(a * a + b * b)
        cos, sin = a * inverse, b * inverse
        lower[p, p] = inverse
        for r in range(after, last):
            u, v = lower[r, p], lower[r, after]
            lower[r, p] = cos * u + sin * v
            lower[r, after] = cos * v - sin * u
        u, v = z[p], z[after]
        z[p] = cos * u + sin * v
        z[after] = cos * v - sin * u


@inlined
def back_substitute(k: int, f: Factor) -> float:
    """Solve Lᵀ s = z into ``f.solution``, and return the least element of s."""
    lower, s, least = f.lower, f.solution, np.inf
    for block in range(k // 3):
        p2 = _index(k - 1 - 3 * block)
        p1, p0 = p2 - _ONE, p2 - _TWO
        s0, s1, s2 = f.z[p0], f.z[p1], f.z[p2]
        for q in range(p2 + _ONE, _index(k)):
            s0 -= lower[q, p0] * s[q]
            s1 -= lower[q, p1] * s[q]
            s2 -= lower[q, p2] * s[q]
        s2 *= lower[p2, p2]
        s1 = (s1 - lower[p2, p1] * s2) * lower[p1, p1]
        s0 = (s0 - lower[p2, p0] * s2 - lower[p1, p0] * s1) * lower[p0, p0]
        s[p0], s[p1], s[p2] = s0, s1, s2
        least = min(least, s0, s1, s2)
    for left in range(k % 3, 0, -1):
        p0 = _index(left - 1)
        s0 = f.z[p0]
        for q in range(p0 + _ONE, _index(k)):
            s0 -= lower[q, p0] * s[q]
        s[p0] = s0 * lower[p0, p0]
        least = min(least, s[p0])
    return least


@inlined
def inverse_form(f: Factor) -> float:
    """Return vᵀ (L Lᵀ)⁻¹ v for the v in ``f.probe``, which is overwritten."""
    _forward(f.probe, f.size[0], f.lower)
    return dot(f.probe[: f.size[0]], f.probe)
