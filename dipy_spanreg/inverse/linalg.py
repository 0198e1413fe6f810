"""Small dense products.

These replace BLAS in the fit. They start no threads, and a signal's rounding does
not depend on which other signals are in its batch.
"""

from typing import Any

import numpy as np

from .._types import Array
from .compiled import compiled, inlined, step

_INDEX_BITS = 2**20 - 1  # The Gram matrix of more columns would take 8 TB.


@step
def dot(a: Array, b: Array) -> float:
    """Return Σ a_i b_i."""
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total


@inlined
def total(a: Array) -> float:
    """Return Σ a_i."""
    result = 0.0
    for i in range(a.size):
        result += a[i]
    return result


@inlined
def _bits(value: float) -> Any:
    """Return the bits of a float, by which positive ones are ordered as well.

    A maximum of floats must heed NaN, and so cannot be vectorised. One of integers can.
    """
    return np.float64(value).view(np.int64)


@step
def largest(a: Array) -> float:
    """Return max |a_i|."""
    most = 0
    for i in range(a.size):
        most = max(most, _bits(abs(a[i])))
    return np.int64(most).view(np.float64)


@inlined
def argmax(a: Array) -> int:
    """Return the index of the largest a_i, to nine digits, if it is positive."""
    most = 0
    for i in range(a.size):
        most = max(most, _bits(a[i]) & ~_INDEX_BITS | i)  # So one pass finds both.
    return most & _INDEX_BITS


@inlined
def fill(out: Array, value: float) -> None:
    """Set every out_i to `value`."""
    for i in range(out.size):
        out[i] = value


@step
def scaled(a: Array, factor: float, out: Array) -> None:
    """Set out = factor · a."""
    for i in range(a.size):
        out[i] = factor * a[i]


@step
def add_scaled(a: Array, factor: float, out: Array) -> None:
    """Add factor · a to out."""
    for i in range(a.size):
        out[i] += factor * a[i]


@step
def project(rows: Array, y: Array, out: Array) -> None:
    """Set out_j = rows_j · y, four rows to each pass over y."""
    n = rows.shape[0]
    for block in range(n // 4):
        j = 4 * block
        r0, r1, r2, r3 = rows[j], rows[j + 1], rows[j + 2], rows[j + 3]
        s0 = s1 = s2 = s3 = 0.0
        for i in range(y.size):
            s0 += r0[i] * y[i]
            s1 += r1[i] * y[i]
            s2 += r2[i] * y[i]
            s3 += r3[i] * y[i]
        out[j], out[j + 1], out[j + 2], out[j + 3] = s0, s1, s2, s3
    for j in range(n - n % 4, n):
        out[j] = dot(rows[j], y)


@inlined
def combine(rows: Array, weights: Array, out: Array) -> None:
    """Set out = Σ weights_j rows_j, skipping the zero weights."""
    fill(out, 0.0)
    for j in range(weights.size):
        if weights[j] != 0.0:
            add_scaled(rows[j], weights[j], out)


@compiled
def fill_products(left: Array, right: Array, out: Array) -> None:
    """Set out = left @ right.T, for C-ordered matrices."""
    for i in range(left.shape[0]):
        project(right, left[i], out[i])


def products(left: Array, right: Array) -> Array:
    """Return left @ right.T."""
    out = np.empty((len(left), len(right)))
    fill_products(
        np.require(left, float, ["C", "W"]), np.require(right, float, ["C", "W"]), out
    )
    return out
