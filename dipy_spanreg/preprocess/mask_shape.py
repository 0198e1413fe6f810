"""Whether a mask has the volume and the shape of a brain."""

from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._notices import Notice
from .._types import Array
from .morphology import block_steps, depth, grown, largest_part

_VOLUME = 150.0, 2300.0  # ml: less than a preterm infant's, more than any adult's
_AREA = 10.0, 270.0  # cm², of the largest slice of a slab
_LONGEST = 225.0  # mm; a large adult's brain has 200
_SLAB = 90.0  # mm: a thinner field of view holds only a part of a brain
# The share of its convex hull that a brain fills. A slab at the base of the skull holds
# only the tips of lobes, and fills less.
_CONVEX, _CONVEX_SLAB = 0.7, 0.45
# A ball this large, relative to the mask's greatest depth, rolls to all of a brain,
_BALL = 0.4
_LOBE_TIPS = 8.0  # but for this many mm.
_MAX_BEYOND = 0.05  # of a mask lies beyond that; brains have under 0.02
_COARSE = 4.0  # mm: the voxels in which that is measured
_ADVICE = "Look at it in the report. If it is wrong, give a mask, such as SynthStrip's."


def _hull(mask: Array, sizes: Array) -> Any:
    """Return the convex hull of a mask's voxels, in mm."""
    from scipy.spatial import ConvexHull  # It takes memory that many runs can spare.

    y, z = np.nonzero(mask.any(axis=0))
    first, last = mask.argmax(axis=0), len(mask) - 1 - mask[::-1].argmax(axis=0)
    ends = np.r_[np.c_[first[y, z], y, z], np.c_[last[y, z], y, z]].astype(float)
    if len(ends) > 8:  # The option lets the points lie in one plane.
        ends = ends[ConvexHull(ends, qhull_options="QJ").vertices]
    corners = ends[:, None] + np.array(list(product((-0.5, 0.5), repeat=3)))
    return ConvexHull(corners.reshape(-1, 3) * sizes)


def _share_beyond_neck(mask: Array, sizes: Array) -> float:
    """Return the share of a mask that only a narrow link joins to its main body."""
    steps = block_steps(sizes, _COARSE)
    mask, sizes = mask[:: steps[0], :: steps[1], :: steps[2]], sizes * steps
    if mask.all() or not mask.any():
        return 0.0
    deep = depth(mask, sizes)
    radius = _BALL * deep.max()
    body = grown(largest_part(deep > radius), sizes, radius + _LOBE_TIPS)
    return 1 - body[mask].mean()


def _wrong_size(mask: Array, sizes: Array, across: int | None) -> str | None:
    volume = mask.sum() * sizes.prod() / 1000
    if volume > _VOLUME[1] or (across is None and volume < _VOLUME[0]):
        return (
            f"has {volume:,.0f} ml, and a brain {_VOLUME[0]:.0f} to {_VOLUME[1]:,.0f}"
        )
    if across is None:
        return None
    counts = mask.sum(axis=tuple(axis for axis in range(3) if axis != across))
    area = counts.max() * sizes.prod() / sizes[across] / 100
    minimum, maximum = _AREA
    if minimum <= area <= maximum:
        return None
    return (
        f"covers {area:.0f} cm² of a slice, and a brain {minimum:.0f} to {maximum:.0f}"
    )


def _wrong_shape(mask: Array, sizes: Array, across: int | None) -> str | None:
    if across is None and (beyond := _share_beyond_neck(mask, sizes)) > _MAX_BEYOND:
        return f"has {beyond:.0%} of its volume outside its main body"
    hull = _hull(mask, sizes)
    filled = mask.sum() * sizes.prod() / hull.volume
    minimum = _CONVEX if across is None else _CONVEX_SLAB
    if filled < minimum:
        return f"fills {filled:.0%} of its convex hull, and a brain over {minimum:.0%}"
    corners = hull.points[hull.vertices]
    length = max(np.linalg.norm(corners - x, axis=1).max() for x in corners)
    if length > _LONGEST:
        return f"is {length:.0f} mm long, and a brain under {_LONGEST:.0f}"
    return None


def mask_warnings(mask: ArrayLike, voxel_size: ArrayLike) -> list[Notice]:
    """Return the warnings of a mask whose volume or shape is not a human brain's.

    Parameters
    ----------
    mask : array_like, shape (x, y, z)
        Of a whole brain, a slab or one slice.
    voxel_size : array_like, shape (3,)
        In mm.

    Returns
    -------
    list of str
        With the codes "mask_volume" and "mask_shape".
    """
    inside, sizes = np.atleast_3d(mask) > 0, np.asarray(voxel_size, np.float64)
    extent = np.where(np.greater(inside.shape, 1), sizes * inside.shape, 0)
    across = int(extent.argmin()) if extent.min() < _SLAB else None
    notices = []
    if problem := _wrong_size(inside, sizes, across):
        text = f"The brain mask {problem}, so it or the voxel size may be wrong."
        notices.append(Notice("mask_volume", f"{text} {_ADVICE}"))
    if inside.any() and (problem := _wrong_shape(inside, sizes, across)):
        text = f"The brain mask {problem}, so it may hold neck or eyes, or lack brain."
        notices.append(Notice("mask_shape", f"{text} {_ADVICE}"))
    return notices
