"""The step that finds where to fit, and checks the given maps there."""

import logging

import numpy as np

from .._notices import Notice
from .._types import Array
from ..io.geometry import has_geometry
from ..io.scan import Scan
from ..preprocess.brain import find_brain
from ..preprocess.mask_shape import mask_warnings
from ..preprocess.survey import Survey
from ..reconst.arguments import angle_rows, sigma_rows
from .inputs import Inputs
from .own_images import Space

logger = logging.getLogger(__name__)
# The median of a B1 map, as a ratio. A head's is near 1, and another unit is far off.
_PLAUSIBLE_B1 = 0.4, 1.6


def survey_of(scan: Scan) -> Survey:
    """Survey a scan. Its clipped voxels were found as it was read."""
    clipped = np.zeros((), bool) if scan.clipped is None else scan.clipped
    return Survey(scan.data, scan.echo_times, clipped)


def voxel_sizes(scan: Scan) -> Array:
    """Return them in mm, with 1 for an axis that has none."""
    sizes = np.linalg.norm(scan.affine[:3, :3], axis=0)
    return np.where(sizes > 0, sizes, 1.0)


def find_mask(inputs: Inputs, survey: Survey) -> Array:
    """Return the mask. For one that needs a registration, the foreground stands in."""
    given = inputs.regions.mask
    if given and given.space is Space.SCAN:
        return given.values
    if inputs.recipe.steps.brain_mask:
        return find_brain(survey, voxel_sizes(inputs.scan))
    mask = survey.foreground
    if given is None:
        logger.info(
            "No mask was given: leaving out the background, %s of %s voxels.",
            f"{mask.size - mask.sum():,}",
            f"{mask.size:,}",
        )
    return mask


def judge_mask(inputs: Inputs, mask: Array) -> tuple[float | None, list[Notice]]:
    """Return a mask's volume in ml, and any doubt that a found one is a brain."""
    scan, sizes = inputs.scan, voxel_sizes(inputs.scan)
    if not has_geometry(scan.affine, scan.header):
        return None, []
    doubts = mask_warnings(mask, sizes) if inputs.recipe.steps.brain_mask else []
    return float(np.count_nonzero(mask) * sizes.prod() / 1000), doubts


def _check_b1(ratio: Array, units: str | None) -> None:
    typical = float(np.median(ratio[ratio > 0])) if (ratio > 0).any() else 0.0
    if not _PLAUSIBLE_B1[0] < typical < _PLAUSIBLE_B1[1]:
        nominal = 100 if units == "percent" else 1
        raise ValueError(
            f"The B1 map's values are around {typical * nominal:.3g}, but as a "
            f"{units} they would be near {nominal}. Check --b1_units; a map in degrees "
            "goes to --refocusing_angle."
        )


def check_maps(inputs: Inputs, mask: Array) -> None:
    """Refuse a σ, an angle or a B1 map that the fit would, before any long step."""
    model, recipe = inputs.model, inputs.recipe
    if recipe.maps.b1 is not None:
        ratio = inputs.angle[mask] / model.settings.nominal_angle
        _check_b1(ratio, recipe.steps.b1_units)
    sigma_rows(inputs.sigma, mask, "sigma")
    angle_rows(inputs.angle, mask, model.kernel, model.settings.pulses())
