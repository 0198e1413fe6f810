"""Subspace reconstructions, such as CALIPR and T2 shuffling, and their noise.

They store a few coefficient images, and expand them to echoes. The noise then lies in
those few dimensions too, where a fit's residual cannot see it. The differences between
nearby voxels can. Over the principal components, they fall to a level of σ, and then to
almost nothing: what is left comes from taking the magnitude, and from rounding. In any
other scan they never fall far below σ, and without noise they fall steadily.
"""

from typing import NamedTuple

import numpy as np

from .._types import Array
from ..relaxometry.noise import Floor, noise_floor
from .arrays import decays_at, subsample_indices

_PAIRS = 2000  # of voxels, whose differences give σ to 3 %
_MIN_PAIRS = 150
_ENOUGH_PAIRS = 1000  # in a mask, for the rest of the scan to be left unread
_GLANCE = 400  # voxels, which clear most scans
_APART = 2  # voxels. Interpolation gives next neighbours much the same noise.
_ECHOES = 8, 96  # at least, to show a subspace; at most, in any protocol
_BRIGHT = 0.2  # of the bright voxels' start: above the noise of air
_MOSTLY_EQUAL = 0.75  # of the pairs. Coarse rounding makes up to 0.6 equal in a tail.
_MIN_RANK = 3
_MIN_EMPTY = 4  # dimensions without noise. A doubled echo gives fewer.
_EMPTY = 0.04  # of σ. MP-PCA and NESMA leave over twice as much in every dimension.
_OVER_ROUNDING = 3.0  # the smallest σ, over the SD of the rounding
_HIGHEST_SNR = 1000.0  # No real scan has weaker noise.
_NO_NOISE = 5000.0  # an SNR that only the bend of a magnitude leaves
_ROUNDED = 1.25  # times the SD of the rounding: its largest effect on a component
_LEVEL = 4, 1.3  # This many components within this factor are noise alone.
# With fewer, the early echoes' noise must fall by a factor at the last component, and
# that must have at most this smoothness. Signal without noise falls by up to 4.5.
_GAPS = (5.0, 2.6), (4.0, 1.3)
_EARLY = 4  # echoes, whose signal is so high that their magnitude is linear
_COUNTED = 0.5  # of σ. The magnitude of pure noise keeps 0.65 of it.


class Subspace(NamedTuple):
    """The few dimensions in which a scan's decays and their noise lie."""

    sigma: float  # the noise SD of each dimension: that which full echoes would have
    basis: Array  # orthonormal, (n_echoes, rank)
    smoothness: float  # the last dimension's SD over that of its noise: 1 if white

    @property
    def rank(self) -> int:
        """The number of dimensions."""
        return self.basis.shape[1]

    def echo_variances(self) -> Array:
        """Return the noise variance of each echo, over σ²."""
        return (self.basis**2).sum(axis=1)

    def floor(self, n_coils: int) -> Floor:
        """Return the floor of the magnitudes, which is lower where the noise is."""
        return noise_floor(n_coils)._replace(shares=np.sqrt(self.echo_variances()))


def _pairs(data: Array, mask: Array | None, count: int) -> tuple[Array, Array]:
    """Return some bright decays, and those of voxels near them."""
    shape = data.shape[:-1]
    if mask is None:
        flat = subsample_indices(int(np.prod(shape)), 4 * count)
    else:
        flat = np.flatnonzero(mask)
        flat = flat[subsample_indices(flat.size, count)]
    indices, axis = np.array(np.unravel_index(flat, shape)), int(np.argmax(shape))
    indices[axis] += _APART
    near = np.ravel_multi_index(tuple(indices), shape, mode="clip")
    usable = indices[axis] < shape[axis]
    if mask is not None:
        usable &= mask.flat[near]
    pairs = np.array([decays_at(data, x[usable]) for x in (flat, near)], np.float64)
    pairs = pairs[:, np.isfinite(pairs).all(axis=(0, 2))]
    start = pairs[..., :2].max(axis=2).min(axis=0)
    if start.size:
        pairs = pairs[:, start > max(_BRIGHT * np.percentile(start, 95), 0)]
    return pairs[0], pairs[1]


def _enough_tissue(data: Array, mask: Array | None) -> Array | None:
    """Return the mask, with the scan's bright voxels if it holds too few pairs."""
    if mask is None or mask.ndim == 0:
        return mask
    lines = np.moveaxis(mask, int(np.argmax(mask.shape)), 0)
    if np.count_nonzero(lines[:-_APART] & lines[_APART:]) >= _ENOUGH_PAIRS:
        return mask
    start = np.nan_to_num(np.abs(data[..., 0]), posinf=0)
    return mask | (start > _BRIGHT * np.percentile(start, 99))


def _robust_sd(values: Array) -> Array:
    """Return the SD of each column about 0, which edges and vessels cannot sway."""
    return 1.4826 * np.median(np.abs(values), axis=0)


def _rounding_sd(rows: Array) -> float:
    """Return the SD of the rounding to whole numbers, or to multiples of a scale."""
    steps = np.diff(np.unique(rows[:, -1]))
    return float(steps.min() / np.sqrt(12)) if steps.size else 0.0


def _fills_all_dimensions(rows: Array) -> bool:
    """Say whether a few decays plainly have noise in every dimension. That is quick."""
    if len(rows) < 3 * rows.shape[1]:
        return False
    sizes = np.sqrt(np.abs(np.linalg.eigvalsh(rows.T @ rows / len(rows))))
    # The seventh component is either noise, or already far above the empty ones.
    minimum = max(2 * _EMPTY * sizes[-7], 1.5 * _rounding_sd(rows), 1e-6 * sizes[-1])
    return bool(sizes[_MIN_EMPTY - 1] > minimum)


def _first_level(noise: Array) -> int | None:
    """Return the last of the first few components whose noise is alike."""
    count, factor = _LEVEL
    runs = np.lib.stride_tricks.sliding_window_view(noise, count)
    level = np.flatnonzero(runs.max(axis=1) < factor * runs.min(axis=1))
    return int(level[0]) + count - 1 if level.size else None


def _first_gap(noise: Array, axes: Array, factor: float) -> int | None:
    """Return the first component after which the early echoes have no noise left."""
    weights = (axes[:_EARLY] ** 2).sum(axis=0) + 1e-12
    energy, total = (np.cumsum(x[::-1])[::-1] for x in (weights * noise**2, weights))
    left = np.sqrt(energy / total)
    gaps = np.flatnonzero(left[:-1] > factor * left[1:])
    gaps = gaps[gaps >= _MIN_RANK - 1]
    return int(gaps[0]) if gaps.size else None


def spans_few_dimensions(data: Array, mask: Array, count: int) -> bool:
    """Say whether the early echoes, with their noise, have under `count` dimensions.

    `find_subspace` misses such a scan if anatomy hides the noise in each of them.
    """
    rows = _pairs(data, _enough_tissue(data, mask), _GLANCE)[0][:, : 2 * count]
    if len(rows) < _MIN_PAIRS or rows.shape[1] < 2 * count:
        return False
    sizes = np.linalg.svd(rows, compute_uv=False) / np.sqrt(len(rows))
    minimum = max(
        np.median(rows.max(axis=1)) / _NO_NOISE, _ROUNDED * _rounding_sd(rows)
    )
    return bool(sizes[count - 1] < minimum)


def find_subspace(data: Array, mask: Array | None = None) -> Subspace | None:
    """Return the subspace of decays, shape (..., n_echoes), or None if they have none.

    It reads a sample of the boolean `mask`. Without one, or with a small one, it reads
    the bright voxels: a subspace belongs to the whole scan.
    """
    if data.ndim < 2 or not _ECHOES[0] <= data.shape[-1] <= _ECHOES[1]:
        return None
    mask = _enough_tissue(data, mask)
    if _fills_all_dimensions(_pairs(data, mask, _GLANCE)[0]):
        return None
    rows, others = _pairs(data, mask, _PAIRS)
    if len(rows) < max(_MIN_PAIRS, 3 * data.shape[-1]):
        return None
    if (rows == others).mean(axis=0).max() > _MOSTLY_EQUAL:
        return None  # An echo that is clipped or zeroed has no noise either.
    axes = np.linalg.eigh(np.einsum("vi,vj->ij", rows, rows))[1][:, ::-1]
    seen = _robust_sd((rows - others) @ axes) / np.sqrt(2)
    rounding = _rounding_sd(rows)
    noise = np.sqrt(np.maximum(seen**2 - rounding**2, 0.0))

    def smoothness(component: int) -> float:
        values = rows @ axes[:, component]
        return float(_robust_sd(values - np.median(values)) / seen[component])

    last = _first_level(noise)
    for factor, most in _GAPS:
        gap = _first_gap(noise, axes, factor)
        if gap is not None and (last is None or gap < last):
            # A random mixture of a few decays has a gap too, but no anatomy.
            is_noise = smoothness(gap) < min(most, smoothness(0))
            last = gap if is_noise else None
            break
    if last is None:
        return None
    alike = noise[: last + 1]
    sigma = float(np.median(alike[alike < 1.5 * noise[last]]))
    minimum = max(_OVER_ROUNDING * rounding, np.median(rows.max(axis=1)) / _HIGHEST_SNR)
    empty = seen < np.hypot(_EMPTY * sigma, rounding)
    if sigma < minimum or empty.sum() < _MIN_EMPTY:
        return None
    rank = max(last + 1, int(np.count_nonzero(noise > _COUNTED * sigma)))
    return Subspace(sigma, axes[:, :rank].copy(), smoothness(rank - 1))
