"""Whether a map lies on the grid of a scan."""

from typing import Any

import numpy as np

from ..._types import Array
from ..geometry import affine_in_mm, has_orientation, reorder


class OtherGridError(ValueError):
    """A map needs resampling or a registration. The argument says why."""

    def __str__(self) -> str:
        return (
            f"{self.args[0]} Resample it to the scan, as with "
            "nilearn.image.resample_to_img (interpolation='nearest' for a mask)."
        )


def on_scan_grid(
    found: Any, name: str, shape: tuple[int, ...], affine: Array, header: Any
) -> Array:
    """Return a `read.maps.Map` in the axis order of a grid, or refuse it."""
    values, stored = found.values, found.values.shape
    if values.size == np.prod(stored[:3]):
        values = values.reshape((*stored, 1, 1)[:3])
    is_oriented = (
        not np.array_equal(affine, np.eye(4))
        if header is None
        else has_orientation(header)
    )
    aligned = None
    if (
        found.affine is not None
        and values.ndim == 3
        and (is_oriented or header is None)
    ):
        aligned = reorder(values, found.affine, shape, affine)
        if aligned is None and is_oriented and not found.has_unit:
            aligned = reorder(values, affine_in_mm(found.affine, header), shape, affine)
    if aligned is None and values.shape == shape:
        aligned = values if found.affine is None or not is_oriented else None
    if aligned is None:
        cause = f"has shape {stored}, and the scan's voxels have shape {shape}"
        if values.shape == shape:
            cause = "has the scan's shape but another affine"
            ratios = np.divide(
                *(np.linalg.norm(x[:3, :3], axis=0) for x in (found.affine, affine))
            )
            if np.allclose(ratios, ratios[0], rtol=0.01) and abs(ratios[0] - 1) > 0.05:
                factor = max(ratios[0], 1 / ratios[0])
                raise ValueError(
                    f"{name} has the scan's shape, but its voxels are "
                    f"{'larger' if ratios[0] > 1 else 'smaller'} by a factor of "
                    f"{factor:.3g}. Tools for rodents often scale them by ten. Give "
                    "both images the same voxel size in their headers."
                )
        raise OtherGridError(f"{name} {cause}: it lies on a different grid.")
    return aligned
