"""What every method needs first: each voxel's angle, noise and unregularised fit."""

from typing import NamedTuple

import numpy as np

from .._types import Array
from ..inverse.active_set import solve
from ..inverse.cholesky import new_factor
from ..inverse.compiled import compiled
from ..inverse.linalg import combine, largest, project, scaled, total
from .angle import search_angle
from .bank import KernelBank
from .noise import Floor, highest_sigma, remove_floor, residual_freedom, tail_sigma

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


@compiled
def _has_negative(y: Array) -> bool:
    for value in y:  # noqa: SIM110 (Numba has no generator expressions)
        if value < 0.0:
            return True
    return False


@compiled
def prepare(
    bank: KernelBank,
    lift: Floor,
    signals: Array,
    kernel: Array,
    sigma: Array,
    floor_sigma: Array,
    rician: bool,
    correct: bool,
) -> Decays:
    """Prepare finite, non-zero `signals`, shape (V, n_echoes).

    A negative `kernel` index is searched for, and a `sigma` of 0 is estimated.
    `rician` says that the data are magnitudes, and `correct` removes their floor: that
    of `floor_sigma`, or of σ where that is 0. Unless it has a `floor_sigma`, a voxel
    with a negative echo is no magnitude, and has no floor.
    """
    count, m = signals.shape
    n = bank.columns.shape[1]
    out = Decays(
        np.zeros((count, m)),
        np.zeros((count, n)),
        np.zeros((count, n)),
        np.zeros(count),
        kernel.copy(),
        np.zeros(count),
        np.zeros(count),
    )
    factor = new_factor(n)
    fitted, freedom, basis = np.zeros(m), np.zeros(m), np.zeros((n, m))
    for v in range(count):
        y, b, x = out.signal[v], out.projection[v], out.start[v]
        peak = largest(signals[v])
        scaled(signals[v], 1.0 / peak, y)
        if kernel[v] < 0:
            out.kernel[v] = search_angle(bank, y, b, x, fitted, factor)
        columns, gram = bank.columns[out.kernel[v]], bank.grams[out.kernel[v]]
        project(columns, y, b)
        solve(gram, b, 0.0, x, factor)
        combine(columns, x, fitted)

        noise, floor = sigma[v] / peak, floor_sigma[v] / peak
        magnitude = rician and (floor > 0.0 or not _has_negative(y))
        if noise == 0.0:
            residual_freedom(columns, factor, basis, freedom)
            noise = tail_sigma(y, fitted, freedom, lift, magnitude and floor == 0.0)
            if magnitude and floor == 0.0 and lift.n_coils > 1:
                # Several coils have a floor of many σ, which a rough σ would overshoot.
                noise = min(noise, highest_sigma(fitted, lift))
        noise = max(noise, 1.0 / MAX_SNR)
        if magnitude and correct:
            remove_floor(y, fitted, floor if floor > 0.0 else noise, lift)
            project(columns, y, b)
            solve(gram, b, 0.0, x, factor)

        mass = total(x)
        if mass > 0.0:
            scaled(y, 1.0 / mass, y)
            scaled(b, 1.0 / mass, b)
            scaled(x, 1.0 / mass, x)
            out.mass[v], out.sigma[v], out.snr[v] = mass * peak, noise / mass, 1 / noise
    return out
