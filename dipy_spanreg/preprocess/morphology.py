"""Operations on masks, with lengths in mm.

The edge of an image is no surface: a slab's first slice is as deep as its middle.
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
    if mask.any():
        box = bounding_box(mask, np.ceil(distance / sizes))
        near[box] = depth(~mask[box], sizes) <= distance
    return near


def closed(mask: Array, sizes: Array, radius: float) -> Array:
    """Return a mask with the clefts that a ball of this radius cannot enter."""
    pad = np.where(np.greater(mask.shape, 1), np.ceil(radius / sizes) + 1, 0)
    wide = np.pad(mask, np.c_[pad, pad].astype(int), mode="edge")
    inner = tuple(
        slice(int(p), int(p) + n) for p, n in zip(pad, mask.shape, strict=True)
    )
    return depth(grown(wide, sizes, radius), sizes)[inner] > radius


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
