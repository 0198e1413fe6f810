"""Ringing and motion, made in k-space.

Both add other voxels' decays to a voxel, with weights of either sign.
"""

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array

_MIN_K_SPACE = 0.1
_MAX_MOTION = 10.0  # voxels


def check_artefacts(k_space: float, motion: float) -> None:
    """Refuse values that `add_artefacts` cannot use."""
    if not _MIN_K_SPACE <= k_space <= 1:
        raise ValueError(
            f"k_space must be a share from {_MIN_K_SPACE:g} to 1; got {k_space}."
        )
    if not 0 <= motion <= _MAX_MOTION:
        raise ValueError(
            f"motion must be an SD in voxels, from 0 to {_MAX_MOTION:g}; got {motion}."
        )


def add_artefacts(
    clean: ArrayLike, *, k_space: float = 1.0, motion: float = 0.0, seed: int = 0
) -> Array:
    """Add Gibbs ringing and motion to a scan that has no noise yet.

    The first axis is the readout, and the second is phase-encoded.

    Parameters
    ----------
    clean : array_like, shape (x, y, z, n_echoes)
    k_space : float
        The central share of k-space that is measured, along both axes of a slice. The
        rest is filled with zeros.
    motion : float
        In voxels. The head is shifted for each phase-encode line of each slice, with
        this SD along both axes. All echoes of a line share the shift.
    seed : int
        Of those shifts.

    Returns
    -------
    ndarray of float32, shape (x, y, z, n_echoes)
        The magnitude. Without either artefact, `clean` as it is.

    Examples
    --------
    An edge overshoots:

    >>> square = np.zeros((32, 32, 1, 1))
    >>> square[8:24, 8:24] = 1
    >>> bool(add_artefacts(square, k_space=0.5).max() > 1.1)
    True
    """
    check_artefacts(k_space, motion)
    images = np.asarray(clean, np.float32)
    if images.ndim != 4:
        raise ValueError(
            f"clean must have the shape (x, y, z, n_echoes); got {images.shape}."
        )
    if k_space == 1 and motion == 0:
        return images
    kx = np.fft.fftfreq(images.shape[0])[:, None, None]
    ky = np.fft.fftfreq(images.shape[1])[None, :, None]
    measured = np.maximum(abs(kx), abs(ky)) <= k_space / 2
    # A stream of its own, so that the noise is the same with and without motion.
    dx, dy = np.random.default_rng([seed, 1]).normal(0, motion, (2, *images.shape[1:3]))
    factor = measured * np.exp(-2j * np.pi * (kx * dx + ky * dy))
    out = np.empty_like(images)
    for echo in range(images.shape[3]):
        spectrum = np.fft.fft2(images[..., echo], axes=(0, 1))
        out[..., echo] = np.abs(np.fft.ifft2(factor * spectrum, axes=(0, 1)))
    return out
