"""The step that registers a scan, and brings its mask and regions to it."""

import dataclasses
import logging
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._types import Array
from ..io.parcellation import Parcellation
from ..preprocess.arrays import check_mask
from .inputs import Inputs
from .region_inputs import RegionSet, Space, as_image

if TYPE_CHECKING:
    from ..align import Registration, TemplateRegistration

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Registrations:
    """A scan's ways to other spaces."""

    structural: "Registration | None" = None
    template: "TemplateRegistration | None" = None

    def __iter__(self) -> "Iterator[Registration]":
        return (x for x in (self.structural, self.template) if x is not None)

    def to(self, space: Space) -> "Registration | None":
        """Return the way to a space, or None for the scan's own."""
        return {Space.ANAT: self.structural, Space.TEMPLATE: self.template}.get(space)


def brought(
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
    cells = brought(registration, given.regions.cells, given.affine, given.title)
    return dataclasses.replace(given.regions, cells=cells.astype(np.int32))


def register(inputs: Inputs, mask: Array) -> tuple[Registrations, Array]:
    """Register a scan as its recipe asks. Return the mask too, which may need that."""
    scan, recipe, regions = inputs.scan, inputs.recipe, inputs.regions
    if regions.anat is None and not recipe.to_template:
        return Registrations(), mask
    from .. import align

    structural = template = None
    verbose = recipe.engine.verbose
    # Each result carries its warnings, which are logged and recorded from there.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        if regions.anat is not None:
            logger.info("Registering the scan to its structural image.")
            structural = align.register_to_structural(
                scan, regions.anat, mask, verbose=verbose
            )
            if regions.mask and regions.mask.space is Space.ANAT:
                mask = check_mask(brought(structural, *regions.mask), mask.shape)
        if recipe.to_template:
            logger.info("Registering the scan to the template.")
            template = align.register_to_template(
                scan,
                mask,
                template=recipe.maps.template,
                structural=structural,
                verbose=verbose,
            )
    found = Registrations(structural, template)
    for each in found:
        logger.info("The registration to the %s scores %.2f.", each.target, each.score)
    return found, mask
