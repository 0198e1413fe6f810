"""Free water that ringing or motion has moved into a voxel, with any sign.

Both artefacts add a share of other voxels' decays. That of tissue looks like the
voxel's own. That of CSF, c, does not, and a fit with f ≥ 0 can only answer a negative
share by taking myelin water away. So a decay is also fitted as

    y = |A f − n c + i q c| + floor,    f, n, q ≥ 0.

The magnitude folds a tail that crosses zero. A ghost has any phase, and q is its part
in quadrature with the tissue. Here f has tissue and CSF alone: with the T2 values in
between, a large n and as much water of a slightly shorter T2 would mimic any fault.
"""

import math
from typing import NamedTuple

import numpy as np

from .._types import Array
from ..inverse.active_set import combine_solution, solve
from ..inverse.cholesky import Factor, new_factor
from ..inverse.compiled import compiled, keep_small, step
from ..inverse.linalg import add_scaled, combine, dot, largest, project, scaled
from .bank import KernelBank
from .noise import Floor, echo_sigma, expected_magnitude
from .prepare import Decays, Noise, prepare

# The largest n, as a share of the largest echo. An edge undershoots by 9 % of its step.
_MAX_NEGATIVE = 0.1
_LONGEST_TISSUE_T2 = 160.0  # ms: enough for an infant's white matter, or a lesion
# The signed fit is kept if it lowers the squared misfit by this many σ² of the fit, and
# by this many σ² of the raw scan. Lower values raised the error of simulated brains
# without artefacts, and higher ones gave up part of the gain with motion.
_MIN_GAIN = 6.0
_MIN_RAW_GAIN = 0.3
# An artefact leaves a smooth residual. A decay is not tried unless a polynomial of this
# degree explains this share of `_MIN_GAIN`. That spares four fifths of the decays
# without an artefact, and keeps over 95 % of the correction of raw scans.
_SCREEN_DEGREE, _SCREEN_SHARE = 4, 0.4
_GIVE_UP = 1.5  # times the best misfit so far: such a fit gets no further round
# A fold and a quadrature part show only where the decay falls below this share of its
# largest echo.
_LOW_TAIL = 0.08
_QUADRATURES = (0.0, 0.5, 0.8, 0.97)  # that are tried, over the decay's lowest point
_SIGMA_MARGIN = 1.5  # over a σ from a dozen differences, which is that uncertain
_ROUNDS = 3  # of fitting, and restoring the sign and the floor from that fit
# An artefact also spoils the angle and σ that the signed fit starts from. So both are
# found again without it, and it is fitted again, this many times in all.
_PASSES = 3


class Artefact(NamedTuple):
    """The shares n and q of V decays. In most, both are 0."""

    negative: Array
    quadrature: Array


class _Work(NamedTuple):
    n_tissue: int  # the columns of tissue
    polynomials: Array  # orthonormal, in rows
    y: Array  # the measured decay, with a largest echo of 1
    target: Array  # what A f is fitted to
    fitted: Array
    b: Array
    x: Array
    factor: Factor


@step
def _lowest_echo(y: Array) -> tuple[int, float]:
    """Return where a decay is lowest, and its level, without odd–even oscillation."""
    echo, lowest = y.size, np.inf
    for i in range(1, y.size - 1):
        level = 0.25 * (y[i - 1] + 2.0 * y[i] + y[i + 1])
        if level < lowest:
            echo, lowest = i, level
    return echo, lowest


@step
def _highest_sigma(y: Array) -> float:
    """Return a bound on σ from the tail's roughness, which a misfit cannot lift."""
    squares, first = 0.0, max(y.size // 2, 4)
    for i in range(first, y.size):
        squares += (y[i] - 2.0 * y[i - 2] + y[i - 4]) ** 2
    return (
        _SIGMA_MARGIN * math.sqrt(squares / (6 * (y.size - first))) if squares else 1.0
    )


@step
def _plain_misfit(columns: Array, d: Decays, v: int, w: _Work) -> tuple[float, float]:
    """Return the squared misfit of a prepared decay, and its smooth part."""
    combine(columns, d.start[v], w.fitted)
    add_scaled(d.signal[v], -1.0, w.fitted)
    smooth = 0.0
    for k in range(len(w.polynomials)):
        smooth += dot(w.polynomials[k], w.fitted) ** 2
    return dot(w.fitted, w.fitted), smooth


@step
def _fit(
    columns: Array,
    gram: Array,
    floor: Floor,
    sigma: float,
    most: float,
    quadrature: float,
    fold: int,
    best: float,
    w: _Work,
) -> tuple[float, float]:
    """Fit `w.y` with n up to `most`; return the squared misfit and n.

    `sigma` makes the floor, and is 0 for signed data. The echoes from `fold` on start
    out negative. NNLS fits the decay plus most · c, so that its share of c is most − n.
    `w.target` is left as the decay without its floor and artefact. The fit gives up if
    it is far from the `best` misfit so far.
    """
    keep_small()
    y, csf, squares = w.y, columns[-1], 0.0
    for i in range(y.size):
        signal = y[i]
        if sigma > 0.0:
            own = echo_sigma(sigma, floor, i)
            other = (2 * floor.n_coils - 1) * own**2 + (quadrature * csf[i]) ** 2
            signal = math.sqrt(max(signal**2 - other, 0.0))
        w.target[i] = (signal if i < fold else -signal) + most * csf[i]
    for _ in range(_ROUNDS):
        project(columns, w.target, w.b)
        if most > 0.0:
            for j in range(w.n_tissue, w.b.size - 1):
                w.b[j] = w.x[j] = 0.0  # With no gradient of its own, it never enters.
        solve(gram, w.b, 0.0, w.x, w.factor)
        combine_solution(columns, w.factor, w.fitted)
        squares = 0.0
        for i in range(y.size):
            signal = w.fitted[i] - most * csf[i]
            residual, sign = y[i] - signal, 1.0
            if sigma > 0.0:
                size = math.sqrt(signal**2 + (quadrature * csf[i]) ** 2)
                own = echo_sigma(sigma, floor, i)
                residual = y[i] - expected_magnitude(size, own, floor)
                sign = math.copysign(1.0, signal)
            w.target[i] = w.fitted[i] + sign * residual
            squares += residual**2
        if squares > _GIVE_UP * best:
            break
    negative = max(most - w.x[-1], 0.0)
    for i in range(y.size):
        w.target[i] -= (most - negative) * csf[i]
    return squares, negative


@compiled
def _correct(
    bank: KernelBank,
    noise: Noise,
    d: Decays,
    proven: bool,
    signals: Array,
    out: Artefact,
    w: _Work,
) -> None:
    """Fill in `out`, and take that artefact and the floor out of `signals`.

    Unless the artefact is `proven`, it must lower the misfit clearly.
    """
    keep_small()
    for v in range(len(signals)):
        if not d.mass[v] > 0.0:
            continue
        columns, gram = bank.columns[d.kernel[v]], bank.grams[d.kernel[v]]
        peak, m = largest(signals[v]), signals.shape[1]
        scaled(signals[v], 1.0 / peak, w.y)
        scaled(d.start[v], 1.0, w.x)
        sigma = 1.0 / d.snr[v]
        if noise.sigma[v] == 0.0:
            sigma = min(sigma, _highest_sigma(w.y))
        raw = noise.floor_sigma[v] / peak if noise.floor_sigma[v] else sigma
        floor = raw if noise.magnitude[v] else 0.0
        least = np.inf
        if not proven:
            squares, smooth = _plain_misfit(columns, d, v, w)
            scale = (d.mass[v] / peak) ** 2
            # A denoised decay has less noise than misfit, which then counts as noise.
            variance = max(sigma**2, scale * squares / m if noise.sigma[v] else 0.0)
            gain = max(_MIN_GAIN * variance, _MIN_RAW_GAIN * raw**2)
            if scale * smooth < _SCREEN_SHARE * gain:
                continue
            least, _ = _fit(columns, gram, noise.floor, floor, 0.0, 0.0, m, least, w)
            least -= gain
        if least <= 0.0:
            continue
        echo, lowest = _lowest_echo(w.y)
        own = echo_sigma(raw, noise.floor, min(echo, m - 1))
        lowest = math.sqrt(max(lowest**2 - (2 * noise.floor.n_coils - 1) * own**2, 0.0))
        low = floor > 0.0 and lowest < _LOW_TAIL
        for share in _QUADRATURES:
            if share > 0.0 and not (low and lowest > 0.0):
                break
            q = share * lowest / max(columns[-1, echo], _LOW_TAIL)
            for folded in range(2 if low and echo < m - 2 else 1):
                fold = echo if folded else m
                squares, n = _fit(
                    columns, gram, noise.floor, floor, _MAX_NEGATIVE, q, fold, least, w
                )
                if squares < least and n + q > 0.0:
                    least = squares
                    out.negative[v], out.quadrature[v] = n * peak, q * peak
                    scaled(w.target, peak, signals[v])


def with_artefact(decays: Array, csf: Array, found: Artefact, fold: bool) -> Array:
    """Return the decays that a scanner shows, given each one's decay of CSF."""
    signed = decays - found.negative[:, None] * csf
    if not fold:
        return signed
    magnitude = np.hypot(signed, found.quadrature[:, None] * csf)
    return np.where((found.negative + found.quadrature > 0)[:, None], magnitude, decays)


def _take(noise: Noise, rows: Array) -> Noise:
    return noise._replace(
        sigma=noise.sigma[rows],
        floor_sigma=noise.floor_sigma[rows],
        magnitude=noise.magnitude[rows],
    )


def remove_artefact(
    bank: KernelBank, t2: Array, signals: Array, kernel: Array, noise: Noise, d: Decays
) -> Artefact:
    """Prepare again, in `d`, the decays that clearly have signed free water.

    `d` is what `prepare` made of the other arguments. The last of the grid `t2` (ms)
    stands for CSF. The result is in the units of the data.
    """
    found, rows = Artefact(*np.zeros((2, len(signals)))), np.arange(len(signals))
    (y, target, fitted), (b, x) = (
        np.zeros((3, signals.shape[1])),
        np.zeros((2, t2.size)),
    )
    n_tissue = int(np.count_nonzero(t2 <= _LONGEST_TISSUE_T2))
    powers = np.vander(np.linspace(-1, 1, y.size), _SCREEN_DEGREE + 1)
    polynomials = np.ascontiguousarray(np.linalg.qr(powers)[0].T)
    work = _Work(n_tissue, polynomials, y, target, fitted, b, x, new_factor(t2.size))
    now = d
    for number in range(_PASSES):
        corrected = np.array(signals[rows], np.float64, order="C")
        shares = Artefact(*np.zeros((2, rows.size)))
        _correct(bank, _take(noise, rows), now, number > 0, corrected, shares, work)
        changed = shares.negative + shares.quadrature > 0
        if not changed.any():
            break
        rows = rows[changed]
        no_floor = _take(noise, rows)._replace(magnitude=np.zeros(rows.size, bool))
        now = prepare(bank, corrected[changed], kernel[rows], no_floor)
        for whole, part in zip(d, now, strict=True):
            whole[rows] = part
        for whole, part in zip(found, shares, strict=True):
            whole[rows] = part[changed]
    return found
