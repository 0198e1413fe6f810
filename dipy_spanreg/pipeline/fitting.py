"""The steps that fit a scan, or reopen its fit, and judge the result."""

import logging
import warnings
from pathlib import Path
from typing import Any

from .._types import Array
from ..denoise import Removed
from ..preprocess import Artefacts
from ..reconst import ProtocolWarning, Quality, SpanRegT2Fit, SpanRegT2Model, assess
from ..reconst.intervals import interval_doubts
from ..reconst.reopened import with_decays
from ..store.record import Record
from ..store.reopen import read_results
from .compile_ahead import wait_for_compiler
from .denoising import Cleaned, clean_scan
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


def reopen_fit(
    inputs: Inputs, path: Path, record: Record, lesions: Array | None
) -> tuple[SpanRegT2Fit, Removed | None]:
    """Return a finished fit with its decays, which are denoised again if they were."""
    model, mask, results = read_results(path, record, inputs.model.cache_dir)
    cleaned = clean_scan(inputs, mask, lesions, model)
    fit = with_decays(
        model,
        mask,
        results,
        cleaned.data,
        sigma=cleaned.sigma,
        floor_sigma=cleaned.floor_sigma,
        refocusing_angle=inputs.angle,
        engine=inputs.recipe.engine,
    )
    return fit, cleaned.removed


def _log_numbers(fit: SpanRegT2Fit, quality: Quality) -> None:
    n, settings = quality.numbers, fit.model.settings
    snr = f"{n['median_snr']:.0f}"
    if "median_denoised_snr" in n:
        snr += f" ({n['median_denoised_snr']:.0f} after denoising)"
    logger.info(
        "Fitted %s voxels: mean MWF %.3f, median SNR %s, median flip angle %.1f "
        "degrees; %s suspect.",
        *(f"{n['fitted']:,}", n["mean_mwf"], snr, n["median_angle"]),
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
    fit: SpanRegT2Fit,
    own_snr: float | None,
    artefacts: Artefacts,
    removed: Removed | None,
    mask_ml: float | None,
    mwf_shift: tuple[float, float] | None,
) -> Quality:
    """Return the numbers and the warnings of a fit, and of its denoising."""
    quality = assess(fit, raw_snr=own_snr)
    _log_numbers(fit, quality)
    numbers: dict[str, Any] = quality.numbers | {
        "mask_ml": mask_ml,
        "ghosting": artefacts.ghosting,
        "undershoot": artefacts.undershoot,
        "artefact_notes": artefacts.notes,
    }
    if mwf_shift and any(mwf_shift):
        ends = [max(quality.numbers["mean_mwf"] + shift, 0.0) for shift in mwf_shift]
        numbers["mean_mwf_range"] = ends
        logger.info(
            "Over pulses that fit about as well, the mean MWF is %.3f to %.3f.", *ends
        )
    blurred = [removed.warning] if removed and removed.warning else []
    return quality._replace(numbers=numbers, warnings=quality.warnings + blurred)


def find_interval(
    fit: SpanRegT2Fit, recipe: Recipe
) -> tuple[dict[str, Array], list[str]]:
    """Return the ends of the MWF's interval, if they are asked for, and its doubts."""
    level, engine = recipe.steps.interval, recipe.engine
    if level is None:
        return {}, []
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        ends = fit.mwf_interval(
            level, n_jobs=engine.n_jobs, engine=engine.name, verbose=engine.verbose
        )
    doubts = interval_doubts(fit.model._plan, fit._decays())
    return dict(zip(INTERVAL, ends, strict=True)), list(doubts)
