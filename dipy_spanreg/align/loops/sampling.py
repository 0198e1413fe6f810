"""Linear interpolation of an image at one point, which is given in voxels."""

from typing import Any

import numpy as np

from ..._types import Array
from .exact import exact_step


@exact_step
def moved(transform: Array, x: float, y: float, z: float) -> tuple[float, float, float]:
    """Return a point after an affine of shape (3, 4)."""
    return (
        transform[0, 0] * x
        + transform[0, 1] * y
        + transform[0, 2] * z
        + transform[0, 3],
        transform[1, 0] * x
        + transform[1, 1] * y
        + transform[1, 2] * z
        + transform[1, 3],
        transform[2, 0] * x
        + transform[2, 1] * y
        + transform[2, 2] * z
        + transform[2, 3],
    )


@exact_step
def is_inside(shape: tuple[int, ...], x: float, y: float, z: float) -> bool:
    """Say whether a point has voxels on all its sides."""
    return 0 <= x < shape[0] - 1 and 0 <= y < shape[1] - 1 and 0 <= z < shape[2] - 1


@exact_step
def _between(low: float, high: float, share: float) -> float:
    return low + share * (high - low)


@exact_step
def _in_cell(image: Array, corner: int, width: int, x: Any, y: Any, z: Any) -> float:
    """Interpolate from the flat index `corner` on. A voxel holds `width` numbers."""
    # Numba checks a signed index for being negative.
    flat, at, c = image.flat, np.uintp(corner), np.uintp(width)
    b = c * np.uintp(image.shape[2])
    near = _between(
        _between(flat[at], flat[at + c], z),
        _between(flat[at + b], flat[at + b + c], z),
        y,
    )
    at += b * np.uintp(image.shape[1])
    far = _between(
        _between(flat[at], flat[at + c], z),
        _between(flat[at + b], flat[at + b + c], z),
        y,
    )
    return _between(near, far, x)


@exact_step
def interpolate(image: Array, x: float, y: float, z: float) -> float:
    """Return the value at a point that `is_inside` the image."""
    i, j, k = int(x), int(y), int(z)
    corner = (i * image.shape[1] + j) * image.shape[2] + k
    return _in_cell(image, corner, 1, x - i, y - j, z - k)


@exact_step
def interpolate_vector(
    field: Array, x: float, y: float, z: float
) -> tuple[float, float, float]:
    """Return the same of a field of float32, of shape (x, y, z, 3)."""
    i, j, k = int(x), int(y), int(z)
    corner = 3 * ((i * field.shape[1] + j) * field.shape[2] + k)
    u, v, w = np.float32(x - i), np.float32(y - j), np.float32(z - k)
    return (
        _in_cell(field, corner, 3, u, v, w),
        _in_cell(field, corner + 1, 3, u, v, w),
        _in_cell(field, corner + 2, 3, u, v, w),
    )
