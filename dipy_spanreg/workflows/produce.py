"""The files of one scan: from a new fit, or with new regions from a finished one."""

import dataclasses
import logging
import math
import warnings
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from .._threads import usable_cores
from .._types import Array
from ..denoise import Removed
from ..io.catalogue import IN_TEMPLATE, map_keys
from ..io.record import Record
from ..io.reopen.fit import read_stored_map
from ..io.write import bids
from ..io.write.destination import Destination
from ..io.write.results import write_maps
from ..reconst import SpanRegT2Fit
from ..reconst.quality import Quality, assess
from ..viz.methods_text import CITATIONS, METHOD_NAMES
from ..viz.report import Extras, report_page
from .acquisition import artefact_numbers, settle_acquisition
from .console import shows_progress, warn_and_record
from .fitting import Cleaned, clean_scan, fit_scan, raw_snr, reopen_fit
from .inputs import ScanInputs
from .job import Job
from .options import Options
from .privacy import redact
from .regions import is_document, write_regions
from .registration import Placement, register
from .study import Study

logger = logging.getLogger(__name__)
_INTERVAL = ("mwf_low", "mwf_high")


def fit_keys(inputs: ScanInputs, options: Options) -> list[str]:
    """Return the keys of the maps that a fit under these options writes."""
    steps, keys = options.steps, map_keys(inputs.model.settings)
    if steps.no_distribution:
        keys.remove("t2_distribution")
    if steps.save_predicted:
        keys.append("predicted")
    if steps.interval:
        keys += _INTERVAL
    return keys


def _log_quality(fit: SpanRegT2Fit, quality: Quality) -> None:
    n, settings = quality.numbers, fit.model.settings
    snr = f"{n['median_snr']:.0f}"
    if "median_denoised_snr" in n:
        snr += f" ({n['median_denoised_snr']:.0f} after denoising)"
    logger.info(
        "Fitted %s voxels: mean MWF %.3f, median SNR %s, median flip angle %.1f "
        "degrees; %s flagged.",
        *(f"{n['fitted']:,}", n["mean_mwf"], snr, n["median_angle"]),
        f"{n['flagged']:,}",
    )
    if below := n["snr_counts"][0]:
        logger.info("Voxels with an SNR below %g: %d.", settings.snr_range[0], below)
    if corrected := n["flags"]["SIGNED_FREE_WATER"]:
        logger.info("Flagged as corrected for ringing or ghosts: %s.", f"{corrected:,}")
    if settings.prior:
        rejected = n["flags"]["PRIOR_REJECTED"]
        logger.info("The prior does not explain %d voxels; they are flagged.", rejected)
    for text in quality.warnings:
        logger.warning("%s", text)


def _write_sidecars(
    place: Destination, job: Job, inputs: ScanInputs, record: Record
) -> None:
    """Give each new image of a BIDS derivative its sidecar."""
    if job.bids_root is None:
        return
    method = record["settings"]["method"]
    common = {
        "SkullStripped": "mask" in record["given_maps"]
        or record["options"]["brain_mask"],
        "EstimationAlgorithm": METHOD_NAMES[method],
        "EstimationReference": CITATIONS[
            "Bi et al., 2022" if method == "spanreg" else "Prasloski et al., 2012"
        ],
    }
    for key in place.images():
        own = {}
        if key.startswith(IN_TEMPLATE) and "template" in inputs.paths:
            own["SpatialReference"] = inputs.paths["template"].resolve().as_uri()
        with place.create(f"{key}_sidecar", job.layout.sidecar(key)) as file:
            file.write(
                bids.map_sidecar(key, job.series.files, job.bids_root, common | own)
            )


def _write_report(
    place: Destination,
    fit: SpanRegT2Fit,
    inputs: ScanInputs,
    extras: Extras,
    quality: Quality,
    record: Record,
) -> None:
    """Write the report. The maps do not depend on it, so no failure here is fatal."""
    try:
        page = report_page(fit, inputs.scan, quality, record, extras)
    except Exception as error:
        text = f"The report could not be drawn ({error!r}). The maps are not affected."
        logger.warning("%s", text, exc_info=logger.isEnabledFor(logging.DEBUG))
        record["warnings"].append(redact(text))
    else:
        with place.create("report") as file:
            file.write(page)


def _intervals(fit: SpanRegT2Fit, options: Options, record: Record) -> dict[str, Array]:
    level, engine = options.steps.interval, options.engine
    if level is None:
        return {}
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always", UserWarning)
        ends = fit.mwf_interval(
            level, n_jobs=engine.n_jobs, engine=engine.name, verbose=shows_progress()
        )
    texts = [str(x.message) for x in doubts if x.category is UserWarning]
    warn_and_record(texts, record)
    return dict(zip(_INTERVAL, ends, strict=True))


def _regions_and_report(
    place: Destination,
    fit: SpanRegT2Fit,
    inputs: ScanInputs,
    placed: Placement,
    extras: Extras,
    quality: Quality | None,
    record: Record,
) -> None:
    """Write what depends on the regions. Without `quality`, there is no report."""
    extras = dataclasses.replace(
        extras,
        regions=write_regions(place, fit, inputs, placed, record),
        labels=placed.tissues if placed.labels is None else placed.labels,
        registrations=placed.registrations,
    )
    if quality:
        # The summary has white matter's MWF too, and of an older fit may lack numbers.
        numbers = (
            quality.numbers | record["summary"] | {"flags": quality.numbers["flags"]}
        )
        known = {key: x for key, x in numbers.items() if x is not None}
        quality = quality._replace(numbers={"median_snr": math.nan} | known)
        _write_report(place, fit, inputs, extras, quality, record)


def _prepare(
    job: Job, inputs: ScanInputs, options: Options, study: Study | None, record: Record
) -> tuple[Cleaned, dict[str, Any], float | None]:
    """Return the decays to fit, and the raw scan's artefacts and own SNR."""
    steps = options.steps
    # Pooling needs no model, and the estimate uses one core, so they run side by side.
    ahead = steps.denoise == "pooled" and usable_cores(options.engine.n_jobs) > 1
    with ThreadPoolExecutor(1) as pool:
        cleaning = pool.submit(clean_scan, inputs, options) if ahead else None
        settle_acquisition(job.series, inputs, study, record)
        artefacts = artefact_numbers(inputs, record)
        own_snr = raw_snr(inputs) if steps.denoise or steps.gibbs else None
    return (
        cleaning.result() if cleaning else clean_scan(inputs, options),
        artefacts,
        own_snr,
    )


def _fit(
    job: Job, inputs: ScanInputs, options: Options, study: Study | None, record: Record
) -> tuple[SpanRegT2Fit, Quality, Removed | None]:
    cleaned, artefacts, own_snr = _prepare(job, inputs, options, study, record)
    # From here on only the first echo is needed, and the rest is much of the memory.
    first_echo = inputs.scan.data[..., :1].copy()
    inputs.scan, inputs.survey = dataclasses.replace(inputs.scan, data=first_echo), None
    fit, removed = fit_scan(inputs, cleaned, options), cleaned.removed
    del cleaned
    quality = assess(fit, raw_snr=own_snr)
    quality.numbers.update(artefacts)
    if removed and removed.warning:
        quality.warnings.append(removed.warning)
    return fit, quality, removed


def produce(
    place: Destination,
    job: Job,
    inputs: ScanInputs,
    options: Options,
    study: Study | None,
    record: Record,
) -> Record:
    """Register, fit and publish. A registration that fails costs no fit."""
    placed = register(inputs, options)
    times = inputs.scan.echo_times
    logger.info(
        "%s: %s voxels, %d echoes from %g to %g ms.",
        *(job.name, f"{inputs.mask.sum():,}", times.size, times[0], times[-1]),
    )
    for text in record["warnings"]:
        logger.warning("%s", text)
    fit, quality, removed = _fit(job, inputs, options, study, record)
    _log_quality(fit, quality)
    record["summary"] = quality.numbers
    record["warnings"] += quality.warnings
    intervals = _intervals(fit, options, record)
    record["warnings"] = list(map(redact, record["warnings"]))
    keys, threads = fit_keys(inputs, options), usable_cores(options.engine.n_jobs)
    with ThreadPoolExecutor(1) as pool:
        writing = pool.submit(
            write_maps, place, fit, inputs.scan, keys, intervals, threads
        )
        if threads == 1:
            writing.result()
        # Drawing uses one core, so the maps are written meanwhile.
        extras, shown = Extras(intervals, removed), quality if options.report else None
        _regions_and_report(place, fit, inputs, placed, extras, shown, record)
        writing.result()
    _write_sidecars(place, job, inputs, record)
    return place.publish(record)


def add_regions(
    place: Destination,
    job: Job,
    inputs: ScanInputs,
    options: Options,
    old: Record,
    new: Record,
) -> Record:
    """Give a finished fit the regions and the report of a new run. Its maps stay."""
    path, placed = place.layout.path("record"), register(inputs, options)
    logger.info("%s: reusing the maps in %s.", job.name, place.layout.folder)
    fit, removed = reopen_fit(path, old, inputs, options)
    renewed = ("scan_id", "origin", "given_maps", "inputs_sha256", "regions_from")
    record = old | {key: new[key] for key in renewed}
    record.pop("inputs_with_labels_sha256", None)
    earlier = {text for x in old.get("registrations", ()) for text in x["warnings"]}
    record["warnings"] = [text for text in old["warnings"] if text not in earlier]
    for key in old["files"]:
        if not is_document(key):
            place.carry_over(key)
    ends = {x: read_stored_map(path, old, x)[0] for x in _INTERVAL if x in old["files"]}
    # A report that is there must not go on without the new regions.
    quality = assess(fit) if options.report or "report" in old["files"] else None
    _regions_and_report(
        place, fit, inputs, placed, Extras(ends, removed), quality, record
    )
    _write_sidecars(place, job, inputs, new)
    return place.publish(record)
