"""Skull stripping of a T1-weighted head, and its affine to MNI152."""

import contextlib

import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage

from .._types import Array
from ..preprocess.morphology import closed, fill_holes, grown
from ..preprocess.outline import Folds, bias_field, deep_voxels, outline
from .checks import is_slab
from .mni import FINEST, AffineFit, below_crown, fit_affine, mni_brain
from .volumes import Volume

_AIR = 0.25  # Air is below this fraction of the head's mean intensity.
_NO_NECK = 100.0  # mm below the crown, within which a head's core is brain
_THRESHOLD = 0.55  # fraction of the brain's intensity that separates CSF from cortex
_FAT = 1.35  # Fat is above this multiple of white matter's intensity.
_WHITE = 0.9  # White matter is above this fraction of the brain's intensity.
_BULK = Folds(lobe=4.0, reach=10.0, cleft=3.0)
_BRANCHES = Folds(lobe=1.5, reach=60.0, cleft=0.0)  # follows white matter into the gyri
_CORTEX = 4.5  # mm
_BONE, _DIM = 0.35, 0.6  # CSF lies between these fractions of the brain's intensity.
_CISTERN = 12.0  # mm: the radius of the widest spaces of CSF, which is dark
_SURELY_BRAIN = 5.0  # mm under the template's surface; an affine seldom errs by more
# The Dice overlap with the scan's brain: enough to accept at once, and the minimum.
_AGREED, _MIN_OVERLAP = 0.9, 0.75


def _outlined(head: Volume) -> Array:
    values, sizes = head.values, head.sizes
    solid = values > _AIR * values[values > values.mean()].mean()
    (lowest,) = below_crown(head, (_NO_NECK,))
    core = deep_voxels(solid, sizes)
    upper = core & (head.points()[..., 2] > lowest[2])
    seed = upper if upper.any() else core
    if (bias := bias_field(values, seed, sizes)) is not None:
        values = values / bias
    level, white = np.percentile(values[seed], [50, 80])
    bright = solid & (values > _THRESHOLD * level) & (values < _FAT * white)
    bulk = outline(bright, sizes, seed, _BULK)
    # Dark sulci leave the gyri as thin as the scalp. But white matter leads into each.
    branches = outline(bright & (values > _WHITE * level), sizes, seed, _BRANCHES)
    brain = bulk | branches
    cortex = bright & grown(branches, sizes, _CORTEX)
    brain = ndimage.binary_propagation(brain, mask=brain | cortex)
    dim = (values > _BONE * level) & (values < _DIM * level)
    brain |= dim & ndimage.binary_dilation(brain)
    return fill_holes(closed(brain, sizes, _CISTERN), sizes)


def masked(head: Volume, inside: Array) -> Volume:
    """Return an image that is above 0 exactly inside a mask."""
    floor = np.float32(1e-3) * head.values.max()
    return head.like(np.maximum(head.values, floor) * inside)


def strip_skull(head: Volume) -> AffineFit:
    """Find the brain of a T1-weighted image, with or without a skull.

    Its outline is found as a scan's is. Voxels far outside the template's brain are
    then removed, and voxels deep inside it are added.
    """
    head = head.coarse(FINEST)
    return _refined_by_template(head, _outlined(head))


def _refined_by_template(head: Volume, outlined: Array) -> AffineFit:
    template = mni_brain()
    brain, affine, score = fit_affine(masked(head, outlined), template)
    deep = template.like(template.depth() > _SURELY_BRAIN)
    inside = (brain.values > 0) | deep.nearest(apply_affine(affine, head.points()))
    return AffineFit(masked(head, inside), affine, score)


def strip_with_scan(head: Volume, scan: Volume) -> AffineFit:
    """Return `strip_skull`, checked against the brain of a scan in the same space.

    The scan shows the brain whatever the image's contrast. Where the two disagree, its
    brain is tried too, unless it is a slab.
    """
    coarse = head.coarse(FINEST)
    points = coarse.points()
    seen, own = scan.contains(points), scan.nearest(points) > 0
    fits = []
    with contextlib.suppress(ValueError):  # No brain stands out in the image.
        stripped = strip_skull(head)
        found = (stripped.brain.values > 0) & seen
        dice = 2 * np.sum(found & own) / (found.sum() + own.sum())
        if dice >= _AGREED:
            return stripped
        if dice >= _MIN_OVERLAP:
            fits.append(stripped)
    if not is_slab(scan):
        fits.append(_refined_by_template(coarse, own))
    if not fits:
        raise ValueError(
            "The brain was not found in the structural image: its outline there does "
            "not match the slab's. Give a T1-weighted image of the whole head, or one "
            "whose skull was removed."
        )
    return max(fits, key=lambda fit: fit.score)
