"""Which of a scan's stored registrations a new run can use again."""

import dataclasses
import logging
from typing import Any

from ..store.record import Record, State
from ..store.registrations import Registrations, read_registrations
from ..store.saved import SavedScan
from ..store.sources import RegionSources

logger = logging.getLogger(__name__)


def _still_valid(
    stored: Registrations, old: RegionSources, new: RegionSources
) -> Registrations:
    from ..align.checks import is_slab

    same_anat, same_lesions = old.anat == new.anat, old.same_lesions(new)
    structural = stored.structural if same_anat else None
    template = None
    if old.template == new.template and same_lesions:
        template = stored.template
    if template and is_slab(template._scan) and not same_anat:
        template = None  # It went through the other structural image.
    white = stored.white_matter if structural and same_lesions else None
    return Registrations(structural, template, white)


def registers_alike(old: Record, new: Record) -> bool:
    """Say whether a new fit would register the same voxels as the stored one did."""
    same_scan = old.inputs_sha256 == new.inputs_sha256
    same_mask = old.options.brain_mask == new.options.brain_mask and (
        not new.options.brain_mask or old.method["mask"] == new.method["mask"]
    )
    return same_scan and same_mask


def for_new_fit(kept: Registrations, old: Record, new: Record) -> Registrations:
    """Drop white matter from an earlier method, so that all scans use one method."""
    if old.method["regions"] == new.method["regions"] or kept.structural is None:
        return kept
    # A copy drops the cached skull stripping.
    return Registrations(dataclasses.replace(kept.structural), kept.template)


def kept_registrations(
    saved: SavedScan, sources: RegionSources, anat: Any
) -> Registrations:
    """Return the stored registrations that are valid for these sources."""
    file, old = saved.record.files.get("registrations"), saved.record.regions_from
    if file is None or file.state is not State.INTACT:
        return Registrations()
    try:
        image = anat if old.anat == sources.anat else None
        stored = read_registrations(saved.path.with_name(file.name), image)
    except (ValueError, OSError) as error:
        logger.warning("%s cannot be used, and is made again: %s", file.name, error)
        return Registrations()
    found = _still_valid(stored, old, sources)
    for each in found:
        logger.info("Reusing the registration to the %s.", each.target)
    return found
