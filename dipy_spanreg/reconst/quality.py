"""How well a fit went, in numbers and in plain words."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._types import Array
from .fit import SpanRegT2Fit, floor_lift, given_inputs, raw_sigma
from .voxels import Flag

_SAMPLE = 20_000  # voxels, for what needs their decays
_LOW_SNR = 60
_LOW_ANGLE = 100.0  # degrees
_USUAL_MWF = 0.002, 0.4  # the mean of a brain
# The shares of the voxels that deserve a warning, for common flags and for grave ones.
_MANY, _SOME = 0.1, 0.05
_UNMAPPED, _PILED_UP = 0.02, 0.08  # shares of the water
# The cut-off is on a peak if the spectrum there has this share of its top, or is twice
# the valley after it and has the second share.
_ON_PEAK, _ABOVE_VALLEY = 0.3, 0.02
# The model does not fit if an echo's median residual is this many σ, and this share of
# the largest echo. The zigzag of a good 3-D scan reaches 1.8 σ and 0.5 % in places.
_MISFIT_SIGMAS, _MISFIT_SHARE = 2.5, 0.007


class Quality(NamedTuple):
    """The state of a fit over all its voxels, as `assess` returns it.

    Attributes
    ----------
    numbers : dict
        Counts, means and medians, as the "summary" of spanreg.json has them.
    warnings : list of str
        What the command would warn of.
    spectrum : ndarray, shape (n_t2,)
        The mean distribution.
    residual : ndarray, shape (3, n_echoes)
        The quartiles of (measured − fitted) / σ, with the σ and floor of the raw scan.
    snr : ndarray, shape (n,)
        That of a sample of the voxels.
    """

    numbers: dict[str, Any]
    warnings: list[str]
    spectrum: Array
    residual: Array
    snr: Array


def _cuts_peak(t2: Array, spectrum: Array, cut: float) -> bool:
    """Say whether the spectrum is high at `cut`, or well above the valley after it."""
    height = np.interp(np.log(cut), np.log(t2), spectrum, left=0, right=0)
    main = t2[np.argmax(spectrum[:-1])]
    valley = spectrum[(t2 >= cut) & (t2 <= main)].min(initial=height)
    top = spectrum[:-1].max()
    return bool(
        height > _ON_PEAK * top or height > max(2 * valley, _ABOVE_VALLEY * top)
    )


def _warnings(fit: SpanRegT2Fit, n: dict[str, Any], spectrum: Array) -> Iterator[str]:
    settings, t2 = fit.model.settings, fit.model.t2_grid
    share = {flag: n["flags"][flag.name] / n["voxels"] for flag in Flag}
    low, high = settings.myelin_window
    if lost := n["voxels"] - n["fitted"]:
        yield f"{lost:,} voxels of the mask could not be fitted, and are left at 0."
    if clipped := n["flags"]["CLIPPED"]:
        yield (
            f"{clipped:,} voxels ({share[Flag.CLIPPED]:.0%}) are clipped: their first "
            "echoes were cut off at a ceiling, so their MWF is wrong. They are "
            "flagged. Export the scan again with a lower image scale."
        )
    if n["median_snr"] < _LOW_SNR and share[Flag.CLIPPED] < _MANY:
        yield (
            f"The SNR is low (median {n['median_snr']:.0f}). A single voxel's MWF is "
            "then mostly noise, and means are biased. Consider --denoise pooled."
        )
    if _cuts_peak(t2, spectrum, high):
        yield (
            f"The myelin cut-off at {high:g} ms runs through a peak of the mean "
            "spectrum, so MWF depends strongly on it. Move --myelin_window to a valley."
        )
    if (below := spectrum[t2 < low].sum()) > _UNMAPPED:
        yield f"{below:.0%} of the water lies below the myelin window, in no map."
    if spectrum[0] > _PILED_UP:
        yield (
            f"{spectrum[0]:.0%} of the water piles up at the shortest T2 of the grid "
            f"({t2[0]:g} ms). Lower --t2_range, and check the first echo."
        )
    if share[Flag.POOR_FIT] > _MANY:
        yield (
            f"The fit is poor in {share[Flag.POOR_FIT]:.0%} of the voxels. Check the "
            "echo times, the kernel and any given σ or angle, and look for motion."
        )
    if share[Flag.ANGLE_AT_LIMIT] > _SOME or n["median_angle"] < _LOW_ANGLE:
        yield (
            "The refocusing angle is very low, or at the end of its range (median "
            f"{n['median_angle']:.0f}°). Check that the echoes are in order, and that "
            "none is missing at the start."
        )
    if share[Flag.PRIOR_REJECTED] > _MANY:
        yield (
            f"The prior does not explain {share[Flag.PRIOR_REJECTED]:.0%} of the "
            "voxels. It may not suit this tissue or field strength."
        )
    if share[Flag.BAD_MAP_VALUE] > _SOME:
        yield (
            f"A given map is invalid in {share[Flag.BAD_MAP_VALUE]:.0%} of the voxels. "
            "There its value was estimated."
        )
    if not _USUAL_MWF[0] < n["mean_mwf"] < _USUAL_MWF[1]:
        yield (
            f"The mean MWF is {n['mean_mwf']:.3f}, which is unusual for a brain. Check "
            "the echo times, --t2_range and --myelin_window."
        )


def _likely_cause(fit: SpanRegT2Fit) -> str:
    settings = fit.model.settings
    if fit.model.kernel != "epg":
        return "stimulated echoes, which only --kernel epg models"
    if "refocusing_angle" in given_inputs(fit):
        return "the angle or B1 map that was given. Leave it out"
    if settings.pulses().symmetric:
        return (
            "a slice profile or a control angle, which --slice_profile auto and "
            "--control_angle auto find, or in Python estimate_acquisition; or else "
            "wrong echo times"
        )
    return (
        "a slice profile or control angle that is not this scan's, or wrong echo times"
    )


def _residuals(sample: SpanRegT2Fit) -> tuple[Array, Array]:
    """Return measured minus fitted magnitudes, over σ and over the largest echo."""
    measured, sigma = sample.data, raw_sigma(sample)[:, None]
    residual = measured - sample.predict() - floor_lift(sample)
    return residual / sigma, residual / measured.max(axis=1, keepdims=True)


def _misfit_warnings(
    fit: SpanRegT2Fit, in_sigmas: Array, shares: Array
) -> Iterator[str]:
    """Name a model that does not fit, from the median residual of each echo."""
    excess = np.minimum(abs(in_sigmas) / _MISFIT_SIGMAS, abs(shares) / _MISFIT_SHARE)
    if excess[echo := excess.argmax()] > 1:
        yield (
            f"The model does not fit this scan, so the MWF is likely wrong: at "
            f"{fit.model.echo_times[echo]:g} ms the typical voxel is off by "
            f"{abs(in_sigmas[echo]):.1f} σ, or {abs(shares[echo]):.1%} of its signal. "
            f"The likely cause is {_likely_cause(fit)}."
        )


def assess(fit: SpanRegT2Fit) -> Quality:
    """Run the command's quality checks on a fit.

    Parameters
    ----------
    fit : SpanRegT2Fit
        With its decays, so not one from `load_fit`, and with some voxel fitted.

    Returns
    -------
    Quality

    Examples
    --------
    >>> from dipy_spanreg import SpanRegT2Model, sims
    >>> scan = sims.brain_phantom((14, 16, 3), snr=30)
    >>> fit = SpanRegT2Model(scan.echo_times).fit(scan.data, scan.mask)
    >>> assess(fit).warnings[0][:14]
    'The SNR is low'
    """
    fit = fit if fit.shape else fit[None]
    fitted, flags = fit.S0 > 0, fit.flags
    count = int(fitted.sum())
    if not count:
        raise ValueError(
            "No voxel of the mask has a decay to fit: all are empty or not finite. "
            "Check the mask and the scan."
        )
    chosen = np.flatnonzero(fitted)[:: count // _SAMPLE + 1]
    sample = fit[np.unravel_index(chosen, fit.shape)]
    unclipped = sample.flags & Flag.CLIPPED.value == 0
    residual, shares = _residuals(sample[unclipped] if unclipped.any() else sample)
    numbers = {
        "voxels": int(fit.mask.sum()),
        "fitted": count,
        "flagged": int(np.count_nonzero(flags)),
        "mean_mwf": float(fit.mwf[fitted].mean()),
        "median_snr": float(np.median(fit.snr[fitted])),
        "median_angle": float(np.median(fit.refocusing_angle[fitted])),
        "median_residual": float(np.median(np.sqrt((residual**2).mean(axis=1)))),
        "flags": {f.name: int(np.count_nonzero(flags & f.value)) for f in Flag},
        "snr_counts": fit.snr_counts.tolist(),
    }
    spectrum = sample.t2_distribution.mean(axis=0, dtype=np.float64)
    quartiles = np.percentile(residual, [25, 50, 75], axis=0)
    misfit = _misfit_warnings(fit, quartiles[1], np.median(shares, axis=0))
    found = [*misfit, *_warnings(fit, numbers, spectrum)]
    return Quality(numbers, found, spectrum, quartiles, sample.snr)
