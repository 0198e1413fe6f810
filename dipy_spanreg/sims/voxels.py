"""Simulated voxels with a known myelin water fraction."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array
from ..relaxometry.timing import check_echo_times
from .scanner import FINE_T2, Scanner

_Range = tuple[float, float]
_Pool = tuple[Array, Array, Array]  # share, mean T2 and its SD, for each voxel


def peak(mean: ArrayLike, sd: ArrayLike) -> Array:
    """Return unit-mass Gaussians in T2 (ms) on `FINE_T2`, shape (..., 1000)."""
    z = (FINE_T2 - np.asarray(mean)[..., None]) / np.asarray(sd)[..., None]
    mass = np.exp(-0.5 * z**2) * FINE_T2
    return mass / mass.sum(axis=-1, keepdims=True)


def _pool(
    rng: np.random.Generator,
    n: int,
    share: _Range,
    t2: _Range,
    present: float = 1.0,
    width: _Range = (0.04, 0.15),
) -> _Pool:
    mean = rng.uniform(*t2, n)
    amount = rng.uniform(*share, n) * (rng.random(n) < present)
    return amount, mean, mean * rng.uniform(*width, n)


def _two_pool(rng: np.random.Generator, n: int) -> list[_Pool]:
    share = rng.uniform(0.05, 0.25, n)
    return [
        (share, rng.uniform(15, 35, n), rng.uniform(1, 3, n)),
        (1 - share, rng.uniform(60, 90, n), rng.uniform(6, 12, n)),
    ]


def _tissue(
    myelin_t2: _Range,
    main_t2: _Range,
    myelin: _Range = (0.0, 0.35),
    myelinated: float = 0.8,
    oedema: float = 0.0,
    free: float = 0.0,
) -> Callable[[np.random.Generator, int], list[_Pool]]:
    def draw(rng: np.random.Generator, n: int) -> list[_Pool]:
        short = _pool(rng, n, myelin, myelin_t2, myelinated, (0.05, 0.2))
        _, mean, sd = _pool(rng, n, (1, 1), main_t2)
        long = [
            _pool(rng, n, (0, 0.5), (150, 400), oedema),
            _pool(rng, n, (0, 0.5), (1000, 2000), free),
        ]
        return [short, (1 - short[0], mean, sd), *long]

    return draw


TISSUES = {
    "two_pool": _two_pool,
    "mixed": _tissue((10, 30), (55, 120), oedema=0.25, free=0.4),
    "no_myelin": _tissue((10, 30), (55, 120), myelinated=0.0, oedema=0.25, free=0.4),
    "long_t2": _tissue((10, 30), (130, 500), (0.0, 0.15), 0.5, free=0.4),
    "fixed": _tissue((6, 13), (35, 55), (0.05, 0.35), 1.0),
    "slow_myelin": _tissue((30, 38), (110, 200), (0.2, 0.6), 1.0),
}


@dataclass(frozen=True)
class SimulatedVoxels:
    """Decays and their truth.

    Attributes
    ----------
    signal : ndarray, shape (n_voxels, n_echoes)
    mwf : ndarray, shape (n_voxels,)
        The true share of T2 values up to 40 ms.
    angle : ndarray, shape (n_voxels,)
        The refocusing angle in degrees.
    sigma : ndarray, shape (n_voxels,)
        The noise SD per channel, in the units of `signal`.
    """

    signal: Array
    mwf: Array
    angle: Array
    sigma: Array


def simulate_voxels(
    echo_times: ArrayLike,
    n_voxels: int,
    *,
    tissue: str = "mixed",
    snr: _Range = (100.0, 400.0),
    angle: _Range = (120.0, 180.0),
    seed: int = 0,
    scanner: Scanner | None = None,
) -> SimulatedVoxels:
    """Simulate EPG decays with Rician noise, for tissue drawn at random.

    Parameters
    ----------
    echo_times : array_like, shape (n_echoes,)
        Evenly spaced times in ms.
    n_voxels : int
    tissue : str
        "two_pool" (white matter), "mixed" (with oedema, free water, and no myelin in
        a fifth of the voxels), "no_myelin", "long_t2", "fixed" (very short T2) or
        "slow_myelin" (much myelin water, at 30-38 ms).
    snr : (float, float)
        The range of the first echo over σ.
    angle : (float, float)
        The range of the refocusing angle in degrees.
    seed : int
    scanner : Scanner, optional
        For a 2-D scan, reduced flip angles or several coils.

    Returns
    -------
    SimulatedVoxels
    """
    if tissue not in TISSUES:
        raise ValueError(f"tissue must be one of {', '.join(TISSUES)}; got {tissue!r}.")
    if scanner and (scanner.k_space < 1 or scanner.motion or scanner.early_noise > 1):
        raise ValueError(
            "Single voxels have no ringing, motion or early noise. Use textured_brain "
            "for those."
        )
    rng = np.random.default_rng(seed)
    pools = TISSUES[tissue](rng, n_voxels)
    truth = np.sum([share[:, None] * peak(*shape) for share, *shape in pools], axis=0)
    truth /= truth.sum(axis=1, keepdims=True)
    angles = rng.choice(rng.uniform(*angle, 100), n_voxels)
    times, scanner = check_echo_times(echo_times), scanner or Scanner()
    clean, values = np.empty((n_voxels, times.size)), np.unique(angles)
    for value, kernel in zip(values, scanner.kernels(times, values), strict=True):
        clean[angles == value] = 1000.0 * truth[angles == value] @ kernel.T
    sigma = clean[:, 0] / rng.uniform(*snr, n_voxels)
    signal = scanner.add_noise(clean, sigma[:, None], rng)
    return SimulatedVoxels(signal, truth[:, FINE_T2 <= 40].sum(axis=1), angles, sigma)
