"""Dictionaries of Gaussians, and λ sets."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array
from .checks import real_array, whole_number
from .penalties import make_penalty, penalty_gain

# Each λ, over the noise SD of a unit-mass signal on a grid of 60 points.
RELATIVE_LAMBDAS = (1.0, 2.0, 4.0, 8.0)
MAX_ATOMS = 2000


def gaussian_dictionary(
    axis: ArrayLike, families: Iterable[tuple[float, float]]
) -> Array:
    """Return families of unit-mass Gaussians.

    A family's centres are evenly spaced, from 3 SD inside one end of the axis to 3 SD
    inside the other.

    Parameters
    ----------
    axis : array_like, shape (n,)
        The grid. Pass its logarithm for Gaussians in log T2.
    families : iterable of (count, sd)
        The SD is in the units of `axis`.

    Returns
    -------
    ndarray, shape (sum of the counts, n)

    References
    ----------
    Bi C, Ou MY, Bouhrara M, Spencer RG. Span of regularization for solution of inverse
    problems with application to magnetic resonance relaxometry of the brain. Sci Rep
    2022;12:20194.

    Examples
    --------
    >>> gaussian_dictionary(np.arange(1, 201), [(160, 2), (40, 3), (20, 4)]).shape
    (220, 200)
    """
    grid = real_array(axis, "axis", 1)
    low, high = grid.min(), grid.max()
    atoms = []
    for count, sd in families:
        count = int(count) if float(count).is_integer() else count
        count = whole_number(count, "A family's count", 1, MAX_ATOMS)
        if not 0 < 6 * sd <= high - low:
            raise ValueError(
                f"A family's SD must be above 0 and at most {(high - low) / 6:.3g}, a "
                f"sixth of the axis; got {sd}."
            )
        centres = np.linspace(low + 3 * sd, high - 3 * sd, count)
        exponent = -0.5 * ((grid - centres[:, None]) / sd) ** 2
        atoms.append(np.exp(exponent - exponent.max(axis=1, keepdims=True)))
    stacked = np.vstack(atoms)
    return stacked / stacked.sum(axis=1, keepdims=True)


def default_families(length: float) -> tuple[tuple[int, float], ...]:
    """Return 30 narrow and 14 wide Gaussians for an axis of this length."""
    return (30, length / 35), (14, length / 17.5)


def lambda_unit(kernel: Array, snr: float) -> float:
    """Return the λ that `RELATIVE_LAMBDAS` multiply.

    It follows the noise on a typical column. It grows as √n, because the ‖f‖² of a
    smooth distribution falls as 1 / n.
    """
    typical = np.median(np.abs(kernel).max(axis=0))
    return float(typical * np.sqrt(kernel.shape[1] / 60) / snr)


def propose(
    kernel: ArrayLike, *, snr: float, penalty: str | ArrayLike = "identity"
) -> tuple[Array, Array]:
    """Propose a dictionary and a λ set for `SpanReg`.

    The atoms are Gaussians in the column number, so space the columns as you would
    plot the distribution: usually logarithmically.

    Parameters
    ----------
    kernel : array_like, shape (m, n)
    snr : float
        The largest absolute signal over the noise SD.
    penalty : str or array_like of shape (p, n)
        As for `SpanReg`. It sets the scale of the λ set.

    Returns
    -------
    dictionary : ndarray, shape (44, n)
    lambdas : ndarray, shape (6,)
        The brain model's four, and two larger ones that suit broad distributions.
    """
    matrix = real_array(kernel, "kernel", 2)
    n = matrix.shape[1]
    if n < 2 or not snr > 0:
        raise ValueError("propose needs two or more kernel columns and an snr above 0.")
    dictionary = gaussian_dictionary(np.arange(n), default_families(n - 1))
    unit = lambda_unit(matrix, snr) / penalty_gain(make_penalty(penalty, n), dictionary)
    return dictionary, unit * np.r_[RELATIVE_LAMBDAS, 16, 32]
