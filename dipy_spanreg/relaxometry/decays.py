"""The decays that T2 distributions predict."""

import math

import numpy as np

from .._types import Array
from ..inverse.compiled import compiled
from ..inverse.linalg import combine, dot


@compiled
def predict_decays(columns: Array, kernel: Array, f: Array) -> Array:
    """Return A f for each row of `f`, with Aᵀ = ``columns[kernel]``."""
    out = np.empty((len(f), columns.shape[2]))
    for v in range(len(f)):
        combine(columns[kernel[v]], f[v], out[v])
    return out


@compiled
def match_amplitudes(decays: Array, signals: Array) -> tuple[Array, Array]:
    """Return the least-squares amplitude of each decay, and the RMS residual."""
    amplitude, residual = np.zeros(len(decays)), np.zeros(len(decays))
    for v in range(len(decays)):
        p, y = decays[v], signals[v]
        if dot(p, y) > 0.0:
            amplitude[v] = dot(p, y) / dot(p, p)
        squares = dot(y, y) - amplitude[v] * dot(p, y)
        residual[v] = math.sqrt(max(squares, 0.0) / y.size)
    return amplitude, residual
