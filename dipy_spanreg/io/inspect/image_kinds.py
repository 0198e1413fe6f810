"""Deciding whether an image holds a mask, labels or probabilities."""

import enum
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._types import Array
from ...preprocess.morphology import bounding_box, grown
from ..parcellation import whole_numbers

LST_CLASSES = 4  # LST-AI's are 1 to 4, however few of them a person has.
TOUCHING = np.ones((3, 3, 3), bool)  # Voxels that share a corner are one lesion.
_SCALES = 1, 100, 255  # a probability of 1: as a fraction, in percent and in a byte
# The highest value on that scale, without and with negative values. On small lesions,
# a spline overshoots to 1.8, and undershoots as well.
_MAX_ON_SCALE = 1.5, 1.95
_MIN_CERTAIN = 0.2  # the fraction of high probabilities that must be near 1
_MIN_PAIRS = 30  # pairs of neighbours. A region with fewer has no interior.
_MANY_VALUES = 10  # A graded image has at least this many different values.
_SCATTERED = 0.25  # In a graded image, a smaller fraction of neighbours are equal.
_FEW_VALUES = 6
_MAX_RIM = 0.2  # the fraction of a class that may touch other classes as a rim
_GAP = 5.0  # mm: parts of one value that lie further apart are separate lesions


class Kind(enum.Enum):
    """What the values of an image mean."""

    MASK = "one value, or none"
    PROBABILITIES = "probabilities, or a mask that was interpolated"
    NUMBERS = "a number for each region or lesion"
    CLASSES = "a few classes of lesions"
    RIMS = "values that are rims of each other"
    GRADED = "graded values"


class Contents(NamedTuple):
    """An image's kind, with whole numbers exact and probabilities from 0 to 1."""

    kind: Kind
    values: Array


def _neighbours(values: Array) -> Iterator[tuple[Array, Array]]:
    """Yield for each axis the two values of all neighbours that are both positive."""
    for axis in range(values.ndim):
        along = np.moveaxis(values, axis, 0)
        both = (along[1:] > 0) & (along[:-1] > 0)
        yield along[1:][both], along[:-1][both]


def _varies_along_an_axis(values: Array, below: float = np.inf) -> bool:
    """Say whether values below a limit mostly differ from their next neighbours."""
    for one, other in _neighbours(values):
        differ = (one != other)[np.minimum(one, other) < below]
        if differ.size >= _MIN_PAIRS and differ.mean() > 0.5:
            return True
    return False


def _is_scattered(values: Array) -> bool:
    """Say whether equal values are scattered, as in a graded image of bytes."""
    if values.max() > _SCALES[-1] or np.unique(values[values > 0]).size < _MANY_VALUES:
        return False
    pairs, same = np.zeros((2, _SCALES[-1] + 1))
    for one, other in _neighbours(values.astype(np.int16)):
        pairs += np.bincount(one, minlength=pairs.size)
        same += np.bincount(one[one == other], minlength=pairs.size)
    known = pairs >= _MIN_PAIRS
    return bool(known.any() and np.median(same[known] / pairs[known]) < _SCATTERED)


def _probability_scale(values: Array, is_whole: bool) -> int | None:
    """Return the value that means a probability of 1, if these are probabilities."""
    has_ringing = bool(values.min() < 0)
    top = max(float(values.max()), -2 * float(values.min()))
    scale = next((x for x in _SCALES if top <= _MAX_ON_SCALE[has_ringing] * x), None)
    if scale is None or scale == 1:
        return scale
    errors = np.abs(values[values >= scale / 2] / scale - 1)
    if np.sum(errors <= (0.15 if has_ringing else 0.05)) <= _MIN_CERTAIN * errors.size:
        return None
    return scale if not is_whole or _varies_along_an_axis(values, scale) else None


def _lie_apart(parts: Array, sizes: Array) -> bool:
    """Say whether values 1 to n are classes: each marks lesions that lie apart."""
    apart = []
    for value, box in enumerate(ndimage.find_objects(parts), 1):
        near = grown(parts[box] == value, sizes, _GAP / 2)
        apart.append(ndimage.label(near, TOUCHING)[1] > 1)
    return sum(apart) > (0 if len(apart) <= _FEW_VALUES else len(apart) / 2)


def _rim_shares(parts: Array) -> Array:
    """Return the fraction of each value's voxels that surround or fill another.

    Lesions of different classes or numbers touch seldom, and then only at one side.
    """
    parts, shares = np.pad(parts, 1), []
    for value, box in enumerate(ndimage.find_objects(parts), 1):
        near = parts[tuple(slice(x.start - 1, x.stop + 1) for x in box)]
        own = near == value
        pieces = ndimage.label(own, TOUCHING)[0][own] - 1
        at_others, at_edge = (
            np.bincount(pieces, ndimage.binary_dilation(x)[own])
            for x in ((near > 0) & ~own, near == 0)
        )
        is_rim = (2 * at_others > np.bincount(pieces)) | (at_others > 2 * at_edge)
        shares.append(is_rim[pieces].mean())
    return np.array(shares)


def _kind_of_lesions(values: Array, sizes: Array) -> Kind:
    """Decide whether values are lesion numbers, classes, rims or grades."""
    if _varies_along_an_axis(values):
        return Kind.GRADED
    inside, parts = values > 0, np.zeros(values.shape, np.int32)
    numbers, which = np.unique(values[inside], return_inverse=True)
    parts[inside] = which + 1
    is_small = numbers[-1] <= LST_CLASSES
    are_classes = (is_small and numbers[-1] > numbers.size) or _lie_apart(parts, sizes)
    n_rims = np.count_nonzero(_rim_shares(parts) > _MAX_RIM)
    if n_rims > (0 if are_classes or is_small else max(1, numbers.size / 3)):
        return Kind.RIMS
    return Kind.CLASSES if are_classes else Kind.NUMBERS


def contents_of(values: Array, lesion_voxel_sizes: Array | None = None) -> Contents:
    """Decide what a 3-D image holds. What is not finite counts as 0.

    For an image of lesions, give the voxel size in mm. Only then are classes and rims
    distinguished from numbers.
    """
    values = np.nan_to_num(values, posinf=0, neginf=0)
    whole = whole_numbers(values)
    values = values if whole is None else whole
    if not (values > 0).any():
        return Contents(Kind.MASK, values)
    box = values[bounding_box(values != 0, np.ones(3, int))]
    top = box.max()
    if top >= 0.5 and ((box <= 0) | (box == top)).all():
        return Contents(Kind.MASK, values)
    if scale := _probability_scale(box, whole is not None):
        return Contents(Kind.PROBABILITIES, np.clip(values / scale, 0, 1))
    if whole is None or _is_scattered(box):
        return Contents(Kind.GRADED, values)
    if lesion_voxel_sizes is None:
        return Contents(Kind.NUMBERS, values)
    return Contents(_kind_of_lesions(box, lesion_voxel_sizes), values)
