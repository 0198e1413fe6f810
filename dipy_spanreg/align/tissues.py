"""White and grey matter, from the tissue maps of MNI152."""

from collections.abc import Callable

import numpy as np

from .._types import Array
from .contrast import csf_like_voxels
from .mni import mni_tissues
from .volumes import Volume

TISSUES = {1: "white matter", 2: "grey matter"}
# The minimum probability of each tissue, averaged over a voxel. The cortex is so thin
# and variable that a higher one would leave little of it.
_MIN_PROBABILITY = 0.95, 0.8


def _labels(probabilities: list[Array]) -> Array:
    pure = [p >= x for p, x in zip(probabilities, _MIN_PROBABILITY, strict=True)]
    return np.select(pure, list(TISSUES)).astype(np.uint8)


def tissue_voxels() -> tuple[Array, Array]:
    """Return the label (n,) and position in mm (n, 3) of MNI152's pure voxels."""
    labels = _labels([tissue.values for tissue in mni_tissues()])
    return labels[labels > 0], mni_tissues()[0].points(labels > 0)


def scan_tissues(contrast: Volume, to_mni: Callable[[Array], Array]) -> Array:
    """Return the tissue labels on the grid of a scan's contrast."""
    values = contrast.values
    solid = (values > 0) & ~csf_like_voxels(contrast)
    points = to_mni(contrast.points(solid) + contrast.subvoxel_offsets()[:, None])
    labels = np.zeros(values.shape, np.uint8)
    labels[solid] = _labels([x.linear(points).mean(axis=0) for x in mni_tissues()])
    return labels
