"""The image of a scan that is registered: its brain, in a T1-like contrast."""

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array
from ..io import Scan
from ..preprocess.arrays import on_grid
from ..preprocess.brain import find_brain, mean_echoes
from ..preprocess.survey import Survey
from .volumes import Volume

_MIN_CONTRAST = 0.01  # in the brain, so that CSF differs from the background
_MIN_RANGE = 1e-4  # A ratio of echoes that varies by less shows only rounding.
_CORE_DEPTH = 20.0  # mm; a scalp that was taken for brain is thinner than this
# A mask of the whole brain covers these fractions of the core and of the brain that was
# found. A mask of white matter covers under 0.8 and about 0.4.
_MIN_CORE_OVERLAP, _MIN_OVERLAP = 0.97, 0.6
_WHITE_PERCENTILE = 80.0  # of the brain's intensity: typical of white matter
# A voxel below this fraction of the brain's median contrast is at least a fifth CSF.
_CSF_LIKE = 0.7
_LESION_RIM = 2.5  # mm around a lesion's mask, where voxels hold a part of it


def _trimmed(found: Volume, mask: ArrayLike) -> Array:
    """Cut the brain to a mask, unless that mask leaves out a part of the brain."""
    given = found.like(on_grid(mask, found.values.shape, "The mask") > 0).filled()
    core = found.depth() > _CORE_DEPTH
    holds_core = core.any() and given[core].mean() >= _MIN_CORE_OVERLAP
    if holds_core and given[found.values].mean() >= _MIN_OVERLAP:
        return found.values & given
    return found.values


def scan_contrast(
    scan: Scan, mask: ArrayLike | None = None, *, brain: Array | None = None
) -> Volume:
    """Return (1 − late echoes / early echoes)² in the brain, and 0 outside.

    The ratio has no bias field, and hardly depends on the repetition time. The
    square brings grey matter nearer to where T1 weighting has it, between CSF and white
    matter. `brain` is the scan's `brain_mask`, if that is known.
    """
    survey = Survey(scan.data, scan.echo_times)
    early, late, _ = echoes = mean_echoes(survey)
    grid = Volume(late, scan.affine)
    if brain is None:
        brain = find_brain(survey, grid.sizes, echoes)
    if mask is not None:
        brain = _trimmed(grid.like(brain), mask)
    ratio = np.divide(late, early, out=np.ones_like(late), where=early > late)
    if np.ptp(ratio[brain]) < _MIN_RANGE:
        raise ValueError(
            "The scan decays alike in every voxel, so it shows no anatomy to register. "
            "Give labels on the scan's own grid."
        )
    return grid.like(
        (np.maximum((1 - ratio) ** 2, _MIN_CONTRAST) * brain).astype(np.float32)
    )


def csf_like_voxels(contrast: Volume) -> Array:
    """Return the brain's voxels that decay far more slowly than its tissue."""
    values = contrast.values
    return (values > 0) & (values <= _CSF_LIKE * np.median(values[values > 0]))


def lesions_filled(brain: Volume, lesions: Array | None) -> Volume:
    """Return a T1-like brain with its lesions as bright as white matter.

    A template has no lesions, so a registration would pull a ventricle over them.
    """
    inside = brain.values > 0
    if lesions is None or not (lesions & inside).any() or lesions[inside].all():
        return brain
    white = np.percentile(brain.values[inside & ~lesions], _WHITE_PERCENTILE)
    # Neighbours that are darker than the lesions are CSF, and are not filled.
    rim = brain.like(lesions).grown(_LESION_RIM)
    rim &= brain.values > np.median(brain.values[lesions & inside])
    filled = np.where((lesions | rim) & inside, white, brain.values)
    return brain.like(filled.astype(np.float32))
