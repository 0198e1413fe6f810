"""Denoising and fitting one scan."""

import logging
import sys
from typing import Any

import numpy as np

from .. import denoise
from .._types import Array
from ..io.write.record import quiet_model
from ..reconst import SpanRegT2Fit
from .inputs import ScanInputs
from .options import Options

logger = logging.getLogger(__name__)


def _raw_sigma(inputs: ScanInputs, running: dict[str, Any]) -> Array | None:
    """Return each voxel's σ before denoising, from the quickest fit."""
    keywords = inputs.model.settings.keywords()
    keywords.update(method="nnls", prior=None, answer="alpha")
    model = quiet_model(inputs.scan.echo_times, keywords)
    sigma = model.fit(inputs.scan.data, inputs.mask, **running).sigma
    return sigma if sigma.any() else None


def _denoised(inputs: ScanInputs, options: Options) -> Array:
    data, mask, steps = inputs.scan.data, inputs.mask, options.steps
    logger.info("Denoising by %s.", steps.denoise)
    if steps.denoise == "nesma":
        threads = options.engine.n_jobs
        out = denoise.nesma(
            data, mask, threshold=steps.nesma_threshold, num_threads=threads
        )
    else:
        out = denoise.mppca(data, mask)
    np.copyto(out, data, where=~mask[..., None])  # A cut edge would look like ringing.
    return out


def fit_scan(inputs: ScanInputs, options: Options) -> SpanRegT2Fit:
    """Denoise and remove ringing, where asked to, and fit."""
    data, model, engine = inputs.scan.data, inputs.model, options.engine
    running = {
        "refocusing_angle": inputs.angle,
        "n_jobs": engine.n_jobs,
        "engine": engine.name,
        "vox_per_chunk": engine.vox_per_chunk,
        "verbose": logger.isEnabledFor(logging.INFO) and sys.stderr.isatty(),
    }
    sigma, floor = inputs.sigma, None
    if options.steps.denoise or options.steps.gibbs:
        # Both lower the noise that the fit sees, but leave its floor.
        sigma, floor = None, inputs.sigma
        if floor is None and model.settings.corrects_floor():
            floor = _raw_sigma(inputs, running)
    if options.steps.denoise:
        data = _denoised(inputs, options)
    if options.steps.gibbs:
        logger.info("Removing Gibbs ringing.")
        data = denoise.remove_gibbs(data, num_threads=engine.n_jobs)
    return model.fit(
        data,
        inputs.mask,
        sigma=sigma,
        floor_sigma=floor,
        clipped=inputs.scan.clipped,
        **running,
    )
