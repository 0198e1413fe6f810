"""A sample of a scan's brain tissue, without scalp, fluid or clipped voxels."""

import contextlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import distance_transform_edt, find_objects

from .._types import Array
from .arrays import decays_at, subsample_indices
from .averaging import mean_decays, surroundings
from .bright_core import bright_core
from .echo_noise import EchoNoise, find_echo_noise
from .morphology import from_blocks
from .survey import Survey

MIN_VOXELS = 80  # Fewer cannot tell pulses apart.
SINGLE_DECAYS = 1000  # that are kept: their median misfit is then good to 1 %
_CANDIDATES = 40_000  # voxels
_PLENTY = 1000  # voxels, below which none is given up for lying near the surface
_OUTER_SHARE = 0.1  # of a mask: its rim, with the skull's fat and the large veins
_COARSE_GRID = 96  # voxels along an axis, at most, for the brain and its surface
_HEAD_LENGTH = 200.0  # mm. It sets the voxel size, so that any animal's head will do.
_MIN_BRAIN = 0.25  # of a mask. A smaller part is one vial of several, and no brain.
_TISSUE_T2 = 25.0, 400.0  # ms, of one exponential
_MUSCLE_T2 = 45.0  # ms: muscle has about 30, and living brain 60 or more


@dataclass(frozen=True, eq=False)
class ScanSample:
    """What `sample_scan` keeps of a scan: under a megabyte.

    Attributes
    ----------
    echo_times : ndarray, shape (n_echoes,)
        In ms.
    decays : ndarray, shape (n_voxels, n_echoes)
        Single voxels of tissue, from one side of the scan to the other.
    surroundings : ndarray, shape (n_voxels, n_echoes)
        The summed decay around each. A list of voxels has none.
    means : ndarray, shape (n_means, n_echoes)
        Means of like voxels. A list of voxels, or a small image, has none.
    floor_sigma : ndarray, shape (n_means,)
        The noise SD of the voxels in each mean.
    mean_sizes : ndarray, shape (n_means,)
        The number of those voxels.
    noise : object
        The covariance of the noise over the echoes.
    n_coils : int
        As the background shows it.
    coil_doubt : str or None
        Why the background cannot show it.
    """

    echo_times: Array
    decays: Array
    surroundings: Array
    means: Array
    floor_sigma: Array
    mean_sizes: Array
    noise: EchoNoise
    n_coils: int
    coil_doubt: str | None


def _coarse_steps(shape: tuple[int, ...]) -> list[int]:
    return [-(-n // _COARSE_GRID) for n in shape]


def _without_scalp(survey: Survey, mask: Array) -> Array:
    """Return the brain within a mask, or all of it where no brain is found."""
    if mask.ndim > 3 or mask.squeeze().ndim < 2 or mask.sum() < _PLENTY:
        return mask
    volume = mask.reshape(*mask.shape, *[1] * (3 - mask.ndim))
    steps = _coarse_steps(volume.shape)
    coarse = tuple(slice(None, None, step) for step in steps)
    (box,) = find_objects(volume.astype(np.int8))
    size = _HEAD_LENGTH / max(x.stop - x.start for x in box)
    images = (survey.data if mask.ndim == 3 else survey.data[:, :, None])[coarse]
    small = Survey(images, survey.times)
    small.coils = survey.coils
    brain = None
    with contextlib.suppress(ValueError):  # The coarse grid may hold no signal.
        brain = bright_core(small, size * np.array(steps))
    if brain is None:
        return mask
    brain = from_blocks(brain, np.array(steps), volume.shape).reshape(mask.shape) & mask
    return brain if brain.sum() >= _MIN_BRAIN * mask.sum() else mask


def _depth(mask: Array, flat: Array) -> Array:
    """Return roughly how far some voxels lie inside a mask, along its long axes."""
    mask = mask.squeeze()
    steps = _coarse_steps(mask.shape)
    coarse = mask[tuple(slice(None, None, step) for step in steps)]
    # The image's edge is not a surface, so all slices of a slab are equally deep.
    depth = distance_transform_edt(coarse, steps) if not coarse.all() else 0.0 * coarse
    where = np.unravel_index(flat, mask.shape)
    return depth[tuple(i // step for i, step in zip(where, steps, strict=True))]


def _apparent_t2(rows: Array, times: Array) -> Array:
    """Return the T2 (ms) of the fall from a train's first quarter to its second."""
    n = max(times.size // 4, 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        fall = np.log(rows[:, :n].sum(axis=1) / rows[:, n : 2 * n].sum(axis=1))
        return (times[n : 2 * n].mean() - times[:n].mean()) / fall


def tissue_voxels(survey: Survey, mask: Array) -> tuple[Array, Array, Array]:
    """Return where the brain is usable, and the flat indices and decays of a sample."""
    data, times = survey.data, survey.times
    mask = _without_scalp(survey, mask)
    usable = mask & ~survey.clipped
    flat = np.flatnonzero(usable)
    flat = flat[subsample_indices(flat.size, _CANDIDATES)]
    rows = decays_at(data, flat).astype(np.float64)
    keep = np.isfinite(rows).all(axis=1) & (rows[:, :2].min(axis=1) > 0)
    t2 = _apparent_t2(rows, times)
    tissue = keep & (t2 > _TISSUE_T2[0]) & (t2 < _TISSUE_T2[1])
    if tissue.sum() >= MIN_VOXELS:
        keep = tissue
    no_muscle = keep & (t2 > _MUSCLE_T2)
    if no_muscle.sum() >= max(_PLENTY, _MIN_BRAIN * keep.sum()):
        keep = no_muscle
    if keep.sum() >= _PLENTY and mask.squeeze().ndim > 1:
        depth = _depth(mask, flat)
        inner = keep & (depth > np.quantile(depth[keep], _OUTER_SHARE))
        if inner.sum() >= _PLENTY // 4:
            keep = inner
    return usable, flat[keep], rows[keep]


def sample_scan(
    data: ArrayLike, echo_times: ArrayLike, mask: ArrayLike | None = None
) -> ScanSample:
    """Reduce a scan to what `study_acquisition` needs. Nothing is random.

    Parameters
    ----------
    data, echo_times, mask
        As for `estimate_acquisition`.

    Returns
    -------
    ScanSample
    """
    return sample_survey(Survey(data, echo_times), mask)


def sample_survey(survey: Survey, mask: ArrayLike | None) -> ScanSample:
    """Return `sample_scan` of a scan that was surveyed."""
    usable, flat, rows = tissue_voxels(survey, survey.enough_tissue(mask))
    around = surroundings(survey.data, usable, flat)
    noise = find_echo_noise(survey.data, usable) or EchoNoise.white(survey.times.size)
    means, floor_sigma, sizes = mean_decays(rows, around, noise.whitening())
    return ScanSample(
        survey.times,
        rows[subsample_indices(len(rows), SINGLE_DECAYS)],
        around[subsample_indices(len(around), SINGLE_DECAYS)],
        means,
        floor_sigma,
        sizes,
        noise,
        *survey.coils,
    )
