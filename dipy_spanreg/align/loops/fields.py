"""Steps on fields of displacements, which have shape (x, y, z, 3) and are in mm."""

import math

from ..._types import Array
from .exact import exact_loop
from .sampling import interpolate, interpolate_vector, is_inside, moved


@exact_loop
def compose(
    first: Array, second: Array, transform: Array, share: float, out: Array
) -> None:
    """Find first(x) + share × second(x + first(x)), or 0 where that leaves the grid.

    `transform`, of shape (3, 4), takes a displacement to voxels.
    """
    for i in range(first.shape[0]):
        for j in range(first.shape[1]):
            for k in range(first.shape[2]):
                a, b, c = first[i, j, k, 0], first[i, j, k, 1], first[i, j, k, 2]
                x, y, z = moved(transform, a, b, c)
                x, y, z = x + i, y + j, z + k
                u = v = w = 0.0
                if is_inside(second.shape, x, y, z):
                    u, v, w = interpolate_vector(second, x, y, z)
                    u, v, w = a + share * u, b + share * v, c + share * w
                out[i, j, k, 0], out[i, j, k, 1], out[i, j, k, 2] = u, v, w


@exact_loop
def warp(image: Array, field: Array, grid: Array, transform: Array, out: Array) -> None:
    """Find an image at each displaced voxel of a field, or 0 beyond the image.

    The affines `grid` and `transform`, of shape (3, 4), take the field's voxels and its
    displacements to the image's voxels.
    """
    for i in range(field.shape[0]):
        for j in range(field.shape[1]):
            for k in range(field.shape[2]):
                a, b, c = field[i, j, k, 0], field[i, j, k, 1], field[i, j, k, 2]
                u, v, w = moved(transform, a, b, c)
                x, y, z = moved(grid, i, j, k)
                x, y, z = x + u, y + v, z + w
                inside = is_inside(image.shape, x, y, z)
                out[i, j, k] = interpolate(image, x, y, z) if inside else 0.0


@exact_loop
def fill_lengths(vectors: Array, sizes: Array, lengths: Array) -> None:
    """Find the length in voxels of each of some displacements, of shape (n, 3)."""
    a, b, c = 1 / sizes[0], 1 / sizes[1], 1 / sizes[2]
    for n in range(len(lengths)):
        x, y, z = a * vectors[n, 0], b * vectors[n, 1], c * vectors[n, 2]
        lengths[n] = math.sqrt(x * x + y * y + z * z)


@exact_loop
def subtract_errors(
    errors: Array, lengths: Array, longest: float, share: float, vectors: Array
) -> None:
    """Subtract a share of each error, after it is cut to the `longest` length."""
    for n in range(len(lengths)):
        factor = share * longest / lengths[n] if lengths[n] > longest else share
        for axis in range(3):
            vectors[n, axis] -= factor * errors[n, axis]
