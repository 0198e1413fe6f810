"""A denoiser for echo trains, which learns from the scan alone.

1. Decays are whitened by the scan's noise covariance over the echoes. They are then
   projected on the leading principal components of the scan and of what a disease can
   change in it. The next few hold noise alone, with its spatial correlation, and give
   its local σ. The extra noise of the early echoes gets a map of its own.
2. Each component is split into four spatial bands. A voxel is then one vector of all
   bands of all components, scaled so that its noise is white.
3. A mixture of Gaussians is learnt from these vectors, and each voxel gets the Wiener
   filter of its classes. So edges in the strong components guide the weak ones.
4. Lesions are too rare to be learnt. So each mixture component gets variants with a
   ball of lost or gained myelin water: a small, strong one, and a wide, faint one.
5. What the filters removed should be noise, whose local mean is near 0. That mean is
   given back, so a wide change of any kind stays.
"""

import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Literal, NamedTuple, overload

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from .._notices import Notice
from .._threads import usable_cores
from .._types import Array
from ..preprocess.arrays import (
    decays_at,
    fortran_order,
    storage_order,
    subsample_indices,
)
from ..preprocess.echo_noise import EchoNoise, find_echo_noise
from ..preprocess.subspace import Subspace, find_subspace
from ..preprocess.typical import TypicalDecay, typical_fast_decay
from .bands import WIDTHS, Smoother, axis_scales
from .components import principal_axes
from .denoised import DenoisedScan
from .mixture import ITERATIONS, Gaussian, expected_noise, learn_mixture
from .noise_maps import band_noise, early_noise_map, local_variance
from .volumes import as_volumes, is_signed

# The constants were chosen on simulated brains and on one real slice, for the lowest
# MWF error that keeps three quarters of a small lesion's contrast, and four fifths of a
# wide, faint loss.
_SIGNAL = 10  # principal components that are kept
_NOISE = 8  # further components, which give σ
_STRONG = 3  # components, which carry the anatomy and pass almost whole
# With less than these, the filters cannot be learnt, and pooling refuses.
MIN_ECHOES = 8
_MIN_VOXELS = 200
_SAMPLE = 30_000  # voxels that the filters are learnt from
_CHUNK = 4096  # voxels
_STEPS = 5 + ITERATIONS  # that are spread over threads, and counted in the progress bar
_CLASSES = 3, 12  # the range of the number of components of the mixture
_PER_CLASS = 1000  # voxels
_TOO_BRIGHT = 10.0  # times the 99th percentile: such a voxel is left as it is
_OUTLIER_SIGMAS = (
    4.0  # σ: the RMS of what the components miss, beyond which a decay is left alone
)
_RADII = 1.0, 1.5, 2.0  # of a lesion, in voxels
_T2_RATIOS = 3.6, 5.0  # the main T2 over that of myelin water
_LESION_SD = 0.15  # of a lesion's change in MWF
# Odds far above the truth keep its contrast, at little cost in noise.
_LESION_ODDS = 0.2
# The lesion probability is spread to neighbours over this width, and with this gain.
_RIM_WIDTH = 0.7  # voxels
_RIM_GAIN = 3.0
_FAINT_RADII = 2.0, 3.0  # of a faint change, in voxels
_FAINT_SD = 0.025  # of its MWF
# One voxel says little of a faint change, so the log odds are averaged over this width,
_FAINT_WIDTH = 1.4  # voxels
_MAX_EVIDENCE = 3.0  # each within this limit.
_FAINT_FROM, _FAINT_SLOPE = -0.6, 10.0  # The mean becomes a probability about here.
_FAINT_RIM_WIDTH = 1.0  # voxels
_GIVEN_BACK_WIDTH = 2.8  # voxels
# The σ of a pooled decay is this share of the noise left in its weak components,
_FIT_SHARE = 0.75
BEST_SNR = 2200.0  # up to the SNR where a real scan's other errors dominate.

_SUBSPACE_LOST = Notice(
    "subspace_lost",
    "This scan is a subspace reconstruction, which a plain array and its σ cannot tell "
    "the fit. That biases the MWF. Leave return_sigma out, and fit the result as it "
    "is.",
)
_Each = Callable[[Callable, Iterable], list]  # a map, over threads


class _Components(NamedTuple):
    """The voxels that are pooled, in the scan's principal components."""

    mask: Array
    unit: float  # of `signal` and `sigma`, in the units of the data
    projection: Array  # from echoes to components, (n_echoes, K)
    basis: Array  # from components to echoes, (n_echoes, K)
    signal: Array  # (K, V)
    sigma: Array  # the local noise SD of the tail, (V,)
    early: Array  # the local variance of the extra noise, over its typical one, (V,)
    noise: EchoNoise
    smoother: Smoother
    band_noise: Array  # the covariance of the bands of noise of σ = 1, (4, 4)
    rest_noise: float  # the variance of its smooth rest
    typical: TypicalDecay
    snr: float
    n_noisy: int  # the leading components that have noise: all, but for a subspace

    def gains(self, rows: Array | slice, components: slice = slice(None)) -> Array:
        """Return the noise SD of components over `sigma`, shape (K, V) or (K, 1)."""
        thermal = (self.projection[:, components] ** 2).sum(0, np.float32)[:, None]
        if self.noise.is_white:
            return np.ones_like(thermal)
        return np.sqrt(thermal + (1 - thermal) * self.early[rows])


def kept_components(n_echoes: int) -> int:
    """Return the rank of the result. Three components at least are left to give σ."""
    return min(_SIGNAL, n_echoes - 3)


def _min_voxels(n_echoes: int) -> int:
    return max(_MIN_VOXELS, 2 * n_echoes)


def can_pool(n_echoes: int, n_voxels: int) -> bool:
    """Say whether a scan is large enough to learn the filters from."""
    return n_echoes >= MIN_ECHOES and n_voxels >= _min_voxels(n_echoes)


def _chunks(count: int) -> list[slice]:
    return [slice(start, start + _CHUNK) for start in range(0, count, _CHUNK)]


def _noise_components(n_echoes: int, subspace: Subspace | None) -> slice:
    """Return those that give σ: the first that are not kept, or a subspace's last."""
    k = kept_components(n_echoes)
    if subspace is None:
        return slice(k, min(k + _NOISE, n_echoes))
    stop = min(subspace.rank, k + _NOISE)
    return slice(min(k, stop - max(stop // 4, 1)), stop)


def _components(
    data: Array, usable: Array, subspace: Subspace | None, each: _Each
) -> _Components:
    flat, m = np.flatnonzero(usable), data.shape[3]
    sample = decays_at(data, flat[subsample_indices(flat.size, _SAMPLE)]).astype(
        np.float64
    )
    typical, scale = typical_fast_decay(sample), np.abs(sample).max()
    k, noisy = kept_components(m), _noise_components(m, subspace)
    count = max(k, noisy.stop)
    noise = (None if subspace else find_echo_noise(data, usable)) or EchoNoise.white(m)
    whitening = noise.whitening()
    axes = principal_axes(sample, k, typical, whitening, subspace)
    projection = np.hstack([whitening @ axes, noise.directions])
    values = np.empty((count, flat.size), np.float32)
    probes = np.empty((noise.directions.shape[1], flat.size), np.float32)
    missed = np.empty(flat.size, np.float32)

    order = storage_order(data, usable)

    def project(chunk: slice) -> None:
        rows = order[chunk]
        along = decays_at(data, flat[rows]) / scale @ projection
        values[:, rows], probes[:, rows] = along[:, :count].T, along[:, m:].T
        missed[rows] = (along[:, k:m] ** 2).mean(axis=1)

    each(project, _chunks(flat.size))
    smoother, pure = Smoother(usable, axis_scales(usable, values[1])), values[noisy]
    energy = np.einsum("kv,kv->v", pure, pure) / len(pure) + 1e-14
    variance = local_variance(smoother, energy)
    if subspace:  # Its last components show how the noise varies, but not its size.
        gain = float(subspace.sigma / scale / np.sqrt(np.median(variance)))
        pure, variance = gain * pure, gain**2 * variance
    early = early_noise_map(smoother, noise, probes, pure, variance)
    usual = missed < _OUTLIER_SIGMAS**2 * variance
    mask = usable.copy()
    mask[usable] = usual
    smoother, sigma = Smoother(mask, smoother.scales), np.sqrt(variance[usual])
    snr = np.median(sample[:, :2].max(axis=1)) / scale / np.median(sigma)
    return _Components(
        mask,
        float(scale),
        projection[:, :k],
        scale * np.linalg.solve(whitening, axes[:, :k]),
        values[:k].compress(usual, axis=1),
        sigma,
        early[usual],
        noise,
        smoother,
        *band_noise(smoother, (row[usual] for row in pure), sigma, each),
        typical,
        float(snr),
        min(k, noisy.stop),
    )


def _ball_bands(scales: Array, radii: tuple[float, ...]) -> Array:
    """Return the second moments of the bands inside balls of height 1."""
    width = 2 * int(max(radii) * 3.5) + 1
    box = np.ones([width if scale > 0 else 1 for scale in scales], bool)
    offsets = np.argwhere(box) - np.array(box.shape) // 2
    distance = np.linalg.norm(offsets / np.maximum(scales, 1e-9), axis=1)
    smoother = Smoother(box, scales)
    inside, bands = [], np.empty((distance.size, len(WIDTHS)))
    for radius in radii:
        smoother.split((distance <= radius).astype(float), bands)
        inside.append(bands[distance <= radius])
    rows = np.vstack(inside)
    return rows.T @ rows / len(rows)


def _ball_covariances(
    c: _Components, whiten: Array, radii: tuple[float, ...], sd: float
) -> list[Array]:
    """Return what balls with this SD of MWF add to a class, for each myelin T2."""
    across = whiten @ _ball_bands(c.smoother.scales, radii) @ whiten.T
    axes = (
        c.projection.T
        / np.median(c.gains(subsample_indices(c.sigma.size, _SAMPLE)), 1)[:, None]
    )
    changes = [sd * c.snr * axes @ c.typical.exchanged(x) for x in _T2_RATIOS]
    return [np.kron(np.outer(x, x), across) for x in changes]


def _variants(
    c: _Components, classes: list[Gaussian], whiten: Array
) -> tuple[list[Gaussian], list[Gaussian]]:
    """Return the classes with a small lesion in them, and those with a faint change."""
    lesions = _ball_covariances(c, whiten, _RADII, _LESION_SD)
    faint = np.mean(_ball_covariances(c, whiten, _FAINT_RADII, _FAINT_SD), axis=0)
    return (
        [each.widened(x, _LESION_ODDS) for x in lesions for each in classes],
        [each.widened(faint, 1.0) for each in classes],
    )


def _with_rim(smoother: Smoother, probability: Array, width: float) -> Array:
    nearby = np.minimum(_RIM_GAIN * smoother.mean(probability, width), 1.0)
    return np.maximum(probability, nearby)


def _faint_probability(smoother: Smoother, log_odds: Array) -> Array:
    limited = np.clip(log_odds, -_MAX_EVIDENCE, _MAX_EVIDENCE)
    evidence = smoother.mean(limited, _FAINT_WIDTH) - _FAINT_FROM
    return _with_rim(smoother, expit(_FAINT_SLOPE * evidence), _FAINT_RIM_WIDTH)


def _noise_left(c: _Components, classes: list[Gaussian], mixing: Array) -> Array:
    """Return the σ that is left in each voxel.

    That follows the noise that the filters pass in the weak components, which are the
    ones that regularisation acts on.
    """
    passed = c.rest_noise + np.sum(
        [
            np.exp(x.log_weight) * ((x.wiener() @ mixing) ** 2).sum(axis=0)
            for x in classes
        ],
        0,
    )
    share = _FIT_SHARE * np.exp(
        np.log(passed[min(_STRONG, c.n_noisy - 1) : c.n_noisy]).mean() / 2
    )
    alone = c.smoother.own_share(WIDTHS[-1])
    raw = 1 + (c.noise.early_noise**2 - 1) * c.early
    squared = raw * (share**2 + alone**2) + (c.snr / BEST_SNR) ** 2
    return c.sigma * np.sqrt(np.minimum(squared, raw))


def _filter(c: _Components, each: _Each) -> Array:
    """Take the noise out of `c.signal`, and return the σ that is left."""
    k, count = c.signal.shape
    colour = np.linalg.cholesky(c.band_noise)
    whiten = np.linalg.inv(colour)
    mixing = np.kron(np.eye(k), colour.sum(axis=0)[:, None])  # to the sum of the bands
    bands = np.empty((k, len(WIDTHS), count), np.float32)

    def split(component: int) -> None:
        c.smoother.split(c.signal[component], bands[component].T)

    def vectors(rows: Array | slice) -> Array:
        white = whiten.astype(np.float32) @ bands[..., rows] / c.sigma[rows]
        white /= c.gains(rows)[:, None]
        return white.reshape(k * len(WIDTHS), -1)

    each(split, range(k))
    size = int(np.clip(count // _PER_CLASS, *_CLASSES))
    sample = vectors(subsample_indices(count, _SAMPLE)).astype(np.float64)
    classes = learn_mixture(sample, size, each)
    with_lesion, with_faint = _variants(c, classes, whiten)
    lesion_odds, faint_odds = np.empty((2, count), np.float32)
    # A voxel's bands are spent once they are read, and make room for its three answers.
    plain_noise, lesion_noise, faint_noise = bands[:, 0], bands[:, 1], bands[:, 2]

    def weigh(rows: slice) -> None:
        z = vectors(rows)
        plain_noise[:, rows], plain = expected_noise(z, classes, mixing)
        lesion_noise[:, rows], lesion = expected_noise(z, with_lesion, mixing)
        faint_noise[:, rows], faint = expected_noise(z, with_faint, mixing)
        lesion_odds[rows], faint_odds[rows] = lesion - plain, faint - plain

    each(weigh, _chunks(count))
    is_lesion = _with_rim(c.smoother, expit(lesion_odds), _RIM_WIDTH)
    is_faint = _faint_probability(c.smoother, faint_odds)
    for i in range(k):
        noise = is_faint * faint_noise[i] + (1 - is_faint) * plain_noise[i]
        noise = is_lesion * lesion_noise[i] + (1 - is_lesion) * noise
        sigma = c.sigma * c.gains(slice(None), slice(i, i + 1))[0]
        c.signal[i] -= sigma * (noise - c.smoother.mean(noise, _GIVEN_BACK_WIDTH))
    return _noise_left(c, classes, mixing)


def _restore(c: _Components, each: _Each) -> Array:
    """Return the echoes of the components, each stored as a NIfTI volume is."""
    out = np.zeros((len(c.basis), c.mask.size), np.float32)
    indices, order = np.flatnonzero(c.mask.T), fortran_order(c.mask)

    def restore(chunk: slice) -> None:
        decays = c.basis.astype(np.float32) @ c.signal.take(order[chunk], axis=1)
        for echo, values in zip(out, decays, strict=True):
            echo[indices[chunk]] = values

    each(restore, _chunks(order.size))
    return out.reshape(-1, *c.mask.shape[::-1]).T


def _usable(data: Array, inside: Array) -> Array:
    """Return the voxels of `inside` that are neither empty nor absurdly bright."""
    peak = np.maximum(data.max(axis=-1), -data.min(axis=-1).astype(np.float32))
    usable = inside & (peak > 0)
    if usable.any():
        usable &= peak < _TOO_BRIGHT * np.percentile(peak[usable], 99)
    if data.shape[3] < MIN_ECHOES:
        raise ValueError(
            f"Pooling needs {MIN_ECHOES} echoes, and this scan has {data.shape[3]}. "
            "Fit it without denoising: --denoise off."
        )
    if usable.sum() < (least := _min_voxels(data.shape[3])):
        raise ValueError(
            f"Pooling learns from the scan, and needs {least} voxels; got "
            f"{usable.sum()}. Use a larger mask, or no denoising: --denoise off."
        )
    return usable


@overload
def pooled(
    data: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    num_threads: int | None = None,
    return_sigma: Literal[False] = False,
    verbose: bool = False,
) -> DenoisedScan: ...


@overload
def pooled(
    data: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    num_threads: int | None = None,
    return_sigma: Literal[True],
    verbose: bool = False,
) -> tuple[Array, Array]: ...


def pooled(
    data: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    num_threads: int | None = None,
    return_sigma: bool = False,
    verbose: bool = False,
) -> DenoisedScan | tuple[Array, Array]:
    """Denoise echo trains by pooling neighbours, with filters learnt from the scan.

    It keeps edges and small lesions, and copes with noise that varies over the head and
    over the echoes, or is correlated between voxels. Nothing is random, and nothing
    needs tuning. `process` also takes ringing and ghosts out before it pools.

    Parameters
    ----------
    data : array_like, shape (x, y, z, n_echoes) or (x, y, n_echoes)
    mask : array_like, shape (x, y, z), optional
        Voxels outside it join no mean, and are 0 in the result.
    num_threads : int, optional
        By default every core that the process may use. The result is the same.
    return_sigma : bool
        Return a plain array and σ, as DIPY's denoisers do. Both can be saved as images.
    verbose : bool
        Show a progress bar.

    Returns
    -------
    denoised : DenoisedScan, or ndarray with `return_sigma`
        Of float32, the shape of `data`. From a `DenoisedScan`, `SpanRegT2Model.fit`
        takes the right σ and noise floor. A decay with NaN or infinity, or unlike all
        others, is returned as it is.
    sigma : ndarray, shape (x, y, z)
        With `return_sigma`: the noise SD of `data`. Give it to the fit as `sigma`.

    Examples
    --------
    >>> from dipy_spanreg import SpanRegT2Model, sims
    >>> scan = sims.brain_phantom((30, 36, 1))
    >>> clean = pooled(scan.data, scan.mask)
    >>> fit = SpanRegT2Model(scan.echo_times).fit(clean, scan.mask)
    >>> clean, sigma = pooled(scan.data, scan.mask, return_sigma=True)
    >>> fit = SpanRegT2Model(scan.echo_times).fit(clean, scan.mask, sigma=sigma)
    """
    raw, inside, finite = as_volumes(data, mask)
    usable = _usable(raw, inside & finite)
    # Work is cut the same way for any number of threads, and BLAS adds none of its own.
    with (
        threadpool_limits(1),
        ThreadPoolExecutor(usable_cores(num_threads)) as pool,
        tqdm(desc="Denoising", total=_STEPS, unit="step", disable=not verbose) as bar,
    ):

        def each(function: Callable, items: Iterable) -> list:
            results = list(pool.map(function, items))
            bar.update()
            return results

        subspace = find_subspace(raw, usable)
        c = _components(raw, usable, subspace, each)
        left = _filter(c, each)
        out, alone = _restore(c, each), inside & ~c.mask
    with np.errstate(over="ignore"):
        out[alone] = raw[alone]
    maps = np.zeros((2, *inside.shape), np.float32)
    maps[:, alone] = np.median(c.sigma) * np.c_[[c.noise.early_noise, 1.0]]
    maps[0, c.mask], maps[1, c.mask] = left, c.sigma
    maps *= c.unit
    sigma, raw_sigma = maps.reshape(2, *np.shape(data)[:-1])
    if return_sigma:
        if subspace:
            warnings.warn(_SUBSPACE_LOST, stacklevel=2)
        return out.reshape(np.shape(data)), raw_sigma
    return DenoisedScan(
        out.reshape(np.shape(data)),
        sigma,
        raw_sigma,
        is_signed(raw, c.mask),
        subspace,
        c.noise.relative_sd,
    )
