"""What a denoiser removed along the decay of myelin water."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from .._notices import Notice
from .._types import Array
from ..preprocess.arrays import decays_at, storage_order, subsample_indices
from ..preprocess.typical import typical_decay
from .bands import Smoother, axis_scales
from .volumes import as_volumes

_SAMPLE = 20_000  # voxels
_CHUNK = 4096  # voxels
_EDGE_WIDTH = 1.5  # voxels: the detail of the anatomy that is looked for
# The correlation with it that deserves a warning. Pooling stays below this on the six
# kinds of simulated brain, and a Gaussian blur of one voxel exceeds it.
_ANATOMY_SHOWS = 0.15


class Removed(NamedTuple):
    """What a denoiser took from a scan, along the decay of myelin water.

    Attributes
    ----------
    map : ndarray, shape (x, y, z)
        In about the units of an MWF. It should look like noise.
    anatomy : float
        Its correlation with the edges of the raw images, 0 to 1.
    warning : str or None
        Set if that is high.
    """

    map: Array
    anatomy: float
    warning: str | None


def removed(
    raw: ArrayLike, denoised: ArrayLike, mask: ArrayLike | None = None
) -> Removed:
    """Show what a denoiser removed along the myelin direction.

    That is a short-T2 decay, less all that a change of the main peak, of its T2 or of
    free water can mimic.

    Parameters
    ----------
    raw, denoised : array_like, shape (x, y, z, n_echoes) or (x, y, n_echoes)
    mask : array_like, shape (x, y, z), optional

    Returns
    -------
    Removed
    """
    before, inside, finite = as_volumes(raw, mask)
    after = np.reshape(np.asarray(denoised), before.shape)
    inside &= finite
    flat = np.flatnonzero(inside)
    typical = typical_decay(
        decays_at(after, flat[subsample_indices(flat.size, _SAMPLE)])
    )
    echoes = np.arange(before.shape[3])
    mimics = np.linalg.qr(
        np.c_[typical.shape, typical.shape * echoes, np.ones(echoes.size)]
    )[0]
    direction = typical.exchanged() - mimics @ (mimics.T @ typical.exchanged())
    taken, anatomy = np.zeros(flat.size), np.zeros((2, flat.size), np.float32)
    with threadpool_limits(1):
        order = storage_order(before, inside)
        for start in range(0, flat.size, _CHUNK):
            rows = order[start : start + _CHUNK]
            measured = decays_at(before, flat[rows]).astype(np.float64)
            taken[rows] = (measured - decays_at(after, flat[rows])) @ direction
            anatomy[:, rows] = (measured @ mimics[:, :2]).T
        level = np.median(np.abs(anatomy[0])) / np.linalg.norm(typical.shape)
        taken /= direction @ direction * level

        smoother = Smoother(inside, axis_scales(inside, anatomy[0]))
        edges = np.transpose([x - smoother.mean(x, _EDGE_WIDTH) for x in anatomy])
        explained = edges @ np.linalg.lstsq(edges, taken, rcond=None)[0]
    correlation = float(np.linalg.norm(explained) / (np.linalg.norm(taken) + 1e-30))
    warning = None
    # A few voxels correlate by chance.
    if correlation > _ANATOMY_SHOWS + 2 / np.sqrt(flat.size):
        warning = Notice(
            "denoiser_blurs",
            "Anatomy shows in what the denoiser removed (correlation "
            f"{correlation:.2f}), so it has blurred the MWF. Compare with a fit "
            "without denoising.",
        )
    volume = np.zeros(inside.shape, np.float32)
    volume[inside] = taken
    return Removed(volume, correlation, warning)
