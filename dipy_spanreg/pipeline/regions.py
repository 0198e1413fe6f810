"""The step that measures regions."""

import logging
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._notices import Notice
from .._types import Array
from ..io.catalogue import ATLAS, MASKS, file_label
from ..io.parcellation import Parcellation
from ..preprocess.arrays import label_shares
from ..reconst import SpanRegT2Fit
from ..reconst.quality import measured_voxels
from ..stats.regions import (
    Regions,
    region_table,
    white_matter_columns,
    with_distinct_names,
)
from ..store.registrations import Registrations
from .own_images import as_image
from .region_inputs import RegionInputs, RegionSet
from .registration import regions_on_scan, registration_to
from .white_matter import WhiteMatter

if TYPE_CHECKING:
    from ..align import Registration, TemplateRegistration

logger = logging.getLogger(__name__)
_MOSTLY_LESION = 0.9  # Labels that overlap the lesions this much are the lesions.
_WHITE, _LESIONS = 1, 3  # Beside other regions, these indices are negative.


class LabelImage(NamedTuple):
    """Some regions on the scan's grid, with their names."""

    regions: Parcellation
    names: Mapping[int, str]


class Measured(NamedTuple):
    """The regions of a scan: their table, their images and their summaries."""

    table: Regions | None
    images: dict[str, LabelImage]  # by the key of each one's file
    masks: dict[str, Array]  # "white_matter" and "lesions", as far as there are any
    summary: dict[str, Any]  # the regions' fields of `Summary`
    warnings: tuple[Notice, ...]


def image_key(given: RegionSet) -> str:
    """Return the key of the image of some regions."""
    if given.atlas is None:
        return "labels"
    return (MASKS if given.regions.overlaps else ATLAS) + file_label(given.atlas)


class _Voxels(NamedTuple):
    """Where regions are measured."""

    fit: SpanRegT2Fit
    usable: Array  # fitted, not clipped, and not in or near a lesion
    white: Array | None


def _rows(
    voxels: _Voxels,
    image: LabelImage,
    coverage: Mapping[int, float],
    source: str,
    registration: "Registration | None",
    atlas: str | None = None,
) -> Regions:
    """Measure regions, and add the columns of their source and registration."""
    regions, usable = image.regions.voxels(voxels.fit.S0 > 0), voxels.usable.ravel()
    kept = {index: flat[usable[flat]] for index, flat in regions.items()}
    table, spectra = region_table(voxels.fit, kept, image.names)
    table = table.assign(
        coverage=[coverage.get(index, 0.0) for index in kept],
        source=source,
        registration_score=registration.score if registration else np.nan,
        atlas=atlas,
        **white_matter_columns(voxels.fit, regions, voxels.white),
    )
    return Regions(table, spectra)


def _given_rows(
    voxels: _Voxels,
    given: RegionSet,
    image: LabelImage,
    registration: "Registration | None",
) -> Regions:
    fitted, cells = voxels.fit.S0 > 0, given.regions.cells
    if registration:
        cell_coverage = registration.coverage(as_image(cells, given.affine), fitted)
    else:
        cell_coverage = label_shares(cells[cells != 0], fitted[cells != 0])
    source = "labels" if given.atlas is None else "atlas"
    coverage = given.regions.region_means(cell_coverage)
    return _rows(voxels, image, coverage, source, registration, given.atlas)


def _mask_row(
    voxels: _Voxels, mask: Array, index: int, name: str, source: str
) -> Regions:
    regions = Parcellation(mask.astype(np.int32), {index: np.array([1])})
    return _rows(
        voxels, LabelImage(regions, {index: name}), {index: np.nan}, source, None
    )


def _tissues(template: "TemplateRegistration | None") -> LabelImage | None:
    labels = template.tissue_labels() if template else None
    if labels is None:
        return None
    from ..align import TISSUES

    members = {index: np.array([index]) for index in TISSUES}
    return LabelImage(Parcellation(labels.astype(np.int32), members), TISSUES)


def _tissue_rows(
    voxels: _Voxels, tissues: LabelImage, template: "TemplateRegistration"
) -> Regions:
    coverage = template.tissue_coverage(voxels.fit.S0 > 0)
    if voxels.white is not None:  # The row of grey matter has no white matter.
        voxels = voxels._replace(white=voxels.white & (tissues.regions.cells == _WHITE))
    return _rows(voxels, tissues, coverage, "tissue", template)


def _first_value(regions: Regions | None, column: str) -> float | None:
    value = regions.table[column].iloc[0] if regions else np.nan
    return float(value) if np.isfinite(value) else None


def _joined(parts: list[Regions]) -> Regions | None:
    if not parts:
        return None
    import pandas as pd

    table = pd.concat(
        [x.table.astype({"atlas": object}) for x in parts], ignore_index=True
    )
    return Regions(with_distinct_names(table), np.vstack([x.spectra for x in parts]))


def _lesion_warnings(given: RegionInputs, lesion_ml: float | None) -> list[Notice]:
    if lesion_ml or not given.sources.has_lesions:
        return []
    text = (
        "None of the lesions that were given lies in the scan's mask. Unless a slab "
        "misses them all, check that their file is in the space of --anat."
    )
    return [Notice("lesions_outside", text)]


def _emptied_warnings(image: LabelImage | None, lesions: Array | None) -> list[Notice]:
    """Warn of the person's own labels if they are the lesions, as numbered ones are."""
    if image is None or lesions is None:
        return []
    if np.mean(lesions[image.regions.cells > 0] > 0) < _MOSTLY_LESION:
        return []
    text = (
        "The regions of --labels are the lesions, which all regions exclude, so "
        "their rows are empty. lesions.tsv has a row for each lesion, under its "
        "number. Give the image as --lesions alone."
    )
    return [Notice("labels_are_lesions", text)]


def measure_regions(
    given: RegionInputs,
    fit: SpanRegT2Fit,
    sizes: Array,
    registrations: Registrations,
    white: WhiteMatter,
    lesions: Array | None,
) -> Measured:
    """Bring each set of regions to the scan, and measure it there."""
    measured, template = measured_voxels(fit), registrations.template
    voxels, masks, lesion_ml = _Voxels(fit, measured, white.voxels), {}, None
    if lesions is not None:
        from ..align.white_matter import lesion_zone

        voxels = voxels._replace(usable=measured & ~lesion_zone(lesions, sizes))
        masks["lesions"] = lesions >= 0.5
        lesion_ml = float(lesions[fit.mask].sum() * sizes.prod() / 1000)
    if white.voxels is not None:
        masks["white_matter"] = white.voxels

    images, tables = {}, []
    for each in given.sets:
        image = LabelImage(regions_on_scan(each, registrations), each.names)
        images[image_key(each)] = image
        tables.append(
            _given_rows(voxels, each, image, registration_to(each.space, registrations))
        )

    tissues, template_rows, own_rows = _tissues(template), None, None
    wants_own = given.white_matter or lesions is not None or not given.sets
    if template and tissues:
        images["tissues"] = tissues
        template_rows = _tissue_rows(voxels, tissues, template)
    elif white.voxels is not None and wants_own:
        own_rows = _mask_row(voxels, white.voxels, _WHITE, "own white matter", "tissue")
    if tissue_rows := template_rows or own_rows:
        if given.sets:  # Negative indices cannot be mistaken for other regions'.
            tissue_rows.table["index"] *= -1
        tables.append(tissue_rows)
    if (wm_mwf := _first_value(tissue_rows, "wm_mwf_mean")) is not None:
        logger.info("The mean MWF of white matter is %.3f.", wm_mwf)

    if lesions is not None:
        everywhere = _Voxels(fit, measured, None)
        tables.append(
            _mask_row(everywhere, masks["lesions"], -_LESIONS, "lesions", "lesions")
        )
    notices = [notice for each in registrations for notice in each.warnings]
    notices += _lesion_warnings(given, lesion_ml)
    notices += _emptied_warnings(images.get("labels"), lesions)
    summary = {
        "lesion_ml": lesion_ml,
        "white_matter_mwf": _first_value(template_rows, "mwf_mean"),
        "wm_mwf": wm_mwf,
        "wm_source": white.source,
    }
    warnings = *notices, *given.warnings, *white.warnings
    return Measured(_joined(tables), images, masks, summary, warnings)
