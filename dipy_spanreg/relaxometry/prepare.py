"""What every method needs first: each voxel's angle, noise and unregularised fit."""

from typing import NamedTuple

import numpy as np

from .._types import Array
from ..inverse.active_set import combine_solution, solve
from ..inverse.cholesky import Factor, new_factor
from ..inverse.compiled import compiled, keep_small, stage
from ..inverse.linalg import largest, project, scaled, total
from .angle import search_angle
from .bank import KernelBank
from .noise import (
    Floor,
    highest_sigma,
    remove_floor,
    residual_dof_of_echoes,
    tail_sigma,
)

MAX_SNR = 1e7  # the rounding of a float32


class Decays(NamedTuple):
    """Voxels ready to solve. Signals and σ are in units of the voxel's `mass`."""

    signal: Array  # y without the Rician floor, (V, n_echoes)
    projection: Array  # Aᵀy, (V, n_t2)
    start: Array  # the unregularised solution, of unit mass, (V, n_t2)
    mass: Array  # 0 where no decay fits, (V,)
    kernel: Array  # index into the bank, (V,)
    sigma: Array  # (V,)
    snr: Array  # the largest echo over σ, (V,)


class Noise(NamedTuple):
    """What is known of the noise of V decays, and what to do about its floor."""

    sigma: Array  # 0 where it is to be estimated, (V,)
    floor_sigma: Array  # the σ that made the floor; 0 where that is σ itself, (V,)
    magnitude: Array  # whether the decay has a floor, (V,)
    floor: Floor
    remove: bool


class _Work(NamedTuple):
    fitted: Array
    slope: Array
    dof: Array
    basis: Array
    factor: Factor


@stage
def _own_sigma(columns: Array, y: Array, noise: Noise, v: int, w: _Work) -> float:
    """Return the σ that the residual of a decay shows."""
    own_floor = noise.magnitude[v] and noise.floor_sigma[v] == 0.0
    residual_dof_of_echoes(columns, w.factor, w.basis, w.dof)
    sigma = tail_sigma(y, w.fitted, w.dof, noise.floor, own_floor)
    if own_floor and noise.floor.n_coils > 1:
        # Several coils have a floor of many σ, which a rough σ would overshoot.
        return min(sigma, highest_sigma(w.fitted, noise.floor))
    return sigma


@compiled
def _prepare(bank: KernelBank, noise: Noise, d: Decays, w: _Work) -> None:
    """Complete `d`, which comes with the signals and any known kernels."""
    keep_small()
    for v in range(len(d.signal)):
        y, b, x = d.signal[v], d.projection[v], d.start[v]
        peak = largest(y)
        scaled(y, 1.0 / peak, y)
        if d.kernel[v] < 0:
            d.kernel[v] = search_angle(bank, y, b, x, w.slope, w.factor)
        columns, gram = bank.columns[d.kernel[v]], bank.grams[d.kernel[v]]
        project(columns, y, b)
        solve(gram, b, 0.0, x, w.factor)
        combine_solution(columns, w.factor, w.fitted)

        sigma = noise.sigma[v] / peak
        if sigma == 0.0:
            sigma = _own_sigma(columns, y, noise, v, w)
        sigma = max(sigma, 1.0 / MAX_SNR)
        if noise.magnitude[v] and noise.remove:
            floor_sigma = noise.floor_sigma[v] / peak
            remove_floor(
                y, w.fitted, floor_sigma if floor_sigma else sigma, noise.floor
            )
            project(columns, y, b)
            solve(gram, b, 0.0, x, w.factor)

        mass = total(x)
        if mass > 0.0:
            scaled(y, 1.0 / mass, y)
            scaled(b, 1.0 / mass, b)
            scaled(x, 1.0 / mass, x)
            d.mass[v], d.sigma[v], d.snr[v] = mass * peak, sigma / mass, 1 / sigma


def new_decays(signals: Array, kernel: Array, n_t2: int) -> Decays:
    """Allocate `Decays`, with copies of the signals and the kernels' indices."""
    projection, start = np.zeros((2, len(signals), n_t2))
    mass, sigma, snr = np.zeros((3, len(signals)))
    signal = np.array(signals, np.float64, order="C")
    return Decays(signal, projection, start, mass, kernel.astype(np.int64), sigma, snr)


def prepare(bank: KernelBank, signals: Array, kernel: Array, noise: Noise) -> Decays:
    """Prepare finite, non-zero `signals`, shape (V, n_echoes).

    A negative `kernel` index is searched for.
    """
    _, n, m = bank.columns.shape
    d, (fitted, slope, dof) = new_decays(signals, kernel, n), np.zeros((3, m))
    _prepare(bank, noise, d, _Work(fitted, slope, dof, np.zeros((n, m)), new_factor(n)))
    return d
