"""A Cholesky factor of some columns of a Gram matrix, kept up to date as they change.

For the columns P in use, L Lᵀ = G[P, P] + μ I and z = L⁻¹ b[P]. The diagonal of L is
stored inverted.
"""

import math
from typing import NamedTuple

import numpy as np

from .._types import Array
from .compiled import step

# A column whose squared distance from the others, over its squared norm, is below
# this is lost in the rounding of the Gram matrix.
_DEPENDENT = 2e-15


class Factor(NamedTuple):
    """The factor and the scratch space of one solver."""

    columns: Array  # P; unsigned, which spares a check for negative indices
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


@step
def append(gram: Array, b: Array, ridge: float, j: int, k: int, f: Factor) -> bool:
    """Put column `j` after the first `k`; return False if it depends on them."""
    source, row = gram[j], f.lower[k]
    diagonal = source[j] + ridge
    pivot, z = diagonal, b[j]
    for p in range(k):
        above = f.lower[p]
        value = source[f.columns[p]]
        for q in range(p):
            value -= above[q] * row[q]
        value *= above[p]
        row[p] = value
        pivot -= value * value
        z -= value * f.z[p]
    if not pivot > _DEPENDENT * diagonal:
        return False
    row[k] = 1.0 / math.sqrt(pivot)
    f.z[k] = z * row[k]
    f.columns[k] = j
    return True


@step
def remove(position: int, k: int, f: Factor) -> None:
    """Take out one of `k` columns, and restore the triangle by Givens rotations."""
    lower, z = f.lower, f.z
    for i in range(position, k - 1):
        f.columns[i] = f.columns[i + 1]
        row, below = lower[i], lower[i + 1]
        for q in range(i + 2):
            row[q] = below[q]
    for offset in range(k - 1 - position):
        p = np.uint64(position + offset)
        after = p + np.uint64(1)
        a, b = lower[p, p], 1.0 / lower[p, after]
        inverse = 1.0 / math.sqrt(a * a + b * b)
        cos, sin = a * inverse, b * inverse
        lower[p, p] = inverse
        for r in range(after, np.uint64(k - 1)):
            u, v = lower[r, p], lower[r, after]
            lower[r, p] = cos * u + sin * v
            lower[r, after] = cos * v - sin * u
        u, v = z[p], z[after]
        z[p] = cos * u + sin * v
        z[after] = cos * v - sin * u


@step
def back_substitute(k: int, f: Factor) -> float:
    """Solve Lᵀ s = z into ``f.solution``, and return the least element of s."""
    least = np.inf
    for done in range(k):
        p = np.uint64(k - 1 - done)
        value = f.z[p]
        for later in range(done):
            q = np.uint64(k - 1 - later)
            value -= f.lower[q, p] * f.solution[q]
        value *= f.lower[p, p]
        f.solution[p] = value
        least = min(least, value)
    return least


@step
def inverse_form(f: Factor) -> float:
    """Return vᵀ (L Lᵀ)⁻¹ v for the v in ``f.probe``, which is overwritten."""
    v, result = f.probe, 0.0
    for p in range(f.size[0]):
        row = f.lower[p]
        value = v[p]
        for q in range(p):
            value -= row[q] * v[q]
        v[p] = value * row[p]
        result += v[p] * v[p]
    return result
