"""Several slices of a volume, side by side in one picture and true to scale."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from .._types import Array
from .display import Upright

Cut = tuple[int, int]  # an axis of the upright grid, and a slice along it
_SIDES = (("P", "A"), ("L", "R"), ("L", "R"))  # at the edges of each view
_GAP = 0.03  # between views, as a share of the largest
_MIN_SIDE = 0.02  # A view is at least this fraction of the largest side.
_OFF_MIDLINE = 0.07  # the sagittal view's offset, as a fraction of the mask's width


def slice_cuts(grid: Upright, mask: Array, count: int) -> list[Cut]:
    """Return up to `count` slices in the plane of a slab, or else axial ones."""
    axis = grid.slice_axis()
    return [(axis, cut) for cut in grid.cuts(mask, axis, count)]


def three_views(grid: Upright, mask: Array, count: int = 1) -> list[Cut]:
    """Return `count` slices, and one in each other plane unless the scan is a slice."""
    cuts = slice_cuts(grid, mask, count)
    if min(grid.shape) == 1:
        return cuts
    for axis in (2, 1, 0):
        if axis != grid.slice_axis():
            spread = grid.cuts(mask, axis, 100)
            position = 0.5 + _OFF_MIDLINE * (axis == 0)
            cuts.append((axis, spread[int(position * len(spread))]))
    return cuts


def _columns(sizes: Array, gap: float) -> Array:
    """Return each view's lower left corner. The thin views of a slab are stacked."""
    height, columns = sizes[:, 1].max(), [[0]]
    for view in range(1, len(sizes)):
        if (sizes[[*columns[-1], view], 1] + gap).sum() < height:
            columns[-1].append(view)
        else:
            columns.append([view])
    corners, left = np.zeros_like(sizes), 0.0
    for column in columns:
        widths, heights = sizes[column].T
        space = (height - heights.sum()) / (len(column) + 1)
        corners[column, 0] = left + (widths.max() - widths) / 2
        corners[column, 1] = height - np.cumsum(heights + space)
        left += widths.max() + gap
    return corners


class Views:
    """Which voxel each pixel of a picture shows. Its first row is the lowest.

    The picture is as large as fits into `max_size`, a width and a height in pixels.
    """

    def __init__(
        self, grid: Upright, cuts: Sequence[Cut], max_size: tuple[int, int]
    ) -> None:
        self.grid = grid
        extent = grid.sizes * grid.shape
        extent = np.maximum(extent, _MIN_SIDE * extent.max())
        sizes = np.array([np.delete(extent, axis) for axis, _ in cuts])
        corners = _columns(sizes, _GAP * sizes.max())
        scale = (max_size / (corners + sizes).max(axis=0)).min()
        self.scale = float(scale)  # pixels for each mm
        corners = np.rint(scale * corners).astype(int)
        sizes = np.maximum(scale * sizes, 2).astype(int)
        width, height = (corners + sizes).max(axis=0)
        self.used = np.zeros((height, width), bool)
        self._voxels = np.zeros((3, height, width), np.float32)
        self.sides: list[tuple[int, int, str, str]] = []  # x, y, alignment, letter
        for (axis, cut), (x, y), (w, h) in zip(cuts, corners, sizes, strict=True):
            across, up = np.delete(np.arange(3), axis)
            self.used[y : y + h, x : x + w] = True
            view = self._voxels[:, y : y + h, x : x + w]
            view[axis] = cut
            view[across] = (np.arange(w) + 0.5) * grid.shape[across] / w - 0.5
            view[up] = (np.arange(h)[:, None] + 0.5) * grid.shape[up] / h - 0.5
            if grid.has_sides:
                left, right = _SIDES[axis]
                self.sides += [(x + 2, y + h - 3, "left", left)]
                self.sides += [(x + w - 3, y + h - 3, "right", right)]
        self._nearest = tuple(np.rint(self._voxels).astype(np.int32))

    def pixels(self, values: Array) -> Array:
        """Return the picture of a volume on the original grid, with 0 between views."""
        return np.where(self.used, self.grid.array(values)[self._nearest], 0)

    def smooth(self, values: Array) -> Array:
        """Return that picture with linear interpolation, for contours."""
        volume = self.grid.array(np.asarray(values, np.float32))
        found = ndimage.map_coordinates(volume, self._voxels, order=1, mode="nearest")
        return np.where(self.used, found, 0)
