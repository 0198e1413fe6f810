"""The steps that measure regions, and take maps to the template."""

import logging
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._notices import Notice
from .._types import Array
from ..io.catalogue import ATLAS, MASKS, TEMPLATE_MAPS, get_map
from ..io.parcellation import Parcellation
from ..preprocess.arrays import label_shares
from ..reconst import SpanRegT2Fit
from ..stats.regions import Regions, region_table, white_matter_columns
from .inputs import Inputs
from .masking import voxel_sizes
from .own_images import as_image
from .region_inputs import RegionSet, file_label
from .registration import Registrations, regions_on_scan
from .white_matter import WhiteMatter

if TYPE_CHECKING:
    from ..align import Registration, TemplateRegistration

logger = logging.getLogger(__name__)
# Those of the summary that this step finds.
REGION_NUMBERS = ("white_matter_mwf", "wm_mwf", "wm_source", "lesion_ml")
_WHITE, _LESIONS = 1, 3  # Beside other regions, these indices are negative.


class LabelImage(NamedTuple):
    """Some regions on the scan's grid, with their names."""

    regions: Parcellation
    names: Mapping[int, str]


class Measured(NamedTuple):
    """All that depends on the regions."""

    table: Regions | None
    images: dict[str, LabelImage]  # by the key of each one's file
    masks: dict[str, Array]  # "white_matter" and "lesions", as far as there are any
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


class _Voxels(NamedTuple):
    """Where regions are measured."""

    fit: SpanRegT2Fit
    usable: Array  # fitted, and not in or near a lesion
    white: Array | None


def _rows(
    voxels: _Voxels,
    image: LabelImage,
    coverage: Mapping[int, float],
    source: str,
    by: "Registration | None",
    atlas: str | None = None,
) -> Regions:
    """Measure regions, and say where they are from, and `by` which registration."""
    regions, usable = image.regions.voxels(voxels.fit.S0 > 0), voxels.usable.ravel()
    kept = {index: flat[usable[flat]] for index, flat in regions.items()}
    table = region_table(voxels.fit, kept, image.names)
    own = white_matter_columns(voxels.fit, regions, voxels.white)
    rows = [
        row
        | {
            "coverage": coverage.get(row["index"], 0.0),
            "source": source,
            "registration_score": by.score if by else np.nan,
            "atlas": atlas,
        }
        | own[row["index"]]
        for row in table.rows
    ]
    return table._replace(rows=rows)


def _given_rows(
    voxels: _Voxels, given: RegionSet, image: LabelImage, by: "Registration | None"
) -> Regions:
    fitted, cells = voxels.fit.S0 > 0, given.regions.cells
    if by:
        of_cells = by.coverage(as_image(cells, given.affine), fitted)
    else:
        of_cells = label_shares(cells[cells != 0], fitted[cells != 0])
    source = "labels" if given.atlas is None else "atlas"
    coverage = given.regions.region_means(of_cells)
    return _rows(voxels, image, coverage, source, by, given.atlas)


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


def _lesion_rows(
    inputs: Inputs, fit: SpanRegT2Fit, lesions: Array
) -> tuple[Regions, Array]:
    """Return their row, and the voxels that every other row leaves out."""
    from ..align.white_matter import lesion_zone

    voxels = _Voxels(fit, fit.S0 > 0, None)
    row = _mask_row(voxels, lesions >= 0.5, -_LESIONS, "lesions", "lesions")
    return row, lesion_zone(lesions, voxel_sizes(inputs.scan))


def measure_regions(
    inputs: Inputs,
    fit: SpanRegT2Fit,
    registrations: Registrations,
    white: WhiteMatter,
    lesions: Array | None,
) -> Measured:
    """Bring each set of regions to the scan, and measure it there."""
    sets, template = inputs.regions.sets, registrations.template
    images, tables, last, masks = [], [], [], {}
    numbers: dict[str, Any] = {}
    voxels = _Voxels(fit, fit.S0 > 0, white.voxels)
    if lesions is not None:
        row, zone = _lesion_rows(inputs, fit, lesions)
        voxels, last = voxels._replace(usable=voxels.usable & ~zone), [row]
        masks["lesions"] = lesions >= 0.5
        volume = lesions[fit.mask].sum() * voxel_sizes(inputs.scan).prod()
        numbers["lesion_ml"] = float(volume / 1000)
    for given in sets:
        image = LabelImage(regions_on_scan(given, registrations), given.names)
        images.append(image)
        tables.append(_given_rows(voxels, given, image, registrations.to(given.space)))

    tissues, tissue_rows = _tissues(template), None
    if template and tissues:
        images.append(tissues)
        coverage = template.tissue_coverage(fit.S0 > 0)
        tissue_rows = _rows(voxels, tissues, coverage, "tissue", template)
        if np.isfinite(mean := tissue_rows.rows[0]["mwf_mean"]):
            numbers["white_matter_mwf"] = mean
    elif white.voxels is not None and (inputs.regions.white_matter or last or not sets):
        tissue_rows = _mask_row(
            voxels, white.voxels, _WHITE, "own white matter", "tissue"
        )
    if tissue_rows:
        sign = -1 if sets else 1  # Their numbers must not be taken for other regions'.
        rows = [row | {"index": sign * row["index"]} for row in tissue_rows.rows]
        tables.append(tissue_rows._replace(rows=rows))
        if np.isfinite(mean := rows[0]["wm_mwf_mean"]):
            numbers["wm_mwf"] = mean
            logger.info("The mean MWF of white matter is %.3f.", mean)
    if white.voxels is not None:
        masks["white_matter"], numbers["wm_source"] = white.voxels, white.source

    whole = None
    if tables := tables + last:
        rows = [row for table in tables for row in table.rows]
        whole = Regions(rows, np.vstack([table.spectra for table in tables]))
    doubts = [notice for each in registrations for notice in each.warnings]
    given_lesions = inputs.regions.lesions
    if given_lesions and given_lesions.values.any() and not numbers["lesion_ml"]:
        text = (
            "None of the lesions that were given lies in the scan's mask. Unless a "
            "slab misses them all, check that their file is in the space of --anat."
        )
        doubts.append(Notice("lesions_outside", text))
    warnings = *doubts, *inputs.regions.warnings, *white.warnings
    by_key = dict(zip(image_keys(sets, tissues is not None), images, strict=True))
    return Measured(whole, by_key, masks, numbers, warnings)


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
    moved = registrations.template._maps_to_template(
        maps, inputs.recipe.engine.verbose, only_brain=True
    )
    images = {key: image for key, (image, _) in zip(keys, moved, strict=True)}
    return images | {"fit_mask": moved[0][1]}
