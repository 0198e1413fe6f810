"""The step of a run that registers a scan, and brings its regions to it."""

import logging
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._types import Array
from ..preprocess.arrays import check_mask
from ..stats.regions import check_labels
from .console import shows_progress
from .inputs import ScanInputs
from .options import Options

if TYPE_CHECKING:
    from ..align import Registration, TemplateRegistration

logger = logging.getLogger(__name__)


@dataclass
class Placement:
    """Where a scan lies, and its regions on its own grid."""

    labels: Array | None
    structural: "Registration | None" = None
    template: "TemplateRegistration | None" = None
    tissues: Array | None = None

    @property
    def registrations(self) -> "list[Registration]":
        """Those that were made, in their order."""
        return [x for x in (self.structural, self.template) if x is not None]


def _brought(registration: "Registration", inputs: ScanInputs, name: str) -> Array:
    values = registration.labels_to_scan(inputs.paths[name])
    if not values.any():
        raise ValueError(
            f"No voxel of {inputs.paths[name]} lies in the scan. Check that it is in "
            f"the space of the {registration.target}."
        )
    return values


def register(inputs: ScanInputs, options: Options) -> Placement:
    """Register a scan as the flags ask. A mask that needs it goes into `inputs`."""
    scan, paths, on_anat = inputs.scan, inputs.paths, inputs.regions.on_anat
    found = Placement(inputs.regions.labels)
    if "anat" not in paths and not options.to_template:
        return found
    from .. import align

    # Each result carries its warnings, which are logged and recorded from there.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        if "anat" in paths:
            logger.info("Registering the scan to its structural image.")
            rigid = align.register_to_structural(
                scan, paths["anat"], inputs.mask, verbose=shows_progress()
            )
            found.structural = rigid
            if "mask" in on_anat:
                inputs.mask = check_mask(
                    _brought(rigid, inputs, "mask"), inputs.mask.shape
                )
            if "labels" in on_anat:
                found.labels = check_labels(_brought(rigid, inputs, "labels"))
        if options.to_template:
            logger.info("Registering the scan to the template.")
            found.template = warp = align.register_to_template(
                scan,
                inputs.mask,
                template=paths.get("template"),
                structural=found.structural,
                verbose=shows_progress(),
            )
            if (tissues := warp.tissue_labels()) is not None:
                found.tissues = tissues.astype(np.int32)
            if "atlas" in paths:
                found.labels = check_labels(_brought(warp, inputs, "atlas"))
    for each in found.registrations:
        logger.info("The registration to the %s scores %.2f.", each.target, each.score)
    return found
