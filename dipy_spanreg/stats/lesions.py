"""Single lesions: their numbers, and the tissue in and around each."""

from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from .._types import Array
from ..io.inspect.image_kinds import LST_CLASSES, TOUCHING
from ..preprocess.morphology import grown

_PURITY_TOLERANCE = 0.03  # Voxels this close to the highest share count as purest.
_MIN_SHARE = 0.5  # A voxel must be at least half lesion to be measured.
_RIM = 6.0  # mm from a lesion's voxels
_MIN_IN_RIM = 5  # voxels


class Lesions(NamedTuple):
    """Lesions 1 to n of a mask."""

    parts: Array  # each voxel's lesion, and 0 elsewhere
    numbers: Array  # the number of each lesion in the tables, (n,)
    classes: Array | None = None  # (n,)


def split_lesions(mask: Array, values: Array | None, are_classes: bool) -> Lesions:
    """Number the connected parts of a mask or of each class, or else keep `values`."""
    if values is None:
        parts, count = ndimage.label(mask, TOUCHING)
        return Lesions(parts, np.arange(1, count + 1))
    inside, parts = values > 0, np.zeros(values.shape, np.int32)
    labels, which = np.unique(values[inside], return_inverse=True)
    if not are_classes:  # Up to four numbers may as well be LST-AI's classes.
        parts[inside] = which + 1
        return Lesions(parts, labels, labels if labels[-1] <= LST_CLASSES else None)
    classes: list[int] = []
    for label in labels:
        own, count = ndimage.label(values == label, TOUCHING)
        parts[own > 0] = own[own > 0] + len(classes)
        classes += [label] * count
    numbers = labels if len(classes) == labels.size else np.arange(1, len(classes) + 1)
    return Lesions(parts, numbers, np.array(classes))


class Tissue(NamedTuple):
    """The maps of one scan that a lesion is measured in, each of shape (x, y, z)."""

    mwf: Array
    ie_t2: Array
    fwf: Array
    fitted: Array
    white: Array | None  # the person's own, without lesions and their margin
    sizes: Array  # of a voxel, in mm


def _rim(tissue: Tissue, voxels: Array) -> Array:
    """Return the MWF of the white matter around `voxels`, which has shape (3, n)."""
    if tissue.white is None or not voxels.size:
        return np.zeros(0)
    reach = np.ceil(_RIM / tissue.sizes).astype(int)
    low = np.maximum(voxels.min(axis=1) - reach, 0)
    box = tuple(map(slice, low, voxels.max(axis=1) + reach + 1))
    own = np.zeros(tissue.white[box].shape, bool)
    own[tuple(voxels - low[:, None])] = True
    near = grown(own, tissue.sizes, 1.01 * _RIM) & ~ndimage.binary_dilation(own)
    return tissue.mwf[box][near & tissue.white[box]]


def _mean(values: Array) -> float:
    return float(values.mean()) if values.size else np.nan


def measure_lesion(tissue: Tissue, voxels: Array, shares: Array) -> dict[str, Any]:
    """Measure a lesion that fills these `shares` of some voxels, shape (3, n).

    Only its purest voxels count. Unmixing the others would trust the mask's edge.
    """
    shares = shares * tissue.fitted[tuple(voxels)]
    top = shares.max(initial=0)
    purest = shares >= max(top - _PURITY_TOLERANCE, _MIN_SHARE)
    own = tuple(voxels[:, purest])
    ie_t2 = tissue.ie_t2[own]
    rim = _rim(tissue, voxels[:, (shares >= min(0.5, top)) & (shares > 0)])
    return {
        "mwf": _mean(tissue.mwf[own]),
        "ie_t2": _mean(ie_t2[ie_t2 > 0]),
        "fwf": _mean(tissue.fwf[own]),
        "n_voxels": int(purest.sum()),
        "purity": _mean(shares[purest]),
        "rim_mwf": _mean(rim) if rim.size >= _MIN_IN_RIM else np.nan,
        "rim_n_voxels": rim.size,
    }
