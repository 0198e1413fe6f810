"""The steps of one scan, in order. Each takes values, and returns new ones."""

import dataclasses
import logging
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .._notices import Notice, as_notice
from .._threads import beside, usable_cores
from .._types import Array
from ..reconst import SpanRegT2Fit
from ..reconst.protocol import check_one_spacing
from ..store.older import with_inputs_of
from ..store.record import Record, RegistrationRecord
from ..store.reopen import read_stored_map
from .acquisition import (
    StudyEstimate,
    find_acquisition,
    find_artefacts,
    hidden_rank_warnings,
)
from .denoising import clean_scan, needs_model, raw_snr
from .fitting import INTERVAL, find_interval, fit_scan, judge_fit, reopen_fit
from .inputs import Inputs
from .kept_registrations import read_registrations
from .masking import check_maps, find_mask, judge_mask, survey_of
from .regions import REGION_NUMBERS, Measured, maps_in_template, measure_regions
from .registration import Registrations, finish_registrations, register_to_anat
from .white_matter import find_white_matter
from .writing import Products

logger = logging.getLogger(__name__)


def _told(warnings: Iterable[str]) -> tuple[Notice, ...]:
    """Log a step's warnings as soon as they are known, and return them."""
    notices = tuple(map(as_notice, warnings))
    for notice in notices:
        logger.warning("%s", notice)
    return notices


def _region_steps(
    inputs: Inputs,
    fit: SpanRegT2Fit,
    registrations: Registrations,
    lesions: Array | None,
) -> tuple[Measured, dict[str, Any]]:
    """Return the regions, and the maps in the template's space."""
    parallel = usable_cores(inputs.recipe.engine.n_jobs) > 1
    with beside(parallel, maps_in_template, inputs, fit, registrations) as moving:
        white = find_white_matter(inputs, fit, registrations, lesions)
        return measure_regions(inputs, fit, registrations, white, lesions), moving()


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
    check_one_spacing(times, inputs.model.settings, recipe.steps.drop_late_echoes)
    survey = survey_of(inputs.scan)
    mask = find_mask(inputs, survey)
    check_maps(inputs, mask)
    own = register_to_anat(inputs, mask, Registrations())
    mask, lesions = own.mask, own.lesions
    logger.info(
        "%s: %s voxels, %d echoes from %g to %g ms.",
        *(planned.name, f"{mask.sum():,}", times.size, times[0], times[-1]),
    )
    mask_ml, doubts = judge_mask(inputs, mask)
    warnings = _told([*planned.fit_warnings, *doubts])

    # A registration and the estimate each use one core, so other steps run beside them.
    parallel = usable_cores(recipe.engine.n_jobs) > 1
    with beside(
        parallel, finish_registrations, recipe, inputs.regions, own
    ) as registering:
        if not parallel:
            registering()  # One that fails then costs no fit.
        early = parallel and not needs_model(recipe)
        with beside(early, clean_scan, inputs, mask, lesions, inputs.model) as cleaning:
            acquired = find_acquisition(inputs, survey, mask, study)
            model = acquired.model
            artefacts = find_artefacts(survey, mask, model)
            warnings += _told([*acquired.warnings, *artefacts.warnings])
            warnings += _told(hidden_rank_warnings(survey, mask))
            own_snr = raw_snr(inputs, mask, model)
            cleaned = cleaning() if early else clean_scan(inputs, mask, lesions, model)

        warnings += _told(cleaned.warnings)
        inputs = inputs.without_later_echoes()
        del survey, cleaning  # They hold the raw echoes too.
        fit, removed = fit_scan(inputs, cleaned, mask, model), cleaned.removed
        del cleaned
        quality = judge_fit(
            fit, own_snr, artefacts, removed, mask_ml, acquired.record.mwf_shift
        )
        warnings += _told(quality.warnings)
        interval, interval_doubts = find_interval(fit, recipe)
        warnings += _told(interval_doubts)
        registrations = registering()

    regions, in_template = _region_steps(inputs, fit, registrations, lesions)
    record = dataclasses.replace(
        planned,
        settings=model.settings.keywords(),
        acquisition=acquired.record,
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
    own = register_to_anat(inputs, mask, read_registrations(path, old, inputs))
    recipe = inputs.recipe
    parallel = usable_cores(recipe.engine.n_jobs) > 1
    with beside(
        parallel, finish_registrations, recipe, inputs.regions, own
    ) as registering:
        fit, removed = reopen_fit(inputs, path, old, own.lesions)
        inputs = inputs.without_later_echoes()
        registrations = registering()
    interval = {x: read_stored_map(path, old, x)[0] for x in INTERVAL if x in old.files}

    regions, in_template = _region_steps(inputs, fit, registrations, own.lesions)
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
