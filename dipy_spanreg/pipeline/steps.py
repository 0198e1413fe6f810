"""The steps of one scan, in order. Each takes values, and returns new ones."""

import dataclasses
import logging
from collections.abc import Iterable
from pathlib import Path

from .._notices import Notice, as_notice
from .._threads import beside, usable_cores
from ..store.older import with_inputs_of
from ..store.record import Record, RegistrationRecord
from ..store.reopen import read_stored_map
from .acquisition import StudyEstimate, find_acquisition, find_artefacts
from .denoising import clean_scan, needs_model, raw_snr
from .fitting import INTERVAL, find_interval, fit_scan, judge_fit, reopen_fit
from .inputs import Inputs
from .masking import check_maps, find_mask, survey_of
from .regions import REGION_NUMBERS, Measured, maps_in_template, measure_regions
from .registration import Registrations, register
from .writing import Products

logger = logging.getLogger(__name__)


def _told(warnings: Iterable[str]) -> tuple[Notice, ...]:
    """Log a step's warnings as soon as they are known, and return them."""
    notices = tuple(map(as_notice, warnings))
    for notice in notices:
        logger.warning("%s", notice)
    return notices


def _with_regions(
    record: Record, regions: Measured, registrations: Registrations
) -> Record:
    earlier = {k: x for k, x in record.summary.items() if k not in REGION_NUMBERS}
    return dataclasses.replace(
        record,
        summary=earlier | regions.numbers,
        region_warnings=_told(regions.warnings),
        registrations=tuple(
            RegistrationRecord(x.target, x.method, x.score, x.warnings)
            for x in registrations
        ),
    )


def run_steps(inputs: Inputs, study: StudyEstimate | None = None) -> Products:
    """Do all that a recipe asks of a scan.

    The raw echoes are freed before the fit, unless the caller still holds them.
    """
    recipe, planned, times = inputs.recipe, inputs.planned, inputs.scan.echo_times
    survey = survey_of(inputs.scan)
    mask = find_mask(inputs, survey)
    check_maps(inputs, mask)
    registrations, mask = register(inputs, mask)  # One that fails costs no fit.
    logger.info(
        "%s: %s voxels, %d echoes from %g to %g ms.",
        *(planned.name, f"{mask.sum():,}", times.size, times[0], times[-1]),
    )
    warnings = _told(planned.fit_warnings)

    # The estimate uses one core, so a denoiser that needs no model runs beside it.
    early = not needs_model(recipe) and usable_cores(recipe.engine.n_jobs) > 1
    with beside(early, clean_scan, inputs, mask, inputs.model) as cleaning:
        model, acquisition, doubts = find_acquisition(inputs, survey, mask, study)
        artefacts = find_artefacts(survey, mask, model)
        warnings += _told([*doubts, *artefacts.warnings])
        own_snr = raw_snr(inputs, mask, model)
        cleaned = cleaning() if early else clean_scan(inputs, mask, model)

    inputs = inputs.without_later_echoes()
    del survey, cleaning
    fit, removed = fit_scan(inputs, cleaned, mask, model), cleaned.removed
    del cleaned
    quality = judge_fit(fit, own_snr, artefacts, removed)
    warnings += _told(quality.warnings)
    interval, interval_doubts = find_interval(fit, recipe)
    warnings += _told(interval_doubts)

    regions = measure_regions(inputs, fit, registrations)
    in_template = maps_in_template(inputs, fit, registrations)
    record = dataclasses.replace(
        planned,
        settings=model.settings.keywords(),
        acquisition=acquisition,
        summary=quality.numbers,
        fit_warnings=warnings,
    )
    record = _with_regions(record, regions, registrations)
    return Products(
        inputs,
        record,
        fit,
        quality,
        removed,
        interval,
        registrations,
        regions,
        in_template,
    )


def add_regions(inputs: Inputs, path: Path, old: Record) -> Products:
    """Give the finished fit of the record at `path` the regions of a new recipe."""
    logger.info("%s: reusing the maps in %s.", inputs.planned.name, path.parent)
    mask = read_stored_map(path, old, "fit_mask")[0] > 0
    registrations, _ = register(inputs, mask)
    fit, removed = reopen_fit(inputs, path, old)
    inputs = inputs.without_later_echoes()
    interval = {x: read_stored_map(path, old, x)[0] for x in INTERVAL if x in old.files}

    regions = measure_regions(inputs, fit, registrations)
    in_template = maps_in_template(inputs, fit, registrations)
    renewed = ("scan_id", "origin", "file_stamp", "given_maps", "regions_from")
    record = dataclasses.replace(
        with_inputs_of(old, inputs.planned),
        **{name: getattr(inputs.planned, name) for name in renewed},
    )
    record = _with_regions(record, regions, registrations)
    return Products(
        inputs,
        record,
        fit,
        None,
        removed,
        interval,
        registrations,
        regions,
        in_template,
    )
