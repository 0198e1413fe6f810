"""How much a scan suffers from motion and ringing."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from .._notices import Notice
from .._types import Array
from ..relaxometry.bank import epg_bank, projected, single_kernel
from ..relaxometry.kernels import Train, exponential_kernel
from ..relaxometry.noise import noise_floor
from ..relaxometry.prepare import Noise, prepare
from ..relaxometry.pulses import make_pulses
from ..relaxometry.signed import remove_artefact
from ..relaxometry.timing import default_t2_range, spacing_if_skipped, why_not_epg
from .acquisition import Acquisition
from .arrays import decays_at, subsample_indices
from .echo_noise import find_echo_noise
from .sampling import MIN_VOXELS
from .subspace import Subspace, find_subspace
from .survey import Survey

# The ghosting that gets a warning. Still heads, real or simulated, reach 0.015 by their
# ringing. Simulated motion reaches it at 0.15 to 0.25 voxel, and costs 0.02 of MWF.
_MUCH_GHOSTING = 0.025
_SLICES = 16  # that are measured, at most
_HEAD = 0.25  # of the tissue's first echoes: scalp and muscle are brighter than this
_MARGIN = 3  # voxels around the head, where its ringing is strong
_MIN_AIR = 4  # voxels of a line across the head
_MIN_LINES = 10
_MAX_ZEROED = 0.2  # of the air. With more, the scanner has masked it.
_VOXELS = 2000  # that are fitted: a share of 0.1 is then good to 0.007
_UNDERSHOOT = 0.004  # of S0: the negative free water that costs about 0.01 of MWF
_ECHOES = 8, 96  # at least, to show a tail; at most, that are fitted
_T2_POINTS = 40
_T1 = 1000.0  # ms


@dataclass(frozen=True)
class Artefacts:
    """What `measure_artefacts` found. A number is None if the scan cannot show it.

    Attributes
    ----------
    ghosting : float or None
        The RMS signal of ghosts in the air beside the head, over that of the tissue.
        It does not include noise.
    undershoot : float or None
        The share of the voxels whose free water is clearly negative, from ringing or
        motion. Less of it is clear at a lower SNR.
    warnings : tuple of str
        Set if motion is likely to bias the MWF.
    notes : tuple of str
        What could not be measured, and why.
    early_noise : float or None
        The noise SD of the first three echoes over that of the tail: 1 if it is white.
    """

    ghosting: float | None = None
    undershoot: float | None = None
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    early_noise: float | None = None


def _air(early: Array, mask: Array, level: float) -> Array:
    """Return the voxels of a slice that lie well outside the head and its scalp."""
    bright = ndimage.binary_opening(early > _HEAD * level, np.ones((2, 2)))
    # A mask that was made by a threshold also holds thin stripes of ghosts.
    solid = ndimage.binary_opening(mask, np.ones((5, 5)))
    head = ndimage.binary_dilation(bright | solid, np.ones((3, 3)), _MARGIN)
    return ~ndimage.binary_fill_holes(head)


def _clear_median(values: Array) -> float:
    """Return the median less its standard error, so that noise alone gives about 0."""
    return float(np.quantile(values, 0.5 - 0.5 / np.sqrt(values.size)))


def _ghosting(
    data: Array, mask: Array, subspace: Subspace | None
) -> tuple[float | None, str | None]:
    """Return the ghosting, or None and the reason.

    A ghost decays as its tissue does, and noise does not. So the mean square of the
    early echoes less that of the late ones is the ghost's alone, for any coil. Ghosts
    spread along the phase-encode axis: the one whose lines have more of them.
    """
    if mask.ndim > 3 or mask.squeeze().ndim < 2:
        return None, "the data are not an image"
    if mask.ndim == 2:
        data, mask = data[:, :, None], mask[:, :, None]
    across = 2 - int(np.argmin(mask.shape[::-1]))
    data, mask = np.moveaxis(data, across, 0), np.moveaxis(mask, across, 0)
    areas = mask.sum(axis=(1, 2))
    slices = np.flatnonzero(areas >= areas.max() / 2)
    slices = slices[subsample_indices(slices.size, _SLICES)]
    count, mask = max(data.shape[3] // 8, 1), mask[slices]
    with np.errstate(over="ignore", invalid="ignore"):
        early, late = (
            np.square(data[..., echoes][slices], dtype=np.float64).mean(axis=3)
            for echoes in (slice(count), slice(-count, None))
        )
        decaying = early - late
    if subspace:  # Its early echoes have more of the noise, in both channels.
        variances = 2 * subspace.sigma**2 * subspace.echo_variances()
        decaying -= variances[:count].mean() - variances[-count:].mean()
    finite = np.isfinite(decaying)
    if not (mask & finite).any() or not np.median(decaying[mask & finite]) > 0:
        return None, "the tissue shows no decay"
    level = np.sqrt(np.median(early[mask & finite]))
    air = np.array([_air(*x, level) for x in zip(np.sqrt(early), mask, strict=True)])
    if air.any() and np.mean(early[air] == 0) > _MAX_ZEROED:
        return None, "the background is zeroed"
    air &= finite & (early > 0)
    ghosts = []
    for axis in (1, 2):
        sizes, sums = air.sum(axis), np.where(air, decaying, 0.0).sum(axis)
        lines = mask.any(axis) & (sizes >= _MIN_AIR)
        if lines.sum() >= _MIN_LINES:
            # The median leaves out ears, and the ghosts of single vessels.
            ghosts.append(_clear_median(sums[lines] / sizes[lines]))
    if not ghosts:
        return None, "there is too little air beside the head"
    # Ghosts follow the mean energy, also under a bias field.
    tissue = decaying[mask & finite]
    energy = tissue.clip(0, np.percentile(tissue, 99)).mean()
    return float(np.sqrt(max(*ghosts, 0) / energy)), None


def _undershoot(
    data: Array,
    times: Array,
    mask: Array,
    acquisition: Acquisition,
    nominal_angle: float,
    echo_spacing: float | None,
    subspace: Subspace | None,
) -> tuple[float | None, str | None]:
    """Return the share of the voxels that undershoot, or None and the reason."""
    flat, times = np.flatnonzero(mask), times[: _ECHOES[1]]
    rows = decays_at(
        data[..., : times.size], flat[subsample_indices(flat.size, _VOXELS)]
    )
    rows = rows[np.isfinite(rows).all(axis=1) & (rows.max(axis=1) > 0)]
    if len(rows) < MIN_VOXELS or times.size < _ECHOES[0]:
        return None, f"it takes {MIN_VOXELS} voxels and {_ECHOES[0]} echoes"
    t2 = np.geomspace(*default_t2_range(times), _T2_POINTS)
    if why_not_epg(times, echo_spacing):
        bank = single_kernel(exponential_kernel(times, t2))
    else:
        a = acquisition
        pulses = make_pulses(
            a.slice_profile, a.control_angle, nominal_angle, a.flip_angles
        )
        bank = epg_bank(Train(times, t2, _T1, echo_spacing=echo_spacing), pulses)
    unknown, floor = np.zeros(len(rows)), noise_floor(acquisition.n_coils)
    sigma = unknown
    if subspace:
        bank, sigma = projected(bank, subspace.basis), unknown + subspace.sigma
        floor = subspace.floor(acquisition.n_coils)
    noise = Noise(sigma, unknown, rows.min(axis=1) >= 0, floor, True)
    kernel = np.full(len(rows), -1 if bank.angles.size > 1 else 0)
    d = prepare(bank, rows, kernel, noise)
    negative = remove_artefact(bank, t2, rows, kernel, noise, d).negative
    return float(np.mean(negative > _UNDERSHOOT * d.mass)), None


def measure_artefacts(
    data: ArrayLike,
    echo_times: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    acquisition: Acquisition | None = None,
    nominal_angle: float = 180.0,
    echo_spacing: float | None = None,
) -> Artefacts:
    """Measure ghosting and undershoot, on a sample of a scan. Nothing is random.

    Both lower the MWF, so a study can take them as covariates.

    Parameters
    ----------
    data : array_like, shape (x, y, z, n_echoes)
        Before any denoising, and with its background.
    echo_times : array_like, shape (n_echoes,)
        In ms.
    mask : array_like, shape (x, y, z), optional
        Non-zero in the brain. By default, all that stands out from the background.
    acquisition : Acquisition, optional
        The scan's pulses and coils. By default, the plain model.
    nominal_angle : float
        As for `SpanRegT2Model`, in degrees.
    echo_spacing : float, optional
        Likewise, in ms, for a scan that skips echoes.

    Returns
    -------
    Artefacts

    Examples
    --------
    >>> from dipy_spanreg import sims
    >>> scan = sims.textured_brain(n_slices=1, scanner=sims.Scanner(motion=0.3))
    >>> measure_artefacts(scan.data, scan.echo_times, scan.mask).warnings[0][:19]
    'The scan has strong'
    """
    survey = Survey(data, echo_times)
    return survey_artefacts(
        survey, mask, acquisition or Acquisition(), nominal_angle, echo_spacing
    )


def survey_artefacts(
    survey: Survey,
    mask: ArrayLike | None,
    acquisition: Acquisition,
    nominal_angle: float,
    echo_spacing: float | None = None,
) -> Artefacts:
    """Return `measure_artefacts` of a scan that was surveyed."""
    array, times, inside = survey.data, survey.times, survey.enough_tissue(mask)
    subspace = find_subspace(array, inside)
    spacing = spacing_if_skipped(times, echo_spacing)
    ghosting, no_ghosting = _ghosting(array, inside, subspace)
    share, no_share = _undershoot(
        array, times, inside, acquisition, nominal_angle, spacing, subspace
    )
    warnings, notes = [], []
    if ghosting is None:
        notes.append(
            f"Ghosting was not measured, because {no_ghosting}. So this scan could "
            "not be checked for motion."
        )
    elif ghosting > _MUCH_GHOSTING:
        warnings.append(
            Notice(
                "motion",
                f"The scan has strong ghosts, as from motion ({ghosting:.1%} of the "
                "tissue's signal). The MWF is then likely too low, most of all near "
                "CSF. Look at the images, and take the ghosting as a covariate or "
                "leave this scan out.",
            )
        )
    if share is None:
        notes.append(f"Undershoot was not measured, because {no_share}.")
    noise = None if subspace else find_echo_noise(array, inside)
    early = noise.early_noise if noise else None
    return Artefacts(ghosting, share, tuple(warnings), tuple(notes), early)
