"""The pictures of a cohort's index, as PNG bytes, all on one colour scale."""

import io

import numpy as np
from matplotlib import colormaps
from matplotlib.image import imsave
from numpy.typing import ArrayLike
from scipy import ndimage

from .._types import Array
from .display import COLOUR_MAP, Upright, colour_label
from .panels import Montage
from .views import Views, slice_cuts, three_views

MWF_TOP = 0.25  # the top of the colour scale, as in the report of a typical brain
_THUMBNAIL = 96, 96  # pixels at most
_PICTURE = 1030, 300  # pixels at most, without the colour bar


def _cropped(
    values: ArrayLike, affine: ArrayLike, mask: ArrayLike | None
) -> tuple[Upright, Array, Array]:
    """Return the grid, the values and the mask of the box around a map."""
    volume = np.asarray(values, np.float32)
    volume = volume.reshape((*volume.shape, 1, 1)[:3])
    given = volume if mask is None else np.reshape(mask, volume.shape)
    inside = (given != 0) & np.isfinite(volume)
    for box in ndimage.find_objects(inside.astype(np.uint8)):
        volume, inside = volume[box], inside[box]
    return Upright(volume.shape, np.asarray(affine, np.float64), None), volume, inside


def mwf_thumbnail(
    values: ArrayLike, affine: ArrayLike, mask: ArrayLike | None = None
) -> bytes:
    """Return the middle slice of a map, in up to 96 × 96 pixels.

    Black is outside the mask, or without one where the map is 0.
    """
    grid, volume, inside = _cropped(values, affine, mask)
    views = Views(grid, slice_cuts(grid, inside, 1), _THUMBNAIL)
    colours = colormaps[COLOUR_MAP](views.pixels(volume) / MWF_TOP, bytes=True)
    colours[views.pixels(inside) == 0] = 0, 0, 0, 255
    file = io.BytesIO()
    # Matplotlib 3.8 needs contiguous pixels, and so cannot flip them itself.
    imsave(file, np.ascontiguousarray(colours[::-1]), format="png", origin="upper")
    return file.getvalue()


def mean_map_picture(
    values: ArrayLike, affine: ArrayLike, mask: ArrayLike | None = None
) -> bytes:
    """Return three views of a cohort's mean MWF, with a colour bar."""
    grid, volume, inside = _cropped(values, affine, mask)
    views = Views(grid, three_views(grid, inside), _PICTURE)
    montage = Montage(views, inside, np.zeros(volume.shape))
    return montage.overlay(volume, (0.0, MWF_TOP), COLOUR_MAP, colour_label("mwf"))
