"""How the noise of a scan varies over the head, and over spatial scales."""

from collections.abc import Callable, Iterable

import numpy as np

from .._types import Array
from ..preprocess.echo_noise import EchoNoise
from .bands import WIDTHS, Smoother

_WIDTH = 4.0  # voxels, over which σ is taken to be smooth
_MAX_ENERGY = 4.0  # of one voxel, over the local geometric mean
_MAX_EARLY_ENERGY = 8.0  # the same, for the fewer dimensions of the early noise
_DETAIL_WIDTH = 1.4  # voxels. A misfit of the model is smoother than this.


def local_variance(
    smoother: Smoother, energy: Array, max_energy: float = _MAX_ENERGY
) -> Array:
    """Return the local mean of the noise's energy, which outliers cannot sway."""
    rough = np.exp(smoother.mean(np.log(energy), _WIDTH))
    return smoother.mean(np.minimum(energy, max_energy * rough), _WIDTH)


def early_noise_map(
    smoother: Smoother, noise: EchoNoise, probes: Array, pure: Array, variance: Array
) -> Array:
    """Return b in the local noise covariance, variance · (I + b Ψ), shape (V,).

    `probes` are the decays along the directions of `noise`, and `pure` are whitened
    components of noise alone. Both have a row for each.
    """
    if noise.is_white:
        return np.ones(variance.size, np.float32)

    def detail_energy(rows: Array) -> Array:
        return np.mean([(x - smoother.mean(x, _DETAIL_WIDTH)) ** 2 for x in rows], 0)

    typical = 1 + np.diag(noise.directions.T @ noise.excess @ noise.directions)
    energy = detail_energy(probes / np.sqrt(np.float32(typical))[:, None]) + 1e-14
    expected = variance * np.mean(detail_energy(pure[:2]) / variance)
    ratio = local_variance(smoother, energy, _MAX_EARLY_ENERGY) / expected
    thermal = float(np.mean(1 / typical))
    return np.maximum((ratio - thermal) / (1 - thermal), 0.0)


def band_noise(
    smoother: Smoother, noise: Iterable[Array], sigma: Array, each: Callable
) -> tuple[Array, float]:
    """Return the covariance of the bands of noise of σ = 1, and that of the rest."""

    def moments(component: Array) -> tuple[Array, float]:
        bands = np.empty((sigma.size, len(WIDTHS)), np.float32)
        rest = smoother.split(component / sigma, bands)
        return bands.T @ bands / sigma.size, float(np.mean(rest**2))

    covariances, rests = zip(*each(moments, noise), strict=True)
    covariance = np.mean(covariances, axis=0, dtype=np.float64)
    return covariance + 1e-6 * np.eye(len(WIDTHS)), float(np.mean(rests))
