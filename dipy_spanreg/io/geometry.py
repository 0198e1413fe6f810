"""Whether two images lie on one grid, and how their axes correspond."""

from itertools import permutations, product

import numpy as np

from .._types import Array

_Shape = tuple[int, ...]
_TOLERANCE = 0.05  # of a voxel, at any corner of the image


def same_grid(shape: _Shape, affine: Array, other: _Shape, other_affine: Array) -> bool:
    """Say whether two 3-D images have each voxel in the same place."""
    if tuple(shape) != tuple(other):
        return False
    corners = np.array(list(product(*((0, n - 1) for n in shape), [1])))
    apart = np.linalg.norm(corners @ (affine - other_affine)[:3].T, axis=1)
    sizes = np.linalg.norm(affine[:3, :3], axis=0)
    return bool(apart.max() <= _TOLERANCE * sizes[sizes > 0].min(initial=sizes.max()))


def reorder(values: Array, affine: Array, shape: _Shape, target: Array) -> Array | None:
    """Return `values` in the axis order of the target grid, or None if on another."""
    for axes, flips in product(permutations(range(3)), product((1, -1), repeat=3)):
        moved, matrix = values.transpose(axes), affine[:, [*axes, 3]]
        for axis in np.flatnonzero(np.less(flips, 0)).tolist():
            matrix[:, 3] += (moved.shape[axis] - 1) * matrix[:, axis]
            matrix[:, axis] *= -1
            moved = np.flip(moved, axis)
        if same_grid(shape, target, moved.shape, matrix):
            return moved
    return None
