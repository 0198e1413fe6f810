"""Operations on masks, with lengths in mm.

The edge of an image is not a surface: a slab's first slice is as deep as its middle.
"""

import numpy as np
from scipy import ndimage

from .._types import Array


def depth(mask: Array, sizes: Array) -> Array:
    """Return each voxel's distance to the nearest one outside a mask."""
    if mask.all():
        return np.full(mask.shape, np.inf)
    return ndimage.distance_transform_edt(mask, sizes)


def grown(mask: Array, sizes: Array, distance: float) -> Array:
    """Return the voxels within a distance of a mask."""
    near = np.zeros(mask.shape, bool)
    if not mask.any():
        return near
    reach = np.floor(distance / sizes).astype(int)
    box = bounding_box(mask, reach)
    if reach.max() > 1:
        near[box] = depth(~mask[box], sizes) <= distance
    else:  # So small a ball is quicker than the distances.
        offsets = (np.indices((3, 3, 3)).T - 1) * sizes
        ball = distance >= np.linalg.norm(offsets, axis=-1).T
        near[box] = ndimage.binary_dilation(mask[box], ball)
    return near


def closed(mask: Array, sizes: Array, radius: float) -> Array:
    """Return a mask with the clefts that a ball of this radius cannot enter."""
    result = mask.copy()
    if mask.any():
        box = bounding_box(mask, 1)
        pad = np.where(np.greater(mask.shape, 1), radius // sizes, 0).astype(int)
        wide = grown(np.pad(mask[box], np.c_[pad, pad], mode="edge"), sizes, radius)
        inner = tuple(slice(width, -width or None) for width in pad)
        result[box] = ~grown(~wide, sizes, radius)[inner]
    return result


def block_steps(sizes: Array, width: float) -> Array:
    """Return how many voxels along each axis make a block about this wide."""
    return np.maximum(np.rint(width / sizes), 1).astype(int)


def from_blocks(blocks: Array, steps: Array, shape: tuple[int, ...]) -> Array:
    """Return an image of this shape, with each block's value in all its voxels."""
    axes = (np.arange(n) // step for n, step in zip(shape, steps, strict=True))
    return blocks[np.ix_(*axes)]


def bounding_box(mask: Array, margin: Array | int = 0) -> tuple[slice, ...]:
    """Return the smallest box that holds a mask, with a margin in voxels."""
    (box,) = ndimage.find_objects(mask.astype(np.uint8))
    margins = np.broadcast_to(margin, mask.ndim).astype(int)
    return tuple(
        slice(max(part.start - more, 0), part.stop + more)
        for part, more in zip(box, margins, strict=True)
    )


def largest_part(mask: Array) -> Array:
    """Return the largest connected part of a mask."""
    labels, _ = ndimage.label(mask)
    return labels == 1 + np.bincount(labels.ravel())[1:].argmax()


def fill_holes(mask: Array, sizes: Array) -> Array:
    """Fill holes, also those that the first or last slice of a slab cuts open."""
    across = int(np.argmin(np.where(np.greater(mask.shape, 1), sizes, 0) * mask.shape))
    plane = np.expand_dims(ndimage.generate_binary_structure(2, 1), across)
    return ndimage.binary_fill_holes(mask, plane)
