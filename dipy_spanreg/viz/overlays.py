"""The picture by which a registration is checked."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import ndimage

from .._types import Array
from .display import Upright
from .panels import black_figure, grey_picture, png, view_axes
from .views import Views, three_views

if TYPE_CHECKING:
    from ..align import Registration

_NEAR = 8.0  # mm from the scan's brain, within which the target's edges are drawn
_DEEP = 15.0  # mm inside the brain, beyond its dark rim


def _edge_level(scan: Array, target: Array, sizes: Array) -> float:
    """Return the target's brightness half way between the ventricles and tissue."""
    depth = ndimage.distance_transform_edt(scan > 0, sizes)
    brain = depth >= min(_DEEP, depth.max() / 2)
    fluid = brain & (scan <= np.percentile(scan[brain], 3))
    return float(np.median(target[fluid]) + np.median(target[brain])) / 2


def registration_picture(
    registration: Registration, grid: Upright, max_size: tuple[int, int]
) -> bytes:
    """Return the scan above its target, both with the target's edges, as a PNG."""
    scan, target = registration.overlay()
    views = Views(grid, three_views(grid, scan > 0), max_size)
    rows, columns = views.used.shape
    figure = black_figure(columns, 2 * rows)
    far = ndimage.distance_transform_edt(views.pixels(scan) == 0) > _NEAR * views.scale
    hidden = far | ~views.used
    edges = np.ma.array(views.smooth(target), mask=hidden)
    level = _edge_level(grid.array(scan), grid.array(target), grid.sizes)
    for bottom, image in ((rows, scan), (0, target)):
        axes = view_axes(figure, views, bottom)
        grey_picture(axes, views.smooth(image))
        axes.contour(edges, [level], colors="red", linewidths=0.6)
    return png(figure)
