"""Denoising and fitting one scan."""

import logging
import warnings
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import denoise
from .._types import Array
from ..denoise.volumes import is_signed
from ..io.record import Record
from ..io.reopen.fit import quiet_model, read_results
from ..preprocess.arrays import decays_at, spread
from ..reconst import ProtocolWarning, SpanRegT2Fit, SpanRegT2Model
from ..reconst.reopened import with_decays
from .compile_ahead import wait_for_compiler
from .console import shows_progress
from .inputs import ScanInputs
from .options import Options

logger = logging.getLogger(__name__)
_SNR_SAMPLE = 2000  # voxels, which give the median to 1 %


def _quickest_model(inputs: ScanInputs) -> SpanRegT2Model:
    keywords = inputs.model.settings.keywords()
    keywords.update(method="nnls", prior=None, answer="alpha")
    return quiet_model(inputs.scan.echo_times, keywords)


def _raw_sigma(inputs: ScanInputs, running: dict[str, Any]) -> Array | None:
    """Return each voxel's σ before denoising."""
    logger.info("Measuring the noise by a quick fit, before denoising.")
    model, data = _quickest_model(inputs), inputs.scan.data
    with warnings.catch_warnings(action="ignore", category=ProtocolWarning):
        sigma = model.fit(data, inputs.mask, keep_distribution=False, **running).sigma
    return sigma if sigma.any() else None


def raw_snr(inputs: ScanInputs) -> float:
    """Return the median SNR that a fit without denoising would show."""
    flat = np.flatnonzero(inputs.mask)
    flat = flat[spread(flat.size, _SNR_SAMPLE)]
    sigma = np.ravel(inputs.sigma)[flat] if np.ndim(inputs.sigma) else inputs.sigma
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        snr = (
            _quickest_model(inputs)
            .fit(decays_at(inputs.scan.data, flat), sigma=sigma)
            .snr
        )
    return float(np.median(snr[snr > 0])) if snr.any() else 0.0


def _denoised(inputs: ScanInputs, options: Options) -> Array:
    data, mask, steps = inputs.scan.data, inputs.mask, options.steps
    logger.info("Denoising: %s.", steps.denoise)
    threads, verbose = options.engine.n_jobs, shows_progress()
    if steps.denoise == "pooled":
        return denoise.pooled(data, mask, num_threads=threads, verbose=verbose)
    if steps.denoise == "nesma":
        return denoise.nesma(
            data,
            mask,
            threshold=steps.nesma_threshold,
            num_threads=threads,
            verbose=verbose,
        )
    return denoise.mppca(data, mask, verbose=verbose)


def _without_ringing(data: Array, inputs: ScanInputs, threads: int | None) -> Array:
    logger.info("Removing Gibbs ringing.")
    remove = partial(
        denoise.remove_gibbs, num_threads=threads, verbose=shows_progress()
    )
    if data is inputs.scan.data:
        return remove(data)
    # The edge of the mask would look like ringing.
    np.copyto(data, inputs.scan.data, where=~inputs.mask[..., None])
    np.copyto(data, remove(data))
    return data


class Cleaned(NamedTuple):
    """The decays that are fitted, with their σ and that of their noise floor."""

    data: Array
    sigma: Any
    floor_sigma: Any
    removed: denoise.Removed | None


def _running(inputs: ScanInputs, options: Options) -> dict[str, Any]:
    return {
        "refocusing_angle": inputs.angle,
        "n_jobs": options.engine.n_jobs,
        "engine": options.engine.name,
        "vox_per_chunk": options.engine.vox_per_chunk,
        "verbose": shows_progress(),
    }


def clean_scan(inputs: ScanInputs, options: Options) -> Cleaned:
    """Denoise and remove ringing, where asked to."""
    data, steps = inputs.scan.data, options.steps
    sigma, floor, removed = inputs.sigma, None, None
    if steps.denoise or steps.gibbs:
        # Both lower the noise that the fit sees, but leave its floor.
        sigma, floor = None, inputs.sigma
        wanted = inputs.model.settings.corrects_floor() and steps.denoise != "pooled"
        if floor is None and wanted and not is_signed(data, inputs.mask):
            floor = _raw_sigma(inputs, _running(inputs, options))
    if steps.denoise:
        data = _denoised(inputs, options)
        removed = denoise.removed(inputs.scan.data, data, inputs.mask)
    if steps.gibbs:
        data = _without_ringing(data, inputs, options.engine.n_jobs)
    return Cleaned(data, sigma, floor, removed)


def fit_scan(inputs: ScanInputs, cleaned: Cleaned, options: Options) -> SpanRegT2Fit:
    """Fit the decays. A misfit is left to the quality checks, which record it."""
    steps = options.steps
    wait_for_compiler(will_draw=options.report)
    with warnings.catch_warnings(action="ignore", category=ProtocolWarning):
        return inputs.model.fit(
            cleaned.data,
            inputs.mask,
            sigma=cleaned.sigma,
            floor_sigma=cleaned.floor_sigma,
            clipped=inputs.scan.clipped,
            keep_distribution=steps.save_predicted or not steps.no_distribution,
            **_running(inputs, options),
        )


def reopen_fit(
    path: Path, record: Record, inputs: ScanInputs, options: Options
) -> tuple[SpanRegT2Fit, denoise.Removed | None]:
    """Return a finished fit with its decays, which are denoised again if they were."""
    inputs.model, inputs.mask, results = read_results(path, record)
    cleaned = clean_scan(inputs, options)
    fit = with_decays(
        inputs.model,
        inputs.mask,
        results,
        cleaned.data,
        sigma=cleaned.sigma,
        floor_sigma=cleaned.floor_sigma,
        refocusing_angle=inputs.angle,
        engine=options.engine,
    )
    return fit, cleaned.removed
