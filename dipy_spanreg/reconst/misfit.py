"""Whether the model fits a scan at all, from the residual of its typical voxel."""

import warnings
from collections.abc import Iterator

import numpy as np

from .._notices import Notice
from .._types import Array
from ..preprocess.arrays import subsample_indices
from ..relaxometry.kernels import is_epg
from .fit import SpanRegT2Fit, floor_lift, given_inputs, raw_sigma
from .protocol import ProtocolWarning
from .voxels import Flag

# The model does not fit if an echo's median residual exceeds both of these. The
# odd-even oscillation of a good 3-D brain scan reaches 1.8 σ and 0.5 % in places.
_MISFIT_SIGMAS = 2.5
_MISFIT_SHARE = 0.007  # of the largest echo
# A noisy scan hides a misfit. So it also counts above both of these, which a 2-D scan
# reaches down to an SNR of 30, and no simulated 3-D scan at any SNR.
_GROSS_SIGMAS = 1.0
_GROSS_SHARE = 0.02
_SAMPLE = 500  # voxels: their median residual is then good to 0.06 σ
_MIN_VOXELS = 50  # Fewer are a region or a vessel, and say little of the scan.


def _likely_cause(fit: SpanRegT2Fit) -> str:
    settings = fit.model.settings
    if not is_epg(fit.model.kernel):
        return "stimulated echoes, which only --kernel epg models"
    if "refocusing_angle" in given_inputs(fit):
        return "the angle or B1 map that was given. Leave it out"
    if settings.pulses().symmetric:
        return (
            "a slice profile or reduced flip angles that the model lacks, a missing "
            "first echo, or wrong echo times. The manual's page on the acquisition "
            "says how to find and give the pulses"
        )
    return (
        "a slice profile or flip angles that are not this scan's, or wrong echo times. "
        "Check the times, and give your pulses if you know them"
    )


def residuals(sample: SpanRegT2Fit) -> tuple[Array, Array]:
    """Return measured minus fitted magnitudes, over σ and over the largest echo."""
    unclipped = sample.flags & Flag.CLIPPED.value == 0
    sample = sample[unclipped] if unclipped.any() else sample
    measured = sample.data
    sigma = raw_sigma(sample)[:, None] * sample._decays().relative_sd
    residual = measured - sample.predict() - floor_lift(sample)
    return residual / sigma, residual / measured.max(axis=1, keepdims=True)


def misfit_warnings(
    fit: SpanRegT2Fit, in_sigmas: Array, shares: Array
) -> Iterator[str]:
    """Name a model that does not fit, from the median residual of each echo."""
    # The largest of many echoes' medians reaches about this by noise alone.
    chance = 1.5 * np.sqrt(2 * np.log(2 * in_sigmas.shape[1]) / len(in_sigmas))
    in_sigmas, shares = np.median(in_sigmas, axis=0), np.median(shares, axis=0)
    excess = np.minimum(abs(in_sigmas) / _MISFIT_SIGMAS, abs(shares) / _MISFIT_SHARE)
    gross = np.minimum(abs(in_sigmas) / _GROSS_SIGMAS, abs(shares) / _GROSS_SHARE)
    excess = np.where(abs(in_sigmas) > chance, np.maximum(excess, gross), 0.0)
    if excess[echo := excess.argmax()] > 1:
        yield Notice(
            "misfit",
            f"The model does not fit this scan, so the MWF is likely wrong: at "
            f"{fit.model.echo_times[echo]:g} ms the typical voxel is off by "
            f"{abs(in_sigmas[echo]):.1f} σ, or {abs(shares[echo]):.1%} of its signal. "
            f"The likely cause is {_likely_cause(fit)}.",
        )


def warn_of_misfit(fit: SpanRegT2Fit) -> None:
    """Warn the caller of `SpanRegT2Model.fit` once, from a small sample."""
    fitted = np.flatnonzero(fit._results.s0 > 0)
    if fitted.size >= _MIN_VOXELS:
        sample = fit._rows(fitted[subsample_indices(fitted.size, _SAMPLE)])
        for text in misfit_warnings(fit, *residuals(sample)):
            warnings.warn(text, ProtocolWarning, stacklevel=3)
