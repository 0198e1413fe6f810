"""The step of a run that measures regions, and takes maps to the template."""

import logging
from typing import Any

import numpy as np

from .._types import Array
from ..io.catalogue import IN_TEMPLATE, TEMPLATE_MAPS, get_map
from ..io.record import Record
from ..io.write.destination import Destination
from ..io.write.results import write_image
from ..io.write.tables import table_bytes
from ..preprocess.arrays import label_shares
from ..reconst import SpanRegT2Fit
from ..stats.regions import Regions, region_table
from .console import shows_progress, warn_and_record
from .inputs import ScanInputs
from .options import Options
from .privacy import redact
from .registration import Placement

logger = logging.getLogger(__name__)
# The keys of all files that this step may write.
_REGION_FILES = (
    "regions",
    "labels",
    "tissues",
    *(IN_TEMPLATE + x for x in TEMPLATE_MAPS),
)


def is_document(key: str) -> bool:
    """Say whether a file can be made again from the maps."""
    return key.removesuffix("_sidecar") in (*_REGION_FILES, "report")


def region_keys(options: Options) -> list[str]:
    """Return the keys of the files that this step writes under these options."""
    has_labels = bool({"labels", "atlas"} & set(options.maps))
    keys = ["regions", "labels"] if has_labels or options.to_template else []
    if has_labels and options.to_template:
        keys.append("tissues")
    if options.request.space:
        keys += [IN_TEMPLATE + key for key in TEMPLATE_MAPS]
    return keys


def _marked(
    table: Regions, coverage: dict[int, float], source: str, by: Any
) -> Regions:
    """Add the columns that say where regions are from, and `by` which registration."""
    for row in table.rows:
        row["coverage"], row["source"] = coverage.get(row["index"], 0.0), source
        row["registration_score"] = by.score if by else np.nan
    return table


def _label_rows(
    fit: SpanRegT2Fit, inputs: ScanInputs, placed: Placement, labels: Array
) -> Regions:
    fitted, paths = fit.S0 > 0, inputs.paths
    source = "atlas" if "atlas" in paths else "labels"
    rigid = placed.structural if "labels" in inputs.regions.on_anat else None
    by = placed.template if source == "atlas" else rigid
    if by:
        coverage = by.coverage(paths[source], fitted)
    else:
        coverage = label_shares(labels[labels != 0], fitted[labels != 0])
    return _marked(
        region_table(fit, labels, inputs.regions.names, coverage), coverage, source, by
    )


def _tissue_rows(fit: SpanRegT2Fit, placed: Placement) -> Regions:
    from ..align import TISSUES

    assert placed.template and placed.tissues is not None
    coverage = placed.template.tissue_coverage(fit.S0 > 0)
    table = region_table(fit, placed.tissues, TISSUES, TISSUES)
    _marked(table, coverage, "tissue", placed.template)
    if placed.labels is not None:  # Their numbers must not be taken for other regions'.
        for row in table.rows:
            row["index"] = -row["index"]
    return table


def _write_in_template(
    place: Destination, fit: SpanRegT2Fit, placed: Placement
) -> None:
    assert placed.template
    fitted, keys, maps = fit.S0 > 0, TEMPLATE_MAPS[:-1], []
    for key in keys:
        values = get_map(fit, key)
        # A mean T2 of 0 says that there is no such water, and is no value to blend.
        maps.append((values, fitted & (values > 0) if key.endswith("_t2") else fitted))
    moved = placed.template._maps_to_template(maps, shows_progress())
    for key, (image, defined) in zip(keys, moved, strict=True):
        write_image(place, IN_TEMPLATE + key, np.asarray(image.dataobj), image)
        if key == "mwf":
            write_image(
                place, IN_TEMPLATE + "fit_mask", np.asarray(defined.dataobj), image
            )


def write_regions(
    place: Destination,
    fit: SpanRegT2Fit,
    inputs: ScanInputs,
    placed: Placement,
    record: Record,
) -> Regions | None:
    """Write the table, the labels and the template's maps, and put them on record."""
    tables, images = [], [x for x in (placed.labels, placed.tissues) if x is not None]
    record["summary"].pop("white_matter_mwf", None)
    if placed.labels is not None:
        tables.append(_label_rows(fit, inputs, placed, placed.labels))
    if placed.tissues is not None:
        tables.append(_tissue_rows(fit, placed))
        if np.isfinite(white := tables[-1].rows[0]["mwf_mean"]):
            record["summary"]["white_matter_mwf"] = white
            logger.info("The mean MWF of white matter is %.3f.", white)
    for key, image in zip(("labels", "tissues"), images, strict=False):
        write_image(place, key, image, inputs.scan)
    if "space" in record["regions_from"]:
        _write_in_template(place, fit, placed)
    record["registrations"] = [
        {
            "target": x.target,
            "method": x.method,
            "score": x.score,
            "warnings": list(map(redact, x.warnings)),
        }
        for x in placed.registrations
    ]
    for registration in record["registrations"]:
        warn_and_record(registration["warnings"], record)
    if not tables:
        return None
    rows = [row for table in tables for row in table.rows]
    with place.create("regions") as file:
        file.write(table_bytes(rows))
    return Regions(rows, np.vstack([table.spectra for table in tables]))
