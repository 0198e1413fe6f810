"""The voxels over which the MWF of a person's white matter is taken.

None is chosen by its T2 or its MWF: that would drop the voxels which a disease changed.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from .._types import Array
from ..preprocess.arrays import on_grid
from ..preprocess.morphology import grown

_MIN_FRACTION = 0.95  # the white matter in a pure voxel, by the person's own image
_MIN_TEMPLATE_PROBABILITY = 0.9  # A template's is seldom higher.
_MAX_EXTRA_FREE_WATER = 0.05  # above the median of this person's white matter
_MARGIN = 2.0  # mm, between the centres of voxels
_ROUNDING = 1.01  # a factor that allows for the rounding of voxel sizes


def _voxel_size(voxel_size: ArrayLike, volume: Array) -> Array:
    sizes = np.asarray(voxel_size, np.float64)
    if volume.ndim != 3 or sizes.shape != (3,) or not (sizes > 0).all():
        raise ValueError(
            "Maps of shape (x, y, z) and three voxel sizes above 0 are needed; got "
            f"shape {volume.shape} and {sizes.tolist()}."
        )
    return sizes


def touched_by_lesions(lesions: Array) -> Array:
    """Return the voxels that hold a part of a lesion.

    `lesions` is each voxel's share of them. A mask of whole voxels does not say which
    of its neighbours hold a part, so all that share a face with it count.
    """
    touched = lesions > 0
    if (lesions[touched] < 1).any():
        return touched
    return ndimage.binary_dilation(touched)


def lesion_zone(lesions: ArrayLike, voxel_size: ArrayLike) -> Array:
    """Return the lesions with their margin, which every other region leaves out."""
    shares = np.nan_to_num(np.asarray(lesions, np.float32))
    sizes = _voxel_size(voxel_size, shares)
    return touched_by_lesions(shares) | grown(shares >= 0.5, sizes, _MARGIN * _ROUNDING)


def pure_white_matter(
    fraction: ArrayLike,
    fwf: ArrayLike,
    voxel_size: ArrayLike,
    lesions: ArrayLike | None = None,
    *,
    from_template: bool = False,
) -> Array:
    """Pick the voxels that are clearly white matter, free of CSF and far from lesions.

    A region's mean over them hardly changes with atrophy. A voxel must be 95 % white
    matter, and its free water at most 0.05 above the median of such voxels. So a
    disease that adds free water throughout is not taken for CSF.

    Parameters
    ----------
    fraction : array_like, shape (x, y, z)
        Each voxel's share of white matter, from a registration's `white_matter` or
        `fraction_to_scan`. Set it to 0 outside the fit's mask.
    fwf : array_like, shape (x, y, z)
        The free-water fraction, `fit.fwf`.
    voxel_size : array_like, shape (3,)
        In mm.
    lesions : array_like, shape (x, y, z), optional
        A mask, or better each voxel's share of lesion, from `fraction_to_scan`. Voxels
        that hold a part of a lesion, or are within 2 mm of one, are left out.
    from_template : bool
        `fraction` is a template's probability, of which 0.9 is enough.

    Returns
    -------
    ndarray of bool, shape (x, y, z)
    """
    white = np.asarray(fraction)
    sizes = _voxel_size(voxel_size, white)
    free = on_grid(fwf, white.shape, "The free-water fraction")
    pure = (
        white >= (_MIN_TEMPLATE_PROBABILITY if from_template else _MIN_FRACTION)
    ) & np.isfinite(free)
    if lesions is not None:
        pure &= ~lesion_zone(on_grid(lesions, white.shape, "The lesion mask"), sizes)
    if pure.any():
        pure &= free <= np.median(free[pure]) + _MAX_EXTRA_FREE_WATER
    return pure
