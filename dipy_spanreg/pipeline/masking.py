"""The step that finds where to fit, and checks the given maps there."""

import logging
from typing import Any

import numpy as np

from .._notices import Notice
from .._types import Array
from ..io.geometry import has_geometry
from ..io.scan import Scan
from ..preprocess.brain import brain_if_any, find_brain
from ..preprocess.mask_shape import mask_warnings
from ..preprocess.survey import Survey
from ..reconst import SpanRegT2Model
from ..reconst.arguments import angle_rows, sigma_rows
from .own_images import OwnImage, Space
from .recipe import Recipe

logger = logging.getLogger(__name__)
# The median of a B1 map, as a ratio. A head's is near 1, and another unit is far off.
_PLAUSIBLE_B1 = 0.4, 1.6


def survey_of(scan: Scan) -> Survey:
    """Survey a scan. Its clipped voxels were found as it was read."""
    clipped = np.zeros((), bool) if scan.clipped is None else scan.clipped
    return Survey(scan.data, scan.echo_times, clipped)


def voxel_sizes(scan: Scan) -> Array:
    """Return the voxel size in mm. An axis of length 0 gets 1."""
    sizes = np.linalg.norm(scan.affine[:3, :3], axis=0)
    return np.where(sizes > 0, sizes, 1.0)


def find_mask(
    survey: Survey, sizes: Array, given: OwnImage | None, only_brain: bool
) -> Array:
    """Return the mask. Until a given one is registered, the foreground is used."""
    if given and given.space is Space.SCAN:
        return given.values
    if only_brain:
        return find_brain(survey, sizes)
    mask = survey.foreground
    if given is None:
        logger.info(
            "No mask was given: leaving out the background, %s of %s voxels.",
            f"{mask.size - mask.sum():,}",
            f"{mask.size:,}",
        )
    return mask


def brain_to_summarise(scan: Scan, survey: Survey) -> Array | None:
    """Return the brain of a scan that was given no mask, or None if it shows none."""
    sizes = voxel_sizes(scan)
    brain = brain_if_any(survey, sizes)
    if brain is None or judge_mask(scan, brain, was_found=True)[1]:
        return None
    logger.info(
        "A brain was found. The means and checks are of its %s voxels.",
        f"{brain.sum():,}",
    )
    return brain


def judge_mask(
    scan: Scan, mask: Array, was_found: bool
) -> tuple[float | None, list[Notice]]:
    """Return a mask's volume in ml, and warn if a found one is unlike a brain."""
    sizes = voxel_sizes(scan)
    if not has_geometry(scan.affine, scan.header):
        return None, []
    notices = mask_warnings(mask, sizes) if was_found else []
    return float(np.count_nonzero(mask) * sizes.prod() / 1000), notices


def _check_b1(ratio: Array, units: str | None) -> None:
    typical = float(np.median(ratio[ratio > 0])) if (ratio > 0).any() else 0.0
    if not _PLAUSIBLE_B1[0] < typical < _PLAUSIBLE_B1[1]:
        nominal = 100 if units == "percent" else 1
        raise ValueError(
            f"The B1 map's values are around {typical * nominal:.3g}, but as a "
            f"{units} they would be near {nominal}. Check --b1_units; a map in degrees "
            "goes to --refocusing_angle."
        )


def check_maps(
    sigma: Any, angle: Any, mask: Array, model: SpanRegT2Model, recipe: Recipe
) -> None:
    """Check σ, the angle and a B1 map as the fit would, but before any long step."""
    if recipe.maps.b1 is not None:
        ratio = angle[mask] / model.settings.nominal_angle
        _check_b1(ratio, recipe.steps.b1_units)
    sigma_rows(sigma, mask, "sigma")
    angle_rows(angle, mask, model.kernel, model.settings.pulses())
