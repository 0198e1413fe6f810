"""How a scan's voxel grid is shown: upright, and never resampled.

Cut along the scanner's axes, an oblique slab shows as a sliver and an oblique slice
not at all. So the voxel axes are only swapped and flipped to the nearest of RAS.
"""

from typing import Any

import nibabel as nib
import numpy as np
from nibabel import orientations

from .._types import Array
from ..io.catalogue import MAPS
from ..io.geometry import has_geometry

COLOUR_MAP = "viridis"


class Upright:
    """A voxel grid, reoriented to the nearest of RAS, with a diagonal affine."""

    def __init__(self, shape: tuple[int, ...], affine: Array, header: Any) -> None:
        self._orientation = orientations.io_orientation(affine)
        if np.isnan(self._orientation).any():  # an axis of no length
            self._orientation, affine = (
                orientations.io_orientation(np.eye(4)),
                np.eye(4),
            )
        self.shape = self.array(np.broadcast_to(0, shape)).shape
        reoriented = affine @ orientations.inv_ornt_aff(self._orientation, shape)
        self.sizes = np.linalg.norm(reoriented[:3, :3], axis=0)
        centre = (np.array(self.shape) - 1) / 2
        self.affine = np.diag([*self.sizes, 1.0])
        self.affine[:3, 3] = reoriented[:3] @ [*centre, 1] - self.sizes * centre
        # Left and right mean nothing under a placeholder affine.
        self.has_sides = has_geometry(affine, header)

    def array(self, values: Array) -> Array:
        """Return values of the original grid on this one."""
        return orientations.apply_orientation(values, self._orientation)

    def image(self, values: Array) -> nib.Nifti1Image:
        """Return values of the original grid as an image on this one."""
        finite = np.nan_to_num(np.asarray(values, np.float32), posinf=0, neginf=0)
        return nib.Nifti1Image(self.array(finite), self.affine)

    def slice_axis(self) -> int:
        """Return the axis across a slab, or the vertical axis of a whole head."""
        extent = self.sizes * self.shape * np.greater(self.shape, 1)
        return int(extent.argmin()) if extent.min() < 0.4 * extent.max() else 2

    def cuts(self, mask: Array, axis: int, count: int) -> list[int]:
        """Return up to `count` slices along one of our axes, spread over the mask."""
        others = tuple(a for a in range(3) if a != axis)
        area = self.array(mask).sum(axis=others)
        full = np.flatnonzero(area >= 0.2 * area.max())
        picks = (np.arange(count) + 0.5) * full.size / count
        return np.unique(full[picks.astype(int)]).tolist()

    def from_original(self, axis: int, slices: Any) -> list[int]:
        """Return our slices along our `axis` for slice numbers of the original grid."""
        flipped = self._orientation[self._orientation[:, 0] == axis, 1] < 0
        numbers, n = np.atleast_1d(slices), self.shape[axis]
        if (
            numbers.dtype.kind not in "iu"
            or not 0 <= numbers.min() <= numbers.max() < n
        ):
            raise ValueError(f"slices must be whole numbers from 0 to {n - 1}.")
        return (n - 1 - numbers if flipped else numbers).tolist()


def colour_label(name: str) -> str:
    """Return the title of a map with its unit, or `name` for an unknown map."""
    if (kind := MAPS.get(name.lower())) is None:
        return name
    return (
        f"{kind.title} ({kind.unit})" if kind.unit in ("ms", "degrees") else kind.title
    )


def colour_range(name: str, values: Array) -> tuple[float, float]:
    """Return limits that show the bulk of the values inside the mask."""
    values = values[np.isfinite(values)]
    if not values.any():
        return 0.0, 1.0
    if name.startswith("mwf"):
        return 0.0, max(0.25, float(np.ceil(20 * np.percentile(values, 90)) / 20))
    if name in ("iewf", "fwf"):
        return 0.0, 1.0
    low, high = np.percentile(values[values != 0], [2, 95])
    if name not in ("refocusing_angle", "myelin_t2", "ie_t2", "mean_t2") or low == high:
        low = min(low, 0.0)
    return float(low), float(max(high, low + 1e-30))
