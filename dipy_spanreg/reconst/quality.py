"""How well a fit went, in numbers and in plain words."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._notices import Notice, code_of
from .._types import Array
from ..denoise.pooling import can_pool
from ..preprocess.echo_noise import early_noise
from .cut_off import cut_off_warnings, share_near, valley_below_peak
from .fit import SpanRegT2Fit, raw_sigma
from .misfit import misfit_warnings, residuals
from .voxels import Flag

_SAMPLE = 20_000  # voxels, for what needs their decays
# The thresholds of the warnings. They are set by judgement, so that the simulated
# brains and the real slice of doc/accuracy.md pass, and the faults of the tests do not.
_LOW_SNR = 60  # Below it, a voxel's error is over half of white matter's MWF.
_LOW_ANGLE = 100.0  # degrees, in the median voxel; a head's B1 gives 120 or more
_USUAL_MWF = 0.002, 0.4  # the mean of a brain, from an infant's to fixed tissue's
_MANY = 0.1  # of the voxels: a flag that every scan has in places
_SOME = 0.05  # of the voxels: a flag that a good scan does not have
_HANDFUL = 0.005  # of the voxels: so few that are not fitted change no mean
_UNMAPPED = 0.02  # of the water, below the myelin window: a sixth of a usual MWF
_PILED_UP = 0.08  # of the water, at the first point of the grid
# A main peak has most of the tissue's water within this factor of its T2. A phantom of
# many vials has none, and nor has a scan in which less than this share is tissue.
_PEAK_WIDTH, _MIN_TISSUE = 1.5, 0.3
# Of that water, near the top of the window. Brains at 3 T have up to 0.04, a main peak
# at 52 ms has 0.10, and one at 48 ms has 0.22, which triples grey matter's MWF.
_MAX_NEAR_CUT_OFF = 0.15
# The typical residual of an echo, in σ and as a share of the largest echo. A real 2-D
# phantom reaches about half of each.
_MAX_MISFIT = 4.0, 0.04
# The main peak's size, T2 and width, CSF and the flip angle take a dimension each.
MIN_RANK = 6


class Quality(NamedTuple):
    """The state of a fit over all its voxels, as `assess` returns it.

    Attributes
    ----------
    numbers : dict
        Counts, means and medians, as the "summary" of spanreg.json has them.
        "median_snr" is the scan's own: the largest echo over the noise of the first
        three. After denoising, "median_denoised_snr" is the
        one that the fit saw. "cut_off_share" is how much the tissue's MWF changes as
        the top of the myelin window moves from 10 % below to 10 % above.
    warnings : list of str
        What the command would warn of.
    spectrum : ndarray, shape (n_t2,)
        The mean distribution.
    residual : ndarray, shape (3, n_echoes)
        The quartiles of (measured − fitted) / σ, with the raw scan's floor and its σ
        of each echo.
    snr : ndarray, shape (n,)
        That of a sample of the voxels.
    """

    numbers: dict[str, Any]
    warnings: list[str]
    spectrum: Array
    residual: Array
    snr: Array


def measured_voxels(fit: SpanRegT2Fit) -> Array:
    """Return the voxels that a mean may take: those that are fitted and not clipped."""
    return (fit.S0 > 0) & (fit.flags & Flag.CLIPPED.value == 0)


def main_peak_warnings(fit: SpanRegT2Fit, quality: Quality) -> list[Notice]:
    """Name a myelin window that clearly takes in the main peak, or a part of it."""
    settings, t2 = fit.model.settings, fit.model.t2_grid
    tissue = np.where(t2 <= settings.free_water_t2, quality.spectrum, 0.0)
    main, top = float(t2[tissue.argmax()]), settings.myelin_window[1]
    peak = tissue[np.abs(np.log(t2 / main)) < np.log(_PEAK_WIDTH)].sum()
    if tissue.sum() < _MIN_TISSUE or peak < tissue.sum() / 2:
        return []
    if main > top and quality.numbers["cut_off_share"] < _MAX_NEAR_CUT_OFF:
        return []
    low = settings.myelin_window[0]
    valley = valley_below_peak(settings, quality.spectrum)
    example = f", such as --myelin_window {low:g} {valley}" if valley else ""
    text = (
        f"The main peak of the spectrum, at {main:.0f} ms, reaches into the myelin "
        f"window, which ends at {top:g} ms. That happens at 7 T and in fixed tissue, "
        "and makes the MWF far too high. Give the whole study a --myelin_window that "
        f"ends in the valley below that peak{example}."
    )
    return [Notice("main_peak_in_window", text)]


def gross_misfit_warnings(quality: Quality) -> list[Notice]:
    """Name a misfit that is far beyond that of any sound scan."""
    worst = float(np.abs(quality.residual[1]).max())
    if worst < max(_MAX_MISFIT[0], _MAX_MISFIT[1] * quality.numbers["median_snr"]):
        return []
    misfits = (x for x in quality.warnings if code_of(x) == "misfit")
    return [Notice("gross_misfit", text) for text in misfits]


def _warnings(
    fit: SpanRegT2Fit, judged: Array, n: dict[str, Any], spectrum: Array
) -> Iterator[str]:
    settings, t2 = fit.model.settings, fit.model.t2_grid
    flags = fit.flags[judged]
    flags = flags * (flags & Flag.CLIPPED.value == 0)  # Those are in no mean.
    share = {flag: np.count_nonzero(flags & flag.value) / flags.size for flag in Flag}
    low = settings.myelin_window[0]
    if (lost := n["voxels"] - n["fitted"]) > _HANDFUL * n["voxels"]:
        yield Notice(
            "unfitted_voxels",
            f"Mask voxels that could not be fitted, and are left at 0: {lost:,}.",
        )
    if clipped := n["flags"]["CLIPPED"]:
        yield Notice(
            "clipped",
            f"{clipped:,} voxels ({clipped / n['voxels']:.0%}) are clipped: their "
            "first echoes were cut off at a ceiling, so their MWF is wrong. They are "
            "flagged, and are in no mean. To keep them, export the scan again with a "
            "lower image scale.",
        )
    denoised = "median_denoised_snr" in n
    snr = n["median_denoised_snr" if denoised else "median_snr"]
    could_pool = not denoised and can_pool(fit.model.echo_times.size, n["fitted"])
    if snr < _LOW_SNR:
        yield Notice(
            "low_snr",
            f"The SNR is low (median {snr:.0f}{' after denoising' * denoised}). A "
            "single voxel's MWF is then mostly noise, and means are biased."
            + (" Consider --denoise pooled." if could_pool else ""),
        )
    if (rank := fit.subspace_rank) and rank < MIN_RANK:
        yield Notice(
            "low_rank",
            f"This subspace reconstruction has only {rank} dimensions: too few to tell "
            "myelin water from the other water and the flip angle, so the MWF is "
            "unreliable. Reconstruct the scan with 8 or more.",
        )
    yield from cut_off_warnings(settings, spectrum)
    if (below := spectrum[t2 < low].sum()) > _UNMAPPED:
        yield Notice(
            "below_window",
            f"{below:.0%} of the water lies below the myelin window, in no map.",
        )
    if spectrum[0] > _PILED_UP:
        yield Notice(
            "grid_edge",
            f"{spectrum[0]:.0%} of the water piles up at the shortest T2 of the grid "
            f"({t2[0]:g} ms). Lower --t2_range, and check the first echo.",
        )
    if share[Flag.POOR_FIT] > _MANY:
        yield Notice(
            "poor_fit",
            f"The fit is poor in {share[Flag.POOR_FIT]:.0%} of the voxels. Check the "
            "echo times, the kernel and any given σ or angle, and look for motion.",
        )
    if share[Flag.ANGLE_AT_LIMIT] > _SOME or n["median_angle"] < _LOW_ANGLE:
        yield Notice(
            "low_angle",
            "The refocusing angle is very low, or at the end of its range (median "
            f"{n['median_angle']:.0f}°). Check that the echoes are in order, and that "
            "none is missing at the start.",
        )
    if share[Flag.PRIOR_REJECTED] > _MANY:
        yield Notice(
            "prior_rejected",
            f"The prior does not explain {share[Flag.PRIOR_REJECTED]:.0%} of the "
            "voxels. It may not suit this tissue or field strength.",
        )
    if share[Flag.BAD_MAP_VALUE] > _SOME:
        yield Notice(
            "bad_map",
            f"A given map is invalid in {share[Flag.BAD_MAP_VALUE]:.0%} of the voxels. "
            "There its value was estimated.",
        )
    if not _USUAL_MWF[0] < n["mean_mwf"] < _USUAL_MWF[1]:
        yield Notice(
            "unusual_mwf",
            f"The mean MWF is {n['mean_mwf']:.3f}, which is unusual for a brain. Check "
            "the echo times, --t2_range and --myelin_window.",
        )


def assess(
    fit: SpanRegT2Fit, *, raw_snr: float | None = None, brain: Array | None = None
) -> Quality:
    """Run the command's quality checks on a fit.

    Parameters
    ----------
    fit : SpanRegT2Fit
        With its decays, so not one from `load_fit`, and with some voxel fitted.
    raw_snr : float, optional
        For denoised data, the scan's own median SNR. By default it comes from the σ
        before denoising, where the fit was given that.
    brain : ndarray of bool, shape (...), optional
        Where a fit holds scalp too. The means, the medians and the checks are then the
        brain's, and only the counts are of all voxels.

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
    measured = measured_voxels(fit)
    if not measured.any():
        raise ValueError(
            "Every voxel of the mask is clipped at a ceiling, so none has a right MWF. "
            "Export the scan again with a lower image scale."
        )
    judged = fit.mask
    if brain is not None and (measured & brain).any():
        measured, judged = measured & brain, judged & brain
    chosen = np.flatnonzero(measured)[:: int(measured.sum()) // _SAMPLE + 1]
    sample = fit[np.unravel_index(chosen, fit.shape)]
    residual, shares = residuals(sample)
    early = float(early_noise(sample._decays().relative_sd[0]))
    snr = sample.snr * sample.sigma / raw_sigma(sample) / early
    numbers = {
        "voxels": int(fit.mask.sum()),
        "fitted": count,
        "flagged": int(np.count_nonzero(flags)),
        "suspect": int(np.count_nonzero(flags & ~np.uint16(Flag.SIGNED_FREE_WATER))),
        "mean_mwf": float(fit.mwf[measured].mean()),
        "median_snr": float(np.median(fit.snr[measured])),
        "median_angle": float(np.median(fit.refocusing_angle[measured])),
        "median_residual": float(np.median(np.sqrt((residual**2).mean(axis=1)))),
        "flags": {f.name: int(np.count_nonzero(flags & f.value)) for f in Flag},
        "snr_counts": fit.snr_counts.tolist(),
    }
    if raw_snr or not np.array_equal(raw_sigma(sample), sample.sigma):
        numbers["median_denoised_snr"] = numbers["median_snr"]
        numbers["median_snr"] = raw_snr or float(np.median(snr))
    else:
        numbers["median_snr"] /= early
    if judged is not fit.mask:
        numbers["brain_voxels"] = int(judged.sum())
    spectrum = sample.t2_distribution.mean(axis=0, dtype=np.float64)
    top = fit.model.settings.myelin_window[1]
    numbers["cut_off_share"] = float(share_near(fit.model.settings, spectrum, top))
    if fit.subspace_rank:
        numbers["subspace_rank"] = fit.subspace_rank
    quartiles = np.percentile(residual, [25, 50, 75], axis=0)
    misfit = misfit_warnings(fit, residual, shares)
    found = [*misfit, *_warnings(fit, judged, numbers, spectrum)]
    return Quality(numbers, found, spectrum, quartiles, sample.snr)
