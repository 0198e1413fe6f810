"""The steps that register a scan, and bring its mask, lesions and regions to it."""

import dataclasses
import logging
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._errors import explain
from .._notices import Notice
from .._types import Array
from ..io.naming import errors_of
from ..io.parcellation import Parcellation
from ..io.scan import Scan
from ..preprocess.arrays import check_mask
from ..store.registrations import Registrations
from .mask_checks import judge_lesions
from .own_images import OwnImage, Space, as_image
from .recipe import Recipe
from .region_inputs import RegionInputs, RegionSet

if TYPE_CHECKING:  # It is slow to import, and many runs register nothing.
    from ..align import Registration
    from ..align.volumes import Volume

logger = logging.getLogger(__name__)


def registration_to(
    space: Space, registrations: Registrations
) -> "Registration | None":
    """Return the registration to a space, or None for the scan's own."""
    if space is Space.SCAN:
        return None
    return registrations.structural if space is Space.ANAT else registrations.template


class RegisteredScan(NamedTuple):
    """A scan's registrations, and what they bring to its grid for the fit."""

    mask: Array
    lesions: Array | None  # the fraction of each voxel that is lesion
    registrations: Registrations
    warnings: tuple[Notice, ...] = ()  # about the lesions
    brain: Array | None = None  # if the mask is only the foreground


def _labels_on_scan(
    registration: "Registration", values: Array, affine: Array | None, name: str
) -> Array:
    """Return labels or a mask on the scan's grid, and refuse those that miss it."""
    found = registration.labels_to_scan(as_image(values, affine))
    if not found.any():
        raise ValueError(
            f"No voxel of {name} lies in the scan. Check that it is in the space of "
            f"the {registration.target}."
        )
    return found


def regions_on_scan(given: RegionSet, registrations: Registrations) -> Parcellation:
    """Return some regions on the scan's grid."""
    registration = registration_to(given.space, registrations)
    if registration is None:
        return given.regions
    cells = _labels_on_scan(registration, given.regions.cells, given.affine, given.name)
    return dataclasses.replace(given.regions, cells=cells.astype(np.int32))


def shares_on_scan(image: OwnImage, registrations: Registrations) -> Array:
    """Return the share of each scan voxel that a mask or a probability map fills."""
    registration = registration_to(image.space, registrations)
    if registration is None:
        return image.values.astype(np.float32)
    return registration.fraction_to_scan(as_image(image.values, image.affine))


def _log_score(registration: "Registration") -> None:
    target, score = registration.target, registration.score
    logger.info("The registration to the %s scores %.2f.", target, score)


def _contrast(scan: Scan, mask: Array, is_brain: bool, has_anat: bool) -> "Volume":
    """Return the image to register. Raise early if the scan cannot be registered."""
    from ..align.checks import check_for_structural, refuse_slab
    from ..align.contrast import scan_contrast

    check_for_structural(scan)
    if is_brain:
        contrast = scan_contrast(scan, brain=mask)
    else:
        contrast = scan_contrast(scan, mask)
    if not has_anat:
        refuse_slab(contrast)
    return contrast


def _to_structural(contrast: "Volume", anat: Any, verbose: bool) -> Any:
    from ..align.structural import align_to_structural

    logger.info("Registering the scan to its structural image.")
    structural = align_to_structural(contrast, anat, verbose=verbose)
    _log_score(structural)
    return structural


def register_scan(
    scan: Scan, mask: Array, regions: RegionInputs, recipe: Recipe, known: Registrations
) -> RegisteredScan:
    """Register a scan, and segment its structural image, unless that is `known`."""
    has_anat, verbose = regions.anat is not None, recipe.engine.verbose
    needs_structural = has_anat and known.structural is None
    needs_template = recipe.to_template and known.template is None
    try:
        if needs_structural or needs_template:
            contrast = _contrast(scan, mask, recipe.steps.brain_mask, has_anat)
        if needs_structural:
            with errors_of("anat", recipe.maps.anat):
                structural = _to_structural(contrast, regions.anat, verbose)
            known = dataclasses.replace(known, structural=structural)
    except ValueError as error:
        if has_anat and recipe.may_find_anat:
            advice = "--anat off leaves out the dataset's T1-weighted image."
            raise ValueError(f"{explain(error)} {advice}") from None
        raise

    if known.structural and (given := regions.mask) and given.space is Space.ANAT:
        moved = _labels_on_scan(
            known.structural, given.values, given.affine, given.name
        )
        mask = check_mask(moved, mask.shape)
    lesions = shares_on_scan(regions.lesions, known) if regions.lesions else None
    notices: tuple[Notice, ...] = ()
    if regions.lesions and lesions is not None:
        notices = judge_lesions(
            regions.lesions, lesions, scan, mask, recipe.steps.brain_mask
        )
    on_anat: Any = None
    if regions.lesions and regions.lesions.space is Space.ANAT:
        on_anat = as_image(regions.lesions.values, regions.lesions.affine)

    if needs_template:
        from ..align.template import align_to_template

        logger.info("Registering the scan to the template.")
        template = align_to_template(
            contrast,
            template=recipe.maps.template,
            structural=known.structural,
            lesions=None if lesions is None else lesions >= 0.5,
            structural_lesions=on_anat,
            verbose=verbose,
        )
        _log_score(template)
        known = dataclasses.replace(known, template=template)
    is_wanted = regions.has_table and regions.white_matter is None
    if known.structural and is_wanted and known.white_matter is None:
        logger.info("Finding white matter in the structural image.")
        with errors_of("anat", recipe.maps.anat):
            white = known.structural.white_matter(on_anat)
        known = dataclasses.replace(known, white_matter=white)
    return RegisteredScan(mask, lesions, known, notices)
