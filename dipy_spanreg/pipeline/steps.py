"""The steps of one scan, in order. Each takes values, and returns new ones.

They come in parts, so that echoes are freed as soon as they are no longer needed.
`check_scan` and `prepare_fit` use the raw echoes, `fit_steps` the denoised ones, and
`region_steps` only the fit. Between the first two, a cohort finds its acquisition. To
add regions to a finished fit, `prepare_regions` replaces the first two.
"""

import dataclasses
import logging
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._notices import Notice, stop_unless_accepted
from .._types import Array
from ..preprocess.survey import Survey
from ..reconst import SpanRegT2Model
from ..reconst.protocol import check_one_spacing
from ..reconst.quality import measured_voxels
from ..store.record import Record, RegistrationRecord
from ..store.registrations import Registrations
from ..store.reopen import quiet_model
from ..store.saved import SavedScan
from ..store.seen import LOCATION_FIELDS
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
from .masking import (
    brain_to_summarise,
    check_maps,
    find_mask,
    judge_mask,
    survey_of,
    voxel_sizes,
)
from .regions import measure_regions
from .registration import RegisteredScan, register_scan, shares_on_scan
from .stops import (
    accepted_codes,
    check_echo_order,
    check_fit,
    draw_decay,
    draw_mask,
    draw_spectrum,
    enforce,
)
from .white_matter import WhiteMatter, find_white_matter
from .writing import Fitted, Products

logger = logging.getLogger(__name__)


class Checked(NamedTuple):
    """A scan that has passed the checks of its inputs, and is masked and registered."""

    inputs: Inputs
    survey: Survey
    registered: RegisteredScan
    mask_ml: float | None
    warnings: tuple[Notice, ...]


class Prepared(NamedTuple):
    """A scan that is ready for its fit."""

    inputs: Inputs  # without the raw echoes
    record: Record  # the fields that are known so far
    registered: RegisteredScan
    model: SpanRegT2Model
    cleaned: Cleaned
    saved: SavedScan | None = None  # a finished fit, which is reused


def _denoise(
    inputs: Inputs, record: Record, registered: RegisteredScan, model: SpanRegT2Model
) -> Prepared:
    """Denoise a scan, which is the last use of its raw echoes."""
    raw, mask = inputs.scan.data, registered.mask
    clipped = inputs.scan.clipped  # A denoiser would spread the error of these.
    if clipped is not None and (mask & ~clipped).any():
        mask = mask & ~clipped
    cleaned = clean_scan(inputs, mask, registered.lesions, model)
    if clipped is not None and cleaned.data is not raw:
        np.copyto(cleaned.data, raw, where=(clipped & registered.mask)[..., None])
    return Prepared(inputs.with_two_echoes(), record, registered, model, cleaned)


def _registered(inputs: Inputs, mask: Array, known: Registrations) -> RegisteredScan:
    """Register a scan. Wrong regions or lesions stop it here, before any fit."""
    scan, accepted = inputs.scan, accepted_codes(inputs.recipe)
    stop_unless_accepted(inputs.regions.warnings, accepted)
    registered = register_scan(scan, mask, inputs.regions, inputs.recipe, known)
    picture = partial(draw_mask, scan, registered.lesions)
    stop_unless_accepted(registered.warnings, accepted, picture)
    return registered


def check_scan(inputs: Inputs, earlier: SavedScan | None = None) -> Checked:
    """Check, mask and register a scan, reusing the registrations of `earlier`."""
    scan, recipe, regions = inputs.scan, inputs.recipe, inputs.regions
    planned, steps, times = inputs.planned, recipe.steps, scan.echo_times
    check_one_spacing(times, inputs.model.settings, steps.drop_late_echoes)
    survey = survey_of(scan)
    mask = find_mask(survey, voxel_sizes(scan), regions.mask, steps.brain_mask)
    check_maps(inputs.sigma, inputs.angle, mask, inputs.model, recipe)
    checked = partial(enforce, recipe=recipe, picture=partial(draw_decay, scan))
    warnings = checked(planned.fit_warnings)
    warnings += checked(check_echo_order(scan, survey, recipe))

    known = Registrations()
    if earlier and registers_alike(earlier.record, planned):
        known = kept_registrations(earlier, regions.sources, regions.anat)
        known = for_new_fit(known, earlier.record, planned)
    registered = _registered(inputs, mask, known)
    mask = registered.mask
    logger.info(
        "%s: %s voxels, %d echoes from %g to %g ms.",
        *(planned.name, f"{mask.sum():,}", times.size, times[0], times[-1]),
    )
    if regions.mask is None and not steps.brain_mask:
        registered = registered._replace(brain=brain_to_summarise(scan, survey))
    mask_ml, notices = judge_mask(scan, mask, steps.brain_mask)
    return Checked(inputs, survey, registered, mask_ml, warnings + checked(notices))


def prepare_fit(checked_scan: Checked, study: StudyEstimate | None = None) -> Prepared:
    """Find a scan's acquisition and artefacts, and denoise it."""
    inputs, survey, registered, mask_ml, warnings = checked_scan
    scan, recipe, mask = inputs.scan, inputs.recipe, registered.mask
    tissue = mask if registered.brain is None else registered.brain
    checked = partial(enforce, recipe=recipe, picture=partial(draw_decay, scan))
    acquired = find_acquisition(inputs, survey, mask, study)
    model = acquired.model
    reported = {
        x.code for x in warnings
    }  # The search for pulses finds a lost echo too.
    warnings += checked(x for x in acquired.warnings if x.code not in reported)
    warnings += checked(given_angle_warnings(scan, model, inputs.angle, recipe.maps))
    artefacts = find_artefacts(survey, tissue, model)
    warnings += checked([*artefacts.warnings, *hidden_rank_warnings(survey, mask)])
    snr, early = None, artefacts.early_noise
    if recipe.steps.denoises:
        snr = raw_snr(scan.data, inputs.sigma, tissue, model) / (early or 1.0)

    record = dataclasses.replace(
        inputs.planned,
        settings=model.settings.keywords(),
        acquisition=acquired.record,
        summary=Summary(
            mask_ml,
            artefacts.ghosting,
            artefacts.undershoot,
            artefacts.notes,
            snr,
            early,
        ),
        fit_warnings=warnings,
    )
    return _denoise(inputs, record, registered, model)


def prepare_regions(inputs: Inputs, saved: SavedScan) -> Prepared:
    """Prepare to give a finished fit the regions of a new recipe."""
    planned, regions, old = inputs.planned, inputs.regions, saved.record
    logger.info("%s: reusing the maps in %s.", planned.name, saved.path.parent)
    mask = saved.read_map("fit_mask")[0] > 0
    known = kept_registrations(saved, regions.sources, regions.anat)
    registered = _registered(inputs, mask, known)
    if old.summary.brain_voxels:
        brain = brain_to_summarise(inputs.scan, survey_of(inputs.scan))
        registered = registered._replace(brain=brain)

    # These say where the scan now is, and what its new regions come from.
    renewed = *LOCATION_FIELDS, "given_maps", "regions_from", "image_spaces"
    record = dataclasses.replace(
        old,
        accepted=tuple(sorted({*old.accepted, *planned.accepted})),
        **{x: getattr(planned, x) for x in renewed},
    )
    keywords = {**old.settings, "cache_dir": inputs.model.cache_dir}
    model = quiet_model(old.echo_times, keywords)
    prepared = _denoise(inputs, record, registered._replace(mask=mask), model)
    return prepared._replace(saved=saved)


def _new_fit(prepared: Prepared) -> Fitted:
    inputs, record, registered, model, cleaned, _ = prepared
    fit = fit_scan(inputs, cleaned, registered.mask, model)
    summary, quality = judge_fit(fit, registered.brain, record, cleaned.removed)
    found = check_fit(fit, quality, inputs.recipe) + quality.warnings
    picture = partial(draw_spectrum, fit, quality)
    warnings = record.fit_warnings + enforce(found, inputs.recipe, picture)
    interval, notices = find_interval(fit, inputs.recipe)
    warnings += enforce(notices, inputs.recipe)
    record = dataclasses.replace(record, summary=summary, fit_warnings=warnings)
    return Fitted(inputs, record, registered, fit, quality, cleaned.removed, interval)


def fit_steps(prepared: Prepared) -> Fitted:
    """Fit a scan, or reopen its finished fit."""
    inputs, record, registered, _, cleaned, saved = prepared
    if saved is None:
        return _new_fit(prepared)
    fit = reopen_fit(inputs, cleaned, saved)
    interval = {key: saved.read_map(key)[0] for key in INTERVAL if saved.has(key)}
    return Fitted(inputs, record, registered, fit, None, cleaned.removed, interval)


def region_steps(fitted: Fitted) -> Products:
    """Measure the regions and lesions of a fit, and take its maps to the template."""
    inputs, fit = fitted.inputs, fitted.fit
    lesions, registrations = fitted.registered.lesions, fitted.registered.registrations
    given, recipe, sizes = inputs.regions, inputs.recipe, voxel_sizes(inputs.scan)

    white = WhiteMatter(None, None)
    if given.has_table:
        white = find_white_matter(
            given.white_matter, fit, sizes, registrations, lesions
        )
    if white.voxels is not None:
        white = white._replace(voxels=white.voxels & measured_voxels(fit))
    if own := given.white_matter:
        stop_unless_accepted(
            white.warnings,
            accepted_codes(recipe),
            lambda: draw_mask(inputs.scan, shares_on_scan(own, registrations)),
        )
    regions = measure_regions(given, fit, sizes, registrations, white, lesions)
    notices, each_lesion = list(fitted.registered.warnings), None
    if given.lesions and lesions is not None:
        notices += judge_fitted_lesions(given.lesions, lesions, fit)
        each_lesion = measure_lesions(
            given.lesions, lesions, fit, white.voxels, inputs.scan.affine, registrations
        )
    picture = None if lesions is None else partial(draw_mask, inputs.scan, lesions)
    warnings = enforce([*notices, *regions.warnings], recipe, picture)
    in_template = {}
    if recipe.in_template_space and registrations.template:
        in_template = maps_in_template(
            fit, registrations.template, white.voxels, lesions, recipe.engine.verbose
        )
    record = dataclasses.replace(
        fitted.record,
        summary=dataclasses.replace(fitted.record.summary, **regions.summary),
        region_warnings=warnings,
        registrations=tuple(
            RegistrationRecord(x.target, x.method, x.score, x.warnings)
            for x in registrations
        ),
    )
    fields: dict[str, Any] = vars(fitted) | {"record": record}
    return Products(
        **fields, regions=regions, lesions=each_lesion, in_template=in_template
    )


def run_steps(inputs: Inputs) -> Products:
    """Do all that a recipe asks of one scan."""
    return region_steps(fit_steps(prepare_fit(check_scan(inputs))))
