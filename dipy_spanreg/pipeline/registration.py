"""The steps that register a scan, and bring its mask, lesions and regions to it."""

import dataclasses
import logging
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._types import Array
from ..io.parcellation import Parcellation
from ..preprocess.arrays import check_mask
from .inputs import Inputs
from .own_images import OwnImage, Space, as_image
from .recipe import Recipe
from .region_inputs import RegionInputs, RegionSet

if TYPE_CHECKING:  # It is slow to import, and many runs register nothing.
    from ..align import Registration, StructuralRegistration, TemplateRegistration
    from ..align.volumes import Volume

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Registrations:
    """A scan's ways to other spaces."""

    structural: "StructuralRegistration | None" = None
    template: "TemplateRegistration | None" = None
    # Each voxel's share of white matter, if the structural image was segmented.
    white_matter: Array | None = None

    def __iter__(self) -> "Iterator[Registration]":
        return (x for x in (self.structural, self.template) if x is not None)

    def to(self, space: Space) -> "Registration | None":
        """Return the way to a space, or None for the scan's own."""
        return {Space.ANAT: self.structural, Space.TEMPLATE: self.template}.get(space)


class OwnSpace(NamedTuple):
    """What the fit needs of the person's other images, on the scan's grid."""

    mask: Array
    lesions: Array | None  # each voxel's share of them
    registrations: Registrations  # so far
    contrast: "Volume | None"  # what a registration sees of the scan


def _brought(
    registration: "Registration", values: Array, affine: Array | None, title: str
) -> Array:
    """Return labels or a mask on the scan's grid, and refuse those that miss it."""
    found = registration.labels_to_scan(as_image(values, affine))
    if not found.any():
        raise ValueError(
            f"No voxel of {title} lies in the scan. Check that it is in the space of "
            f"the {registration.target}."
        )
    return found


def regions_on_scan(given: RegionSet, registrations: Registrations) -> Parcellation:
    """Return some regions on the scan's grid."""
    registration = registrations.to(given.space)
    if registration is None:
        return given.regions
    cells = _brought(registration, given.regions.cells, given.affine, given.title)
    return dataclasses.replace(given.regions, cells=cells.astype(np.int32))


def shares_on_scan(image: OwnImage, registrations: Registrations) -> Array:
    """Return the share of each scan voxel that a mask or a probability map fills."""
    registration = registrations.to(image.space)
    if registration is None:
        return image.values.astype(np.float32)
    return registration.fraction_to_scan(as_image(image.values, image.affine))


def _scored(registration: "Registration") -> None:
    target, score = registration.target, registration.score
    logger.info("The registration to the %s scores %.2f.", target, score)


def _contrast(inputs: Inputs, mask: Array) -> "Volume":
    """Return it, and refuse a scan that cannot be registered before any long step."""
    from ..align.checks import check_for_structural, refuse_slab
    from ..align.contrast import scan_contrast

    check_for_structural(inputs.scan)
    if inputs.recipe.steps.brain_mask:
        contrast = scan_contrast(inputs.scan, brain=mask)
    else:
        contrast = scan_contrast(inputs.scan, mask)
    if inputs.regions.anat is None:
        refuse_slab(contrast)
    return contrast


def register_to_anat(inputs: Inputs, mask: Array, known: Registrations) -> OwnSpace:
    """Register a scan to any structural image, unless that is `known`."""
    regions, contrast = inputs.regions, None
    needs_structural = regions.anat is not None and known.structural is None
    if needs_structural or (inputs.recipe.to_template and known.template is None):
        contrast = _contrast(inputs, mask)
    if contrast is not None and needs_structural:
        from ..align.structural import align_to_structural, read_structural

        logger.info("Registering the scan to its structural image.")
        image, verbose = read_structural(regions.anat), inputs.recipe.engine.verbose
        structural = align_to_structural(contrast, image, verbose=verbose)
        _scored(structural)
        known = dataclasses.replace(known, structural=structural)
    if known.structural and regions.mask and regions.mask.space is Space.ANAT:
        mask = check_mask(_brought(known.structural, *regions.mask), mask.shape)
    lesions = shares_on_scan(regions.lesions, known) if regions.lesions else None
    return OwnSpace(mask, lesions, known, contrast)


def finish_registrations(
    recipe: Recipe, regions: RegionInputs, own: OwnSpace
) -> Registrations:
    """Register the scan to the template, and segment its structural image.

    The fit needs neither, so this may run beside it. It reads no echoes.
    """
    known = own.registrations
    on_anat: Any = None
    if regions.lesions and regions.lesions.space is Space.ANAT:
        on_anat = as_image(regions.lesions.values, regions.lesions.affine)
    if recipe.to_template and known.template is None:
        from ..align.template import align_to_template

        assert own.contrast is not None
        logger.info("Registering the scan to the template.")
        template = align_to_template(
            own.contrast,
            template=recipe.maps.template,
            structural=known.structural,
            lesions=None if own.lesions is None else own.lesions >= 0.5,
            structural_lesions=on_anat,
            verbose=recipe.engine.verbose,
        )
        _scored(template)
        known = dataclasses.replace(known, template=template)
    is_wanted = regions.has_table(recipe) and regions.white_matter is None
    if known.structural and is_wanted and known.white_matter is None:
        logger.info("Finding white matter in the structural image.")
        white = known.structural.white_matter(on_anat)
        known = dataclasses.replace(known, white_matter=white)
    return known
