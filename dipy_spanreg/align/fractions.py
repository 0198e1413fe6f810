"""The share of each scan voxel that a mask or a probability map fills."""

from itertools import product

import numpy as np
from scipy import ndimage

from .._types import Array
from .volumes import Volume

_ROUNDING = 0.01  # how far a stored or resampled probability may lie outside 0 to 1
_POINTS_PER_VOXEL = 1.5  # sample points for each voxel of the image, along each axis
_POINTS = 2, 6  # the minimum and maximum along each axis of a scan's voxel


def as_fractions(values: Array) -> Array:
    """Return a mask or a probability map as values from 0 to 1, or refuse it."""
    low, high = float(values.min()), float(values.max())
    if low >= -_ROUNDING and high <= 1 + _ROUNDING:
        return np.clip(values, 0, 1).astype(np.float32)
    if low >= 0 and ((values == 0) | (values == high)).all():
        return values > 0
    raise ValueError(
        f"The image has values from {low:g} to {high:g}, so it is neither a mask nor a "
        "probability map. Scale percentages to 0 to 1, or make a mask from the labels. "
        "For any other map, use map_to_scan."
    )


def voxel_means(image: Volume, points: Array) -> Array:
    """Return an image's mean over the volume of each voxel of another grid.

    `points`, of shape (x, y, z, 3), are the centres of those voxels in the image's mm.
    Within one voxel, the transform between the grids is treated as linear.
    """
    means = np.zeros(points.shape[:3], np.float32)
    edges = [np.gradient(points, axis=axis) for axis in range(3)]
    lengths = np.array([np.linalg.norm(x[::4, ::4], axis=-1).mean() for x in edges])
    # Only voxels near the image's non-zero voxels are sampled.
    widths = 2 * np.ceil(lengths.sum() / 2 / image.sizes).astype(int) + 1
    filled = np.pad(image.values != 0, np.c_[widths, widths] // 2)
    corner = np.eye(4)
    corner[:3, 3] = -(widths // 2)
    reach = Volume(ndimage.maximum_filter(filled, widths), image.affine @ corner)
    near = reach.nearest(points)
    centres, edges = points[near], [x[near] for x in edges]
    counts = np.rint(_POINTS_PER_VOXEL * lengths / image.sizes.min()).clip(*_POINTS)
    total = np.zeros(len(centres))
    for a, b, c in product(*((np.arange(n) + 0.5) / n - 0.5 for n in counts)):
        total += image.nearest(centres + a * edges[0] + b * edges[1] + c * edges[2])
    means[near] = total / counts.prod()
    return means
