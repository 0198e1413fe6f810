"""The results of a scan's steps, and writing them as a folder of files."""

import dataclasses
import logging
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._notices import Notice
from .._threads import run_in_background, usable_cores
from .._types import Array
from ..denoise import Removed
from ..io.catalogue import IN_TEMPLATE, MASKS, TEMPLATE_MAPS, map_keys
from ..io.scan import Scan
from ..io.text import json_bytes
from ..io.write.tables import table_bytes
from ..reconst import Quality, SpanRegT2Fit, assess
from ..stats.columns import LESION_COLUMNS, region_meanings, sidecar_of
from ..store import bids
from ..store.destination import Destination
from ..store.layout import Layout
from ..store.maps import write_image, write_maps, write_masks
from ..store.record import Record, StoredFile
from ..store.registrations import write_registrations
from ..viz.methods_text import CITATIONS, METHOD_NAMES
from ..viz.report import Extras, Labels, report_page
from .fitting import INTERVAL, why_no_interval
from .inputs import Inputs
from .lesions import EachLesion
from .recipe import is_path
from .regions import LabelImage, Measured, image_key
from .registration import RegisteredScan

if TYPE_CHECKING:
    import pandas as pd

logger = logging.getLogger(__name__)
# BIDS knows this template by its name, but validators of version 2 ask for the address.
_MNI152 = "https://www.bic.mni.mcgill.ca/ServicesAtlases/ICBM152NLin2009"


@dataclass(frozen=True)
class Fitted:
    """A fitted scan whose regions have not been measured yet."""

    inputs: Inputs  # with two of the echoes
    record: Record
    registered: RegisteredScan
    fit: SpanRegT2Fit
    quality: Quality | None  # None for a fit that was reopened
    removed: Removed | None
    interval: Mapping[str, Array]


@dataclass(frozen=True)
class Products(Fitted):
    """All results of one scan."""

    regions: Measured
    lesions: EachLesion | None
    in_template: Mapping[str, Any]


class Dataset(NamedTuple):
    """The BIDS dataset that a scan is from, for the sidecars of its derivatives."""

    root: Path
    files: tuple[Path, ...]


def _map_keys(inputs: Inputs) -> list[str]:
    steps, keys = inputs.recipe.steps, map_keys(inputs.model.settings)
    if steps.no_distribution:
        keys.remove("t2_distribution")
    if steps.save_predicted:
        keys.append("predicted")
    if steps.interval and not why_no_interval(steps, inputs.model.settings.method):
        keys += INTERVAL
    return keys


def _as_labels(keys: list[str]) -> list[str]:
    """Return the key of the image that is also written as "labels", if any.

    The first label image always has that name too, whatever its source.
    """
    return [] if "labels" in keys else [x for x in keys if not x.startswith(MASKS)][:1]


def planned_files(
    inputs: Inputs, layout: Layout, report: bool
) -> dict[str, StoredFile]:
    """Return the files that a scan's results will have, by their keys in the record."""
    recipe, regions = inputs.recipe, inputs.regions
    labels = [image_key(each) for each in regions.sets]
    if recipe.to_template:
        labels.append("tissues")
    images = _map_keys(inputs) + labels + ["labels" for _ in _as_labels(labels)]
    if regions.lesions:
        images += ["lesions", "lesion_numbers", "lesion_share"]
    is_registered = regions.anat is not None or recipe.to_template
    if regions.has_table and (is_registered or regions.white_matter):
        images.append("white_matter")
    if recipe.in_template_space:
        moved = [*TEMPLATE_MAPS, "wm_mwf", "wm_weight"]
        if regions.lesions:
            moved.append("lesions")
        images += [IN_TEMPLATE + key for key in moved]
    names = {key: layout.name(key) for key in images}
    if layout.entities:
        names |= {f"{key}_sidecar": layout.sidecar(key) for key in images}
    if regions.has_table:
        names["regions"] = layout.name("regions")
    if regions.lesions:
        names["lesion_table"] = layout.name("lesion_table")
    if is_registered:
        names["registrations"] = layout.name("registrations")
    if report:
        names["report"] = layout.name("report")
    return {key: StoredFile(name) for key, name in names.items()}


def _write_note(destination: Destination, key: str, name: str, content: bytes) -> None:
    """Write a sidecar, unless the user has a file of that name."""
    if name in destination.foreign([name]):
        logger.info("%s is not ours, so it was left as it is.", name)
        return
    with destination.create(key, name) as file:
        file.write(content)


def _write_names(destination: Destination, key: str, names: Mapping[int, Any]) -> None:
    import pandas as pd

    table = pd.DataFrame({"index": list(names), "name": list(map(str, names.values()))})
    name = destination.layout.sidecar(key, ".tsv")
    _write_note(destination, f"{key}_names", name, table_bytes(table))


def _write_labels(
    destination: Destination, key: str, image: LabelImage, scan: Scan
) -> None:
    """Write some regions, and the table of their names."""
    regions = image.regions
    if regions.overlaps:
        write_masks(destination, key, regions.masks(), len(regions.members), scan)
    else:
        write_image(destination, key, regions.labels(), scan)
    _write_names(destination, key, {i: image.names.get(i, i) for i in regions.members})


def _write_table(
    destination: Destination, key: str, table: "pd.DataFrame", meanings: dict[str, Any]
) -> None:
    """Write a table, and the sidecar that describes its columns."""
    with destination.create(key) as file:
        file.write(table_bytes(table))
    content, note = json_bytes({x: meanings[x] for x in table}), f"{key}_columns"
    _write_note(destination, note, destination.layout.name(note), content)


def _write_lesions(destination: Destination, lesions: EachLesion, scan: Scan) -> None:
    _write_table(destination, "lesion_table", lesions.table, sidecar_of(LESION_COLUMNS))
    write_image(destination, "lesion_share", lesions.share, scan)
    write_image(destination, "lesion_numbers", lesions.numbers, scan)
    names = {number: f"lesion {number}" for number in lesions.table["lesion"]}
    _write_names(destination, "lesion_numbers", names or {0: "background"})


def _write_files(destination: Destination, products: Products, threads: int) -> None:
    """Write all but the report. The maps of a reopened fit are there already."""
    inputs = products.inputs
    keys = _map_keys(inputs) if products.quality else []
    write_maps(destination, products.fit, inputs.scan, keys, products.interval, threads)
    for key, image in products.regions.images.items():
        _write_labels(destination, key, image, inputs.scan)
    for key in _as_labels(list(products.regions.images)):
        _write_labels(destination, "labels", products.regions.images[key], inputs.scan)
    for key, mask in products.regions.masks.items():
        write_image(destination, key, mask.astype(np.uint8), inputs.scan)
    for key, moved in products.in_template.items():
        write_image(destination, IN_TEMPLATE + key, np.asarray(moved.dataobj), moved)
    if products.regions.table:
        meanings = region_meanings([products.record.summary.wm_source])
        _write_table(destination, "regions", products.regions.table.table, meanings)
    if products.lesions:
        _write_lesions(destination, products.lesions, inputs.scan)
    if list(products.registered.registrations):
        with destination.create("registrations") as file:
            write_registrations(file, products.registered.registrations)


def _write_sidecars(
    destination: Destination, products: Products, dataset: Dataset
) -> None:
    """Give each new image of a BIDS derivative its sidecar."""
    record, template = products.record, products.inputs.recipe.maps.template
    method = products.fit.model.settings.method
    paper = "Bi et al., 2022" if method == "spanreg" else "Prasloski et al., 2012"
    common = {
        "SkullStripped": "mask" in record.given_maps or record.options.brain_mask,
        "EstimationAlgorithm": METHOD_NAMES[method],
        "EstimationReference": CITATIONS[paper],
    }
    space = (
        Path(template).expanduser().resolve().as_uri() if is_path(template) else _MNI152
    )
    for key in destination.images():
        own: dict[str, Any] = (
            {"SpatialReference": space} if key.startswith(IN_TEMPLATE) else {}
        )
        if key.startswith(MASKS):
            regions, names = products.regions.images[key]
            own["LabelMap"] = [str(names.get(i, i)) for i in regions.members]
        content = bids.map_sidecar(key, dataset.files, dataset.root, common | own)
        with destination.create(
            f"{key}_sidecar", destination.layout.sidecar(key)
        ) as file:
            file.write(content)


def _report(products: Products) -> bytes:
    quality = products.quality or assess(products.fit, brain=products.registered.brain)
    # The summary has the regions' numbers too, and that of an older fit may lack some.
    numbers = quality.numbers | products.record.summary.known()
    numbers["flags"] = quality.numbers["flags"]
    known = {key: x for key, x in numbers.items() if x is not None}
    quality = quality._replace(numbers={"median_snr": math.nan} | known)
    names_of_labels = [x.atlas or "the labels" for x in products.inputs.regions.sets]
    images = products.regions.images.values()
    extras = Extras(
        brain=products.registered.brain,
        intervals=products.interval,
        removed=products.removed,
        regions=products.regions.table,
        labels=[
            Labels(title, x.regions.labels(), list(x.regions.members))
            for title, x in zip([*names_of_labels, "the tissues"], images, strict=False)
        ],
        masks=products.regions.masks,
        lesions=products.lesions.table.to_dict("records") if products.lesions else (),
        lesion_numbers=products.lesions.numbers if products.lesions else None,
        registrations=list(products.registered.registrations),
    )
    return report_page(
        products.fit, products.inputs.scan, quality, products.record, extras
    )


def _write_report(destination: Destination, products: Products) -> tuple[Notice, ...]:
    """Write the report. The maps do not depend on it, so a failure only warns."""
    try:
        page = _report(products)
    except Exception as error:  # Its text could name a patient, so it is not stored.
        warning = Notice(
            "no_report",
            f"The report could not be drawn ({type(error).__name__}). The maps are not "
            "affected. --log_level DEBUG shows the cause.",
        )
        logger.warning("%s", warning, exc_info=logger.isEnabledFor(logging.DEBUG))
        return (warning,)
    with destination.create("report") as file:
        file.write(page)
    return ()


def write_results(
    destination: Destination,
    products: Products,
    report: bool,
    dataset: Dataset | None = None,
    check: Callable[[], None] | None = None,
) -> Record:
    """Write and publish all files, unless `check` raises between the two."""
    record, threads = (
        products.record,
        usable_cores(products.inputs.recipe.engine.n_jobs),
    )
    # Drawing uses one core, so the other files are written meanwhile.
    with run_in_background(
        threads > 1, _write_files, destination, products, threads
    ) as writing:
        failure = _write_report(destination, products) if report else ()
        writing()
    if dataset:
        _write_sidecars(destination, products, dataset)
    if check:
        check()
    warnings = record.region_warnings + failure
    return destination.publish(dataclasses.replace(record, region_warnings=warnings))
