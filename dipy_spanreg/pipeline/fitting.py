"""The steps that fit a scan, or reopen its fit, and judge the result."""

import dataclasses
import logging
import warnings

from .._notices import Notice
from .._types import Array
from ..denoise import Removed
from ..reconst import ProtocolWarning, Quality, SpanRegT2Fit, SpanRegT2Model, assess
from ..reconst.intervals import interval_warnings
from ..reconst.reopened import with_decays
from ..store.record import Record
from ..store.reopen import read_results
from ..store.saved import SavedScan
from ..store.steps import Steps
from ..store.summary import Summary
from .compile_ahead import wait_for_compiler
from .denoising import Cleaned
from .inputs import Inputs
from .recipe import Recipe

logger = logging.getLogger(__name__)
INTERVAL = ("mwf_low", "mwf_high")


def fit_scan(
    inputs: Inputs, cleaned: Cleaned, mask: Array, model: SpanRegT2Model
) -> SpanRegT2Fit:
    """Fit the decays. A misfit is left to `judge_fit`, which records it."""
    steps = inputs.recipe.steps
    wait_for_compiler()
    with warnings.catch_warnings(action="ignore", category=ProtocolWarning):
        return model.fit(
            cleaned.data,
            mask,
            sigma=cleaned.sigma,
            floor_sigma=cleaned.floor_sigma,
            refocusing_angle=inputs.angle,
            clipped=inputs.scan.clipped,
            keep_distribution=steps.save_predicted or not steps.no_distribution,
            **inputs.recipe.engine.keywords(),
        )


def reopen_fit(inputs: Inputs, cleaned: Cleaned, saved: SavedScan) -> SpanRegT2Fit:
    """Return a finished fit with its decays."""
    return with_decays(
        *read_results(saved.path, saved.record, inputs.recipe.model.get("cache_dir")),
        cleaned.data,
        sigma=cleaned.sigma,
        floor_sigma=cleaned.floor_sigma,
        refocusing_angle=inputs.angle,
        engine=inputs.recipe.engine,
    )


def _log_numbers(fit: SpanRegT2Fit, quality: Quality) -> None:
    n, settings = quality.numbers, fit.model.settings
    snr = f"{n['median_snr']:.0f}"
    if "median_denoised_snr" in n:
        snr += f" ({n['median_denoised_snr']:.0f} after denoising)"
    logger.info(
        "Fitted %s voxels: mean MWF %.3f%s, median SNR %s, median flip angle %.1f "
        "degrees; %s suspect.",
        *(f"{n['fitted']:,}", n["mean_mwf"], " in the brain" * ("brain_voxels" in n)),
        *(snr, n["median_angle"]),
        f"{n['suspect']:,}",
    )
    if rank := fit.subspace_rank:
        logger.info("The scan is a subspace reconstruction, of rank %d.", rank)
    if below := n["snr_counts"][0]:
        logger.info("Voxels with an SNR below %g: %d.", settings.snr_range[0], below)
    if corrected := n["flags"]["SIGNED_FREE_WATER"]:
        logger.info("Flagged as corrected for ringing or ghosts: %s.", f"{corrected:,}")
    if settings.prior:
        rejected = n["flags"]["PRIOR_REJECTED"]
        logger.info("The prior does not explain %d voxels; they are flagged.", rejected)


def judge_fit(
    fit: SpanRegT2Fit, brain: Array | None, record: Record, removed: Removed | None
) -> tuple[Summary, Quality]:
    """Assess a fit. Return the summary with its numbers, and its quality."""
    scan_summary, mwf_shift = record.summary, record.acquisition.mwf_shift
    quality = assess(fit, raw_snr=scan_summary.median_snr, brain=brain)
    _log_numbers(fit, quality)
    summary = dataclasses.replace(scan_summary, **quality.numbers)
    if mwf_shift and any(mwf_shift):
        ends = [max(quality.numbers["mean_mwf"] + shift, 0.0) for shift in mwf_shift]
        summary = dataclasses.replace(summary, mean_mwf_range=ends)
        logger.info(
            "Over pulses that fit about as well, the mean MWF is %.3f to %.3f.", *ends
        )
    blurred = [removed.warning] if removed and removed.warning else []
    return summary, quality._replace(warnings=quality.warnings + blurred)


def why_no_interval(steps: Steps, method: str) -> Notice | None:
    """Return the reason that intervals would not hold, if there is one."""
    if steps.denoises and steps.denoise != "pooled":
        return Notice(
            "interval_denoiser",
            "Intervals do not hold after NESMA, MP-PCA or Gibbs removal, so none were "
            "made. They hold after --denoise pooled, and without denoising.",
        )
    if steps.denoises and method != "spanreg":
        return Notice(
            "interval_method",
            f"After pooling, intervals hold for SpanReg and not for {method}, so none "
            "were made.",
        )
    return None


def find_interval(
    fit: SpanRegT2Fit, recipe: Recipe
) -> tuple[dict[str, Array], list[str]]:
    """Return the bounds of the MWF's interval, if asked for, and any warnings."""
    level, engine = recipe.steps.interval, recipe.engine
    if level is None:
        return {}, []
    if reason := why_no_interval(recipe.steps, fit.model.settings.method):
        return {}, [reason]
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        ends = fit.mwf_interval(
            level, n_jobs=engine.n_jobs, engine=engine.name, verbose=engine.verbose
        )
    notices = interval_warnings(fit.model._plan, fit._decays())
    return dict(zip(INTERVAL, ends, strict=True)), list(notices)
