"""The decays that T2 distributions predict."""

import numpy as np

from .._types import Array
from ..inverse.compiled import compiled
from ..inverse.linalg import combine


@compiled
def _fill_decays(columns: Array, kernel: Array, f: Array, out: Array) -> None:
    for v in range(len(f)):
        combine(columns[kernel[v]], f[v], out[v])


def predict_decays(columns: Array, kernel: Array, f: Array) -> Array:
    """Return A f for each row of `f`, with Aᵀ = ``columns[kernel]``."""
    out = np.empty((len(f), columns.shape[2]))
    _fill_decays(columns, kernel, f, out)
    return out


def match_amplitudes(decays: Array, signals: Array) -> tuple[Array, Array]:
    """Return the least-squares amplitude of each decay, and the RMS residual."""
    along = np.einsum("vm,vm->v", decays, signals)
    sizes, energies = (np.einsum("vm,vm->v", x, x) for x in (decays, signals))
    amplitude = np.divide(along, sizes, out=np.zeros(along.size), where=along > 0)
    squares = np.maximum(energies - amplitude * along, 0.0)
    return amplitude, np.sqrt(squares / signals.shape[1])
