"""The outline of a brain in one image of a head, where bone is darker than brain."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._types import Array
from .arrays import subsample_indices
from .morphology import block_steps, closed, depth, fill_holes, from_blocks, grown

NO_BRAIN = "No brain was found in the scan. Give a mask instead."
_FINEST = 1.75  # mm: shapes are judged in voxels of at least about this size
_ROUGH = 5.0  # mm: the same for finding a head's deep voxels
_DEEP = 0.4  # of a head's greatest depth. Scalp and skull are shallower.
_BIAS_SAMPLE = 20_000  # voxels
_MIN_SPAN = 50.0  # mm, along an axis, to tell a bias field from anatomy
_UNEVEN_BIAS = 1.5  # A bias field that varies by less over the head is left in.
# Half the thickness in mm of the brain's core. Scalp, orbits and marrow are thinner.
_CORE = 10.0
_RIM = 1.5  # mm: what the cutting rounds off the brain is given back within this
_MIN_PART = 0.02  # of the largest core: over an orbit's, and under the cerebellum's
_MIN_SEED = 0.25  # the share of a further core that must lie deep in the head
_LARGE_PART = 0.25  # of the largest core: such a one counts if a lobe joins them
_SPECK = 12.0  # mm: a dark spot up to this wide is a vessel, or a nucleus rich in iron
_GAP = 7.0  # mm: the radius of a ball that is too large for the skull's dark band


class Folds(NamedTuple):
    """How a brain looks outside its core, in mm. It differs where CSF is dark."""

    lobe: float  # half the thickness of its thinnest parts
    reach: float  # how far those lie from the core
    cleft: float  # the radius of the widest dark gap between them


def _coarse(mask: Array, steps: Array) -> Array:
    """Return the blocks of voxels of which most are in a mask."""
    if (steps == 1).all():
        return mask
    spare = -np.array(mask.shape) % steps
    whole = np.pad(mask, np.c_[0 * spare, spare], mode="edge")
    blocks = whole.reshape(np.c_[whole.shape // steps, steps].ravel())
    return blocks.sum(axis=(1, 3, 5), dtype=np.int32) > steps.prod() / 2


def deep_voxels(head: Array, sizes: Array) -> Array:
    """Return the voxels of a head that lie too deep for its scalp."""
    steps = block_steps(sizes, _ROUGH)
    coarse, sizes = _coarse(head, steps), sizes * steps
    deep = depth(fill_holes(closed(coarse, sizes, _GAP), sizes), sizes)
    return head & from_blocks(deep >= _DEEP * deep.max(), steps, head.shape)


def log_slopes(positions: Array, values: Array, share: float) -> Array:
    """Return the slope of ln `values` along each axis of `positions`, shape (n, 3).

    Only the `share` of them that fits best counts, so ventricles and vessels do not.
    """
    terms, logs = np.column_stack([positions, np.ones(len(positions))]), np.log(values)
    kept = np.ones(logs.size, bool)
    for _ in range(5):
        slopes = np.linalg.lstsq(terms[kept], logs[kept], rcond=None)[0]
        residual = np.abs(logs - terms @ slopes)
        kept = residual <= np.quantile(residual, share)
    return slopes[:3]


def bias_field(image: Array, sample: Array, sizes: Array) -> Array | None:
    """Return a bias field that falls across the head, or None if it is nearly even.

    The voxels of `sample` are above 0, and most of them would be alike without it.
    """
    flat = np.flatnonzero(sample)
    positions = np.unravel_index(
        flat[subsample_indices(flat.size, _BIAS_SAMPLE)], image.shape
    )
    where, centre = np.transpose(positions), np.mean(positions, axis=1)
    offsets = (where - centre) * (np.ptp(where, axis=0) * sizes > _MIN_SPAN)
    slopes = log_slopes(offsets, image[positions], 0.8)
    if np.ptp(offsets @ slopes) / (1 - _DEEP) < np.log(_UNEVEN_BIAS):
        return None
    x, y, z = np.ix_(
        *(
            np.exp((np.arange(n) - centre[i]) * slopes[i]).astype(np.float32)
            for i, n in enumerate(image.shape)
        )
    )
    return x * y * z


def _core(thick: Array, lobes: Array, seed: Array) -> Array:
    """Return the thick part that holds most of the seed, and others of the brain."""
    labels, count = ndimage.label(thick)

    def volumes(where: Array) -> Array:
        return np.bincount(labels[where], minlength=count + 1)[1:]

    whole, held = volumes(thick), volumes(seed)
    main = (held if held.any() else whole).argmax()
    joined = volumes(ndimage.binary_propagation(labels == main + 1, mask=lobes)) > 0
    kept = (whole >= _MIN_PART * whole[main]) & (held >= _MIN_SEED * whole)
    kept |= (whole >= _LARGE_PART * whole[main]) & joined
    return np.r_[False, kept][labels]


def _without_specks(bright: Array, sizes: Array, seed: Array) -> Array:
    """Fill small dark spots within the seed, which would cut wide holes in the core."""
    labels, count = ndimage.label(~bright)
    widest = np.maximum(_SPECK / sizes, 1)[np.greater(bright.shape, 1)]
    volumes, held = (
        np.bincount(x, minlength=count + 1)
        for x in (labels[~bright], labels[ndimage.binary_dilation(seed & bright)])
    )
    return bright | ((volumes < widest.prod() / 2) & (held > volumes / 2))[labels]


def _thick_parts(
    bright: Array, sizes: Array, seed: Array, folds: Folds
) -> tuple[Array, Array]:
    """Return the brain's core, and a region that holds all of the brain."""
    half = sizes[np.greater(bright.shape, 1)].min() / 2
    deep = depth(_without_specks(bright, sizes, seed), sizes) - half
    if not (deep > folds.lobe).any():
        raise ValueError(NO_BRAIN)
    radius = np.clip(deep.max() / 2, folds.lobe, _CORE)
    lobes = deep > folds.lobe
    core = _core(deep > radius, lobes, seed)
    lobes &= grown(core, sizes, folds.reach)
    lobes = ndimage.binary_propagation(core, np.ones((3, 3, 3)), lobes)
    return core & bright, grown(lobes, sizes, folds.lobe + _RIM + half)


def outline(bright: Array, sizes: Array, seed: Array, folds: Folds) -> Array:
    """Return the brain among the voxels that are as bright as brain.

    Links to the scalp, the eyes and the neck are thin, and are cut. Most of `seed` is
    brain. Dark clefts and holes are taken in.
    """
    steps = np.minimum(block_steps(sizes, _FINEST), bright.shape)
    coarse, wide = _coarse(bright, steps), sizes * steps
    core, near = _thick_parts(coarse, wide, _coarse(seed, steps), folds)
    solid = ndimage.binary_propagation(core, mask=near & coarse)
    solid = fill_holes(closed(solid, wide, folds.cleft), wide)
    if (steps == 1).all():
        return solid
    # Along the axes that were coarsened, the surface is taken from the fine voxels.
    cross = np.ones(np.where(steps > 1, 3, 1), bool)
    inner = ndimage.binary_erosion(solid, cross, border_value=1)
    outer = ndimage.binary_dilation(solid, cross) & near | solid
    inner, outer = (from_blocks(x, steps, bright.shape) for x in (inner, outer))
    brain = ndimage.binary_propagation(inner, mask=inner | (outer & bright))
    return fill_holes(brain, sizes)
