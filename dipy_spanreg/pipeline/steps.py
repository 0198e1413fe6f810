"""The steps of one scan, in order. Each takes values, and returns new ones.

They come in three parts, so that the echoes which a part needs are freed as it ends:
`prepare_fit` has the raw echoes, `fit_steps` the denoised ones, and `region_steps` only
the fit. To add regions to a finished fit, `prepare_regions` takes the first's place.
"""

import dataclasses
import logging
from collections.abc import Iterable
from typing import NamedTuple

from .._notices import Notice, as_notice
from .._types import Array
from ..denoise import Removed
from ..reconst import Quality, SpanRegT2Fit, SpanRegT2Model
from ..reconst.protocol import check_one_spacing
from ..store.older import with_inputs_of
from ..store.record import Record, RegistrationRecord
from ..store.registrations import Registrations
from ..store.reopen import quiet_model
from ..store.saved import SavedScan
from ..store.summary import Summary
from .acquisition import (
    StudyEstimate,
    find_acquisition,
    find_artefacts,
    given_angle_warnings,
    hidden_rank_warnings,
)
from .denoising import Cleaned, clean_scan, raw_snr
from .fitting import INTERVAL, find_interval, fit_scan, judge_fit, reopen_fit
from .in_template import maps_in_template
from .inputs import Inputs
from .kept_registrations import for_new_fit, kept_registrations, registers_alike
from .lesions import measure_lesions
from .mask_checks import judge_fitted_lesions
from .masking import check_maps, find_mask, judge_mask, survey_of, voxel_sizes
from .regions import Measured, measure_regions
from .registration import Placed, register_scan
from .white_matter import WhiteMatter, find_white_matter
from .writing import Products

logger = logging.getLogger(__name__)


class Prepared(NamedTuple):
    """A scan that is ready for its fit."""

    inputs: Inputs  # without the raw echoes
    record: Record  # so far
    placed: Placed
    model: SpanRegT2Model
    cleaned: Cleaned
    saved: SavedScan | None = None  # a finished fit, which is reused


class Fitted(NamedTuple):
    """A scan whose regions are still to be measured."""

    inputs: Inputs
    record: Record
    placed: Placed
    fit: SpanRegT2Fit
    quality: Quality | None  # None for a fit that was reopened
    removed: Removed | None
    interval: dict[str, Array]


def _told(warnings: Iterable[str]) -> tuple[Notice, ...]:
    """Log a step's warnings as soon as they are known, and return them."""
    notices = tuple(map(as_notice, warnings))
    for notice in notices:
        logger.warning("%s", notice)
    return notices


def _ready(
    inputs: Inputs, record: Record, placed: Placed, model: SpanRegT2Model
) -> Prepared:
    """Denoise a scan, which is the last use of its raw echoes."""
    raw, sigma, angle = inputs.scan.data, inputs.sigma, inputs.angle
    mask, lesions, sizes = placed.mask, placed.lesions, voxel_sizes(inputs.scan)
    cleaned = clean_scan(raw, sigma, angle, mask, lesions, sizes, model, inputs.recipe)
    return Prepared(inputs.with_two_echoes(), record, placed, model, cleaned)


def prepare_fit(
    inputs: Inputs, study: StudyEstimate | None, earlier: SavedScan | None = None
) -> Prepared:
    """Do all that comes before the fit. `earlier` results lend their registrations."""
    scan, recipe, regions = inputs.scan, inputs.recipe, inputs.regions
    planned, steps, times = inputs.planned, recipe.steps, scan.echo_times
    check_one_spacing(times, inputs.model.settings, steps.drop_late_echoes)
    survey = survey_of(scan)
    mask = find_mask(survey, voxel_sizes(scan), regions.mask, steps.brain_mask)
    check_maps(inputs.sigma, inputs.angle, mask, inputs.model, recipe)

    known = Registrations()
    if earlier and registers_alike(earlier.record, planned):
        known = kept_registrations(earlier, regions.sources, regions.anat)
        known = for_new_fit(known, earlier.record, planned)
    placed = register_scan(scan, mask, regions, recipe, known)
    mask = placed.mask
    logger.info(
        "%s: %s voxels, %d echoes from %g to %g ms.",
        *(planned.name, f"{mask.sum():,}", times.size, times[0], times[-1]),
    )
    mask_ml, doubts = judge_mask(scan, mask, steps.brain_mask)
    warnings = _told([*planned.fit_warnings, *doubts])

    estimated = planned.acquisition.estimated
    acquired = find_acquisition(scan, survey, mask, inputs.model, estimated, study)
    model = acquired.model
    warnings += _told(acquired.warnings)
    warnings += _told(given_angle_warnings(scan, model, inputs.angle, recipe.maps))
    artefacts = find_artefacts(survey, mask, model)
    warnings += _told([*artefacts.warnings, *hidden_rank_warnings(survey, mask)])
    snr = raw_snr(scan.data, inputs.sigma, mask, model) if steps.denoises else None

    record = dataclasses.replace(
        planned,
        settings=model.settings.keywords(),
        acquisition=acquired.record,
        summary=Summary(
            mask_ml, artefacts.ghosting, artefacts.undershoot, artefacts.notes, snr
        ),
        fit_warnings=warnings,
    )
    return _ready(inputs, record, placed, model)


def prepare_regions(inputs: Inputs, saved: SavedScan) -> Prepared:
    """Prepare to give a finished fit the regions of a new recipe."""
    planned, regions, old = inputs.planned, inputs.regions, saved.record
    logger.info("%s: reusing the maps in %s.", planned.name, saved.path.parent)
    mask = saved.read_map("fit_mask")[0] > 0
    known = kept_registrations(saved, regions.sources, regions.anat)
    placed = register_scan(inputs.scan, mask, regions, inputs.recipe, known)

    renewed = (
        "scan_id",
        "origin",
        "file_stamp",
        "given_maps",
        "regions_from",
        "image_spaces",
    )
    record = dataclasses.replace(
        with_inputs_of(old, planned), **{x: getattr(planned, x) for x in renewed}
    )
    keywords = {**old.settings, "cache_dir": inputs.model.cache_dir}
    model = quiet_model(old.echo_times, keywords)
    prepared = _ready(inputs, record, placed._replace(mask=mask), model)
    return prepared._replace(saved=saved)


def _new_fit(prepared: Prepared) -> Fitted:
    inputs, record, placed, model, cleaned, _ = prepared
    fit = fit_scan(
        cleaned, placed.mask, model, inputs.angle, inputs.scan.clipped, inputs.recipe
    )
    summary, quality = judge_fit(
        fit, record.summary, cleaned.removed, record.acquisition.mwf_shift
    )
    warnings = record.fit_warnings + _told(quality.warnings)
    interval, doubts = find_interval(fit, inputs.recipe)
    warnings += _told(doubts)
    record = dataclasses.replace(record, summary=summary, fit_warnings=warnings)
    return Fitted(inputs, record, placed, fit, quality, cleaned.removed, interval)


def fit_steps(prepared: Prepared) -> Fitted:
    """Fit a scan, or reopen its finished fit."""
    inputs, record, placed, _, cleaned, saved = prepared
    if saved is None:
        return _new_fit(prepared)
    fit = reopen_fit(saved, cleaned, inputs.angle, inputs.recipe)
    interval = {key: saved.read_map(key)[0] for key in INTERVAL if saved.has(key)}
    return Fitted(inputs, record, placed, fit, None, cleaned.removed, interval)


def _with_regions(
    record: Record, regions: Measured, registrations: Registrations
) -> Record:
    summary = dataclasses.replace(
        record.summary,
        lesion_ml=regions.lesion_ml,
        white_matter_mwf=regions.white_matter_mwf,
        wm_mwf=regions.wm_mwf,
        wm_source=regions.wm_source,
    )
    return dataclasses.replace(
        record,
        summary=summary,
        region_warnings=_told(regions.warnings),
        registrations=tuple(
            RegistrationRecord(x.target, x.method, x.score, x.warnings)
            for x in registrations
        ),
    )


def region_steps(fitted: Fitted) -> Products:
    """Measure the regions and lesions of a fit, and take its maps to the template."""
    inputs, fit = fitted.inputs, fitted.fit
    lesions, registrations = fitted.placed.lesions, fitted.placed.registrations
    given, recipe, sizes = inputs.regions, inputs.recipe, voxel_sizes(inputs.scan)

    white = WhiteMatter(None, None)
    if given.has_table:
        white = find_white_matter(
            given.white_matter, fit, sizes, registrations, lesions
        )
    regions = measure_regions(given, fit, sizes, registrations, white, lesions)
    doubts, each_lesion = list(fitted.placed.warnings), None
    if given.lesions and lesions is not None:
        doubts += judge_fitted_lesions(given.lesions, lesions, fit)
        each_lesion = measure_lesions(
            given.lesions, lesions, fit, white.voxels, inputs.scan.affine, registrations
        )
    regions = regions._replace(warnings=(*doubts, *regions.warnings))
    in_template = {}
    if recipe.in_template_space and registrations.template:
        in_template = maps_in_template(
            fit, registrations.template, white.voxels, lesions, recipe.engine.verbose
        )
    return Products(
        inputs=inputs,
        record=_with_regions(fitted.record, regions, registrations),
        fit=fit,
        quality=fitted.quality,
        removed=fitted.removed,
        interval=fitted.interval,
        registrations=registrations,
        regions=regions,
        lesions=each_lesion,
        in_template=in_template,
    )


def run_steps(inputs: Inputs) -> Products:
    """Do all that a recipe asks of one scan."""
    return region_steps(fit_steps(prepare_fit(inputs, None)))
