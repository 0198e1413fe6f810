"""How well a fit went, in numbers and in plain words."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._types import Array
from .fit import SpanRegT2Fit
from .voxels import Flag

_SAMPLE = 20_000  # voxels, for what needs their decays
_LOW_SNR = 60


class Quality(NamedTuple):
    """The state of a fit over all its voxels."""

    numbers: dict[str, Any]  # as they are saved in spanreg.json
    warnings: list[str]
    spectrum: Array  # the mean distribution, (n_t2,)
    residual: Array  # quartiles of (data − fit) / σ, (3, n_echoes)


def _cuts_peak(t2: Array, spectrum: Array, cut: float) -> bool:
    """Say whether the spectrum is high at `cut`, or well above the valley after it."""
    height = np.interp(np.log(cut), np.log(t2), spectrum, left=0, right=0)
    main = t2[np.argmax(spectrum * (t2 < t2[-1]))]
    valley = spectrum[(t2 >= cut) & (t2 <= main)].min(initial=height)
    top = spectrum[:-1].max()
    return bool(height > 0.3 * top or height > max(2 * valley, 0.02 * top))


def _warnings(fit: SpanRegT2Fit, n: dict[str, Any], spectrum: Array) -> Iterator[str]:
    settings, t2 = fit.model.settings, fit.model.t2_grid
    share = {flag: n["flags"][flag.name] / n["voxels"] for flag in Flag}
    low, high = settings.myelin_window
    if lost := n["voxels"] - n["fitted"]:
        yield f"{lost:,} voxels of the mask could not be fitted, and are left at 0."
    if n["median_snr"] < _LOW_SNR:
        yield (
            f"The SNR is low (median {n['median_snr']:.0f}). A single voxel's MWF is "
            "then mostly noise, and means are biased. Consider --denoise."
        )
    if settings.method == "spanreg" and n["snr_counts"][-1] > 0.5 * n["fitted"]:
        yield (
            f"Most voxels are above the top SNR bin ({settings.snr_range[1]:g}), so "
            "they are smoothed more than they need, which lowers MWF. Raise "
            "--snr_range."
        )
    if _cuts_peak(t2, spectrum, high):
        yield (
            f"The myelin cut-off at {high:g} ms runs through a peak of the mean "
            "spectrum, so MWF depends strongly on it. Move --myelin_window to a valley."
        )
    if (below := spectrum[t2 < low].sum()) > 0.02:
        yield f"{below:.0%} of the water lies below the myelin window, in no map."
    if spectrum[0] > 0.08:
        yield (
            f"{spectrum[0]:.0%} of the water piles up at the shortest T2 of the grid "
            f"({t2[0]:g} ms). Lower --t2_range, and check the first echo."
        )
    if share[Flag.POOR_FIT] > 0.1:
        yield (
            f"The fit is poor in {share[Flag.POOR_FIT]:.0%} of the voxels. Check the "
            "echo times, the kernel and any given σ or angle, and look for motion."
        )
    if share[Flag.ANGLE_AT_LIMIT] > 0.05 or n["median_angle"] < 100:
        yield (
            f"The refocusing angle is very low (median {n['median_angle']:.0f}°). "
            "Check that the echoes are in order, and that none is missing at the start."
        )
    if share[Flag.PRIOR_REJECTED] > 0.1:
        yield (
            f"The prior does not explain {share[Flag.PRIOR_REJECTED]:.0%} of the "
            "voxels. It may not suit this tissue or field strength."
        )
    if share[Flag.BAD_MAP_VALUE] > 0.05:
        yield (
            f"A given map is invalid in {share[Flag.BAD_MAP_VALUE]:.0%} of the voxels. "
            "There its value was estimated."
        )
    if not 0.002 < n["mean_mwf"] < 0.4:
        yield (
            f"The mean MWF is {n['mean_mwf']:.3f}, which is unusual for a brain. Check "
            "the echo times, --t2_range and --myelin_window."
        )


def assess(fit: SpanRegT2Fit) -> Quality:
    """Summarise a fit that has its decays. Refuse one in which no voxel was fitted."""
    fitted, flags = fit.S0 > 0, fit.flags
    count = int(fitted.sum())
    if not count:
        raise ValueError(
            "No voxel of the mask has a decay to fit: all are empty or not finite. "
            "Check the mask and the scan."
        )
    chosen = np.flatnonzero(fitted)[:: count // _SAMPLE + 1]
    sample = fit[np.unravel_index(chosen, fit.shape)]
    residual = (sample.data - sample.predict()) / sample.sigma[:, None]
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
    return Quality(
        numbers, list(_warnings(fit, numbers, spectrum)), spectrum, quartiles
    )
