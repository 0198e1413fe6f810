"""The part of a head that the pulses are estimated from.

It is rough, since the sample is also cut by T2 and by depth. It is not a brain mask,
and must not be replaced by one: the maps depend on which voxels are sampled.
"""

import numpy as np
from scipy import ndimage

from .._types import Array
from .arrays import subsample_indices
from .background import foreground
from .morphology import fill_holes, largest_part
from .outline import log_slopes
from .survey import Survey

_ECHO_TIMES = 40.0, 100.0  # ms; bone and muscle are dark by then, and brain is not
_THRESHOLD = 0.5  # of the head's median: halfway between the skull and the brain
# In mm. Links to the scalp or the eyes that are thinner than twice this are cut.
_BRIDGE = 4.0
_RIM = 1.5  # mm: what the cutting rounds off the brain is given back within this
_MIN_HEAD = 60.0  # mm, along an axis that is used to find the head's centre
# A bias field that varies by more than this factor is divided out first. The
# real slice, the real phantoms and the simulated heads stay below it.
_UNEVEN_BIAS = 2.0
_GHOSTS = 0.15  # of the bright tissue: darker voxels are not used for the bias field
_BIAS_SAMPLE = 20_000  # voxels
_DIMMEST = 0.01  # of the brightest voxels: the head under a surface coil


def _without_bias_field(image: Array, head: Array, sizes: Array) -> Array | None:
    """Return the image divided by its bias field, or None if that is nearly even."""
    flat = np.flatnonzero(head & (image > _GHOSTS * np.percentile(image[head], 90)))
    flat = flat[subsample_indices(flat.size, _BIAS_SAMPLE)]
    where = np.transpose(np.unravel_index(flat, image.shape))
    # The middle of the head is brain, whose contrast is low at these echo times.
    offsets = (where - where.mean(axis=0)) / np.maximum(where.std(axis=0), 0.5)
    radii = np.linalg.norm(
        offsets[:, np.ptp(where, axis=0) * sizes > _MIN_HEAD], axis=1
    )
    deep = where[radii <= np.median(radii)]
    slopes = log_slopes(deep, image[tuple(deep.T)], 0.5)
    if np.ptp(where @ slopes) < np.log(_UNEVEN_BIAS):
        return None
    axes = np.ix_(*map(np.arange, image.shape))
    return image / np.exp(sum(x * slope for x, slope in zip(axes, slopes, strict=True)))


def bright_core(survey: Survey, voxel_size: Array) -> Array | None:
    """Return the largest thick part that is bright in the later echoes, or None."""
    array, times = survey.data, survey.times
    first, last = np.searchsorted(times, _ECHO_TIMES).clip(0, times.size - 1)
    image = np.nan_to_num(np.abs(array[..., first : last + 1]).mean(axis=-1), posinf=0)
    head = survey.foreground
    if _without_bias_field(image, head, voxel_size) is not None:
        head = foreground(array, survey.coils[0], _DIMMEST)
        even = _without_bias_field(image, head, voxel_size)
        image = image if even is None else even
        head = head & (image > _GHOSTS * np.percentile(image[head], 90))
    bright = image > _THRESHOLD * np.median(image[head])
    bright, sizes = bright.squeeze(), voxel_size[np.greater(bright.shape, 1)]
    if bright.all():
        return bright.reshape(image.shape)
    # Single dark voxels, such as vessels, must not eat into the brain.
    solid = ndimage.median_filter(bright, 3) if sizes.max() < _BRIDGE / 2 else bright
    depth = ndimage.distance_transform_edt(solid, sizes) - sizes.min() / 2
    if not (depth > _BRIDGE).any():
        return None
    core = largest_part(depth > _BRIDGE)
    near = (
        ndimage.distance_transform_edt(~core, sizes) <= _BRIDGE + _RIM + sizes.min() / 2
    )
    brain = largest_part(near & bright)
    return fill_holes(brain.reshape(image.shape), voxel_size)
