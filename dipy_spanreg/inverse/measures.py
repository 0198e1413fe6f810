"""The two error measures of the SpanReg paper."""

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array


def relative_error(truth: ArrayLike, estimate: ArrayLike) -> Array:
    """Return ‖estimate − truth‖₂ / ‖truth‖₂ along the last axis.

    Parameters
    ----------
    truth, estimate : array_like, shape (..., n)

    Returns
    -------
    ndarray, shape (...)

    Examples
    --------
    >>> float(relative_error([3, 4], [3, 3]))
    0.2
    """
    difference = np.subtract(estimate, truth, dtype=np.float64)
    return np.linalg.norm(difference, axis=-1) / np.linalg.norm(truth, axis=-1)


def sad(reference: ArrayLike, other: ArrayLike) -> float:
    """Return the scaled absolute difference, Σ|reference − other| / Σ|reference|.

    Parameters
    ----------
    reference, other : array_like
        Two maps of one shape.

    Returns
    -------
    float

    References
    ----------
    Bi C, Ou MY, Bouhrara M, Spencer RG. Span of regularization for solution of inverse
    problems with application to magnetic resonance relaxometry of the brain. Sci Rep
    2022;12:20194.

    Examples
    --------
    >>> sad([1, 3], [2, 3])
    0.25
    """
    a, b = np.asarray(reference, np.float64), np.asarray(other, np.float64)
    if a.shape != b.shape or not a.any():
        raise ValueError(
            "sad needs two maps of one shape, and a reference that is not all zero; "
            f"got shapes {a.shape} and {b.shape}."
        )
    return float(np.abs(a - b).sum() / np.abs(a).sum())
