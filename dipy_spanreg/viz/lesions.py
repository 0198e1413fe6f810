"""The pictures of single lesions, for a scan's report."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.colors import Normalize

from .._types import Array
from .display import COLOUR_MAP, Upright
from .panels import black_figure, png
from .thumbnails import MWF_TOP

_SHOWN = 8  # lesions
_MARGIN = 14.0  # mm around a lesion
_SIDE = 120  # pixels of each of the two panels


def _picture(grid: Upright, own: Array, anatomy: Array, mwf: Array) -> bytes:
    """Return a lesion's largest slice: in the late echoes, and in the MWF."""
    axis = grid.slice_axis()
    cut = np.moveaxis(own, axis, 0).sum(axis=(1, 2)).argmax()
    planes = [np.take(x, cut, axis) for x in (own, anatomy, mwf)]
    sizes, places = np.delete(grid.sizes, axis), np.argwhere(planes[0])
    middle = (places.min(axis=0) + places.max(axis=0)) / 2
    half = ((np.ptp(places, axis=0) * sizes).max() / 2 + _MARGIN) / sizes
    steps = np.linspace(middle - half, middle + half, _SIDE)
    x, y = np.rint(steps).astype(int).clip(0, np.subtract(planes[0].shape, 1)).T
    outline, late, fraction = (plane[np.ix_(x, y)].T for plane in planes)
    figure = black_figure(2 * _SIDE, _SIDE)
    panels = (
        (late, "gray", Normalize(0, late.max())),
        (
            fraction,
            COLOUR_MAP,
            Normalize(0, MWF_TOP),
        ),
    )
    for i, (pixels, colours, scale) in enumerate(panels):
        axes = figure.add_axes((i / 2, 0, 0.5, 1))
        axes.imshow(pixels, colours, scale, origin="lower", interpolation="nearest")
        if outline.any() and not outline.all():
            axes.contour(outline, [0.5], colors="#ff3b30", linewidths=0.8)
        axes.set_axis_off()
    return png(figure)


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
