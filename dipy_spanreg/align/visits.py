"""Rigid registration of two scans of one person."""

import numpy as np
from nibabel.affines import from_matvec
from scipy.linalg import polar

from .._types import Array
from .checks import is_thin
from .mni import FINEST, pitched_starts
from .optimise import Transform, fit_linear
from .scores import detail_correlation
from .volumes import Volume

SAME_PERSON = 0.7  # the minimum score of two visits of one person
_LEVELS = 8.0, 4.0, FINEST  # mm: the voxels of each pass
_LATE = 150.0  # ms
_MIN_CONTRAST = 0.01  # in the brain, so that CSF differs from the background


def contrast_of_maps(ie_t2: Array, fwf: Array, fitted: Array) -> Array:
    """Return a contrast like `scan_contrast` from maps, without using the MWF."""
    decayed = 1 - np.exp(-_LATE / np.maximum(ie_t2, 1))
    return (np.maximum(((1 - fwf) * decayed) ** 2, _MIN_CONTRAST) * fitted).astype(
        np.float32
    )


def _other_starts(first: Volume, second: Volume) -> list[Array]:
    """Return starts that work even if the headers' origin or rotation is wrong."""
    starts = list(pitched_starts(first.centroid(), [second.centroid()]))
    rotation = polar(second.affine[:3, :3] @ np.linalg.inv(first.affine[:3, :3]))[0]
    if np.linalg.det(rotation) > 0:  # This start aligns the two scans' voxel axes.
        starts.append(
            from_matvec(rotation, second.centroid() - rotation @ first.centroid())
        )
    return starts


def register_visits(first: Volume, second: Volume) -> tuple[Array, float]:
    """Return the affine from one brain's mm to the other's, and its score.

    Both are 0 outside the brain. Scans that are too thin to register score 0.
    """
    if is_thin(first) or is_thin(second):
        return np.eye(4), 0.0
    starts = [np.eye(4), *_other_starts(first, second)]
    for size in _LEVELS:
        starts = [fit_linear(first, second, starts, size, rigid=True)]
    return starts[0], detail_correlation(first, second, Transform(starts[0]).forward)
