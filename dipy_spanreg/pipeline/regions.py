"""The steps that measure regions, and take maps to the template."""

import logging
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._notices import Notice, as_notice
from .._types import Array
from ..io.catalogue import ATLAS, MASKS, TEMPLATE_MAPS, get_map
from ..io.parcellation import Parcellation
from ..preprocess.arrays import label_shares
from ..reconst import SpanRegT2Fit
from ..stats.regions import Regions, region_table
from .inputs import Inputs
from .region_inputs import RegionSet, as_image, file_label
from .registration import Registrations, regions_on_scan

if TYPE_CHECKING:
    from ..align import Registration, TemplateRegistration

logger = logging.getLogger(__name__)
REGION_NUMBERS = ("white_matter_mwf",)  # those of the summary that this step finds


class LabelImage(NamedTuple):
    """Some regions on the scan's grid, with their names."""

    regions: Parcellation
    names: Mapping[int, str]


class Measured(NamedTuple):
    """All that depends on the regions."""

    table: Regions | None
    images: dict[str, LabelImage]  # by the key of each one's file
    numbers: dict[str, Any]  # for the summary
    warnings: tuple[Notice, ...]


def image_keys(sets: tuple[RegionSet, ...], has_tissues: bool) -> list[str]:
    """Return the key of each set's image, and then of the tissues'.

    The first one that is a plain label image is "labels".
    """
    keys: list[str] = []
    for each in sets:
        if not each.regions.overlaps and "labels" not in keys:
            keys.append("labels")
        else:
            start = MASKS if each.regions.overlaps else ATLAS
            keys.append(start + file_label(each.atlas or ""))
    if has_tissues:
        keys.append("tissues" if sets else "labels")
    return keys


def _rows(
    fit: SpanRegT2Fit,
    image: LabelImage,
    coverage: Mapping[int, float],
    source: str,
    by: "Registration | None",
    atlas: str | None = None,
) -> Regions:
    """Measure regions, and say where they are from, and `by` which registration."""
    table = region_table(fit, image.regions.voxels(fit.S0 > 0), image.names)
    rows = [
        row
        | {
            "coverage": coverage.get(row["index"], 0.0),
            "source": source,
            "registration_score": by.score if by else np.nan,
            "atlas": atlas,
        }
        for row in table.rows
    ]
    return table._replace(rows=rows)


def _given_rows(
    fit: SpanRegT2Fit, given: RegionSet, image: LabelImage, by: "Registration | None"
) -> Regions:
    fitted, cells = fit.S0 > 0, given.regions.cells
    if by:
        of_cells = by.coverage(as_image(cells, given.affine), fitted)
    else:
        of_cells = label_shares(cells[cells != 0], fitted[cells != 0])
    source = "labels" if given.atlas is None else "atlas"
    coverage = given.regions.region_means(of_cells)
    return _rows(fit, image, coverage, source, by, given.atlas)


def _tissues(template: "TemplateRegistration | None") -> LabelImage | None:
    labels = template.tissue_labels() if template else None
    if labels is None:
        return None
    from ..align import TISSUES

    members = {index: np.array([index]) for index in TISSUES}
    return LabelImage(Parcellation(labels.astype(np.int32), members), TISSUES)


def measure_regions(
    inputs: Inputs, fit: SpanRegT2Fit, registrations: Registrations
) -> Measured:
    """Bring each set of regions to the scan, and measure it there."""
    sets, template = inputs.regions.sets, registrations.template
    images, tables, numbers = [], [], {}
    for given in sets:
        image = LabelImage(regions_on_scan(given, registrations), given.names)
        images.append(image)
        tables.append(_given_rows(fit, given, image, registrations.to(given.space)))
    tissues = _tissues(template)
    if template and tissues:
        images.append(tissues)
        coverage = template.tissue_coverage(fit.S0 > 0)
        table = _rows(fit, tissues, coverage, "tissue", template)
        if sets:  # Their numbers must not be taken for other regions'.
            rows = [row | {"index": -row["index"]} for row in table.rows]
            table = table._replace(rows=rows)
        tables.append(table)
        if np.isfinite(white := table.rows[0]["mwf_mean"]):
            numbers["white_matter_mwf"] = white
            logger.info("The mean MWF of white matter is %.3f.", white)
    whole = None
    if tables:
        rows = [row for table in tables for row in table.rows]
        whole = Regions(rows, np.vstack([table.spectra for table in tables]))
    doubts = [as_notice(text) for each in registrations for text in each.warnings]
    keys = image_keys(sets, tissues is not None)
    by_key = dict(zip(keys, images, strict=True))
    return Measured(whole, by_key, numbers, (*doubts, *inputs.regions.warnings))


def maps_in_template(
    inputs: Inputs, fit: SpanRegT2Fit, registrations: Registrations
) -> dict[str, Any]:
    """Return the images in the template's space by name, if they are asked for."""
    if not (inputs.recipe.in_template_space and registrations.template):
        return {}
    fitted, keys = fit.S0 > 0, TEMPLATE_MAPS[:-1]
    maps: list[tuple[Array, Array]] = []
    for key in keys:
        values = get_map(fit, key)
        # A mean T2 of 0 says that there is no such water, and is no value to blend.
        maps.append((values, fitted & (values > 0) if key.endswith("_t2") else fitted))
    moved = registrations.template._maps_to_template(maps, inputs.recipe.engine.verbose)
    images = {key: image for key, (image, _) in zip(keys, moved, strict=True)}
    return images | {"fit_mask": moved[0][1]}
