"""The pictures of single lesions, for a scan's report."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.image import imsave
from scipy import ndimage

from .._types import Array
from .display import COLOUR_MAP, Upright
from .thumbnails import MWF_TOP

_SHOWN = 8  # lesions
_MARGIN = 14.0  # mm around a lesion
_SIDE = 120  # pixels of each of the two panels
_RED = 1, 0.23, 0.19, 1


def _picture(grid: Upright, own: Array, anatomy: Array, mwf: Array) -> bytes:
    """Return a lesion's largest slice: in the late echoes, and in the MWF."""
    axis = grid.slice_axis()
    cut = np.moveaxis(own, axis, 0).sum(axis=(1, 2)).argmax()
    planes = [np.take(x, cut, axis) for x in (own, anatomy, mwf)]
    sizes, points = np.delete(grid.sizes, axis), np.argwhere(planes[0])
    centre = (points.min(axis=0) + points.max(axis=0)) / 2
    half = ((np.ptp(points, axis=0) * sizes).max() / 2 + _MARGIN) / sizes
    steps = np.linspace(centre - half, centre + half, _SIDE)
    x, y = np.rint(steps).astype(int).clip(0, np.subtract(planes[0].shape, 1)).T
    outline, late, fraction = (plane[np.ix_(x, y)].T for plane in planes)
    grey = colormaps["gray"](late / max(late.max(), 1e-30))
    pixels = np.hstack([grey, colormaps[COLOUR_MAP](fraction / MWF_TOP)])
    pixels[np.tile(ndimage.binary_dilation(outline) & ~outline, 2)] = _RED
    file = io.BytesIO()
    imsave(file, pixels, format="png", origin="lower")
    return file.getvalue()


def largest_lesions(
    rows: Sequence[dict[str, Any]],
    numbers: Array,
    grid: Upright,
    anatomy: Array,
    mwf: Array,
) -> list[dict[str, Any]]:
    """Return the rows of the largest lesions, each with its "png" if it is scanned."""
    largest = sorted(rows, key=lambda row: -row["volume_ml"])[:_SHOWN]
    numbers, anatomy, mwf = map(grid.array, (numbers, anatomy, mwf))
    shown = []
    for row in largest:
        own = numbers == row["lesion"]
        shown.append(
            row | {"png": _picture(grid, own, anatomy, mwf) if own.any() else None}
        )
    return shown
