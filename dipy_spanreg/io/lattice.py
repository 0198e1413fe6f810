"""Whether two images share a lattice: they have one grid, up to cropping or padding."""

import numpy as np
from nibabel.orientations import apply_orientation, inv_ornt_aff, io_orientation

from .._types import Array
from .geometry import same_grid

_PARALLEL = 1e-3  # radians: above a header's rounding, and below any head's motion


def has_parallel_axes(affine: Array, other: Array) -> bool:
    """Say whether two grids have the same axes, in any order and of any length."""
    one, two = (x[:3, :3] / np.linalg.norm(x[:3, :3], axis=0) for x in (affine, other))
    return bool(np.sort(np.abs(np.linalg.solve(one, two)), axis=0)[1].max() < _PARALLEL)


def _in_lattice(
    values: Array, affine: Array, target: Array
) -> tuple[Array, Array] | None:
    """Return values in the target's axis order, and their first voxel's index."""
    if values.ndim != 3 or np.linalg.matrix_rank(affine[:3, :3]) < 3:
        return None
    orientation = io_orientation(np.linalg.solve(target, affine))
    reoriented = apply_orientation(values, orientation)
    own = affine @ inv_ornt_aff(orientation, values.shape)
    shift = np.eye(4)
    shift[:3, 3] = np.rint(np.linalg.solve(target, own)[:3, 3])
    if not same_grid(reoriented.shape, target @ shift, reoriented.shape, own):
        return None
    return reoriented, shift[:3, 3].astype(int)


def is_on_lattice(values: Array, affine: Array, target: Array) -> bool:
    """Say whether an image has the target's grid, up to cropping or padding."""
    return _in_lattice(values, affine, target) is not None


def on_lattice(
    values: Array, affine: Array, shape: tuple[int, ...], target: Array
) -> Array | None:
    """Crop or zero-pad an image to a grid. Return None if the lattices differ."""
    if (found := _in_lattice(values, affine, target)) is None:
        return None
    reoriented, corner = found
    result = np.zeros(shape, values.dtype)
    start, stop = (
        np.clip(corner, 0, shape),
        np.clip(corner + reoriented.shape, 0, shape),
    )
    if (stop > start).all():
        inside = tuple(map(slice, start - corner, stop - corner))
        result[tuple(map(slice, start, stop))] = reoriented[inside]
    return result
