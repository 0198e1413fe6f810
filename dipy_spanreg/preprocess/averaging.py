"""Means of like decays, which show the pulses far more clearly than single voxels.

A mean of decays with one B1 still obeys the model. Voxels are grouped by the mean decay
around them: their own noise would otherwise choose their group, and not average out.
"""

import itertools

import numpy as np

from .._types import Array
from .arrays import decays_at, subsample_indices

_GROUPS = 30  # in each half of a scan, at most
_MIN_MEMBERS = 20  # voxels of a group, on average
_MIN_GROUPS = 10  # Fewer say less than the voxels themselves.
_REACH = 2  # voxels, to each side within a slice
_BLOCK = 256  # voxels, whose neighbours fit in the processor's cache
_FEATURES = 4  # principal components: T2, B1, free water and myelin water
_OWN_FEATURES = 1  # of the voxel itself: its T2, which stands far above its noise
# Components are weighed by this power of their size, so that the weak ones count too.
_WEIGHT_POWER = 0.3
_ROUNDS = 10  # of k-means
_SIGNAL = 6  # principal components, beyond which a decay is noise


def surroundings(data: Array, usable: Array, flat: Array) -> Array:
    """Return the summed decay around some voxels, along the two longest axes.

    A list of voxels has no surroundings, and gives no rows.
    """
    if usable.squeeze().ndim < 2:
        return np.zeros((0, data.shape[-1]))
    centres = np.array(np.unravel_index(flat, usable.shape))
    axes = np.argsort([-n for n in usable.shape], kind="stable")[:2]
    offsets = list(itertools.product(range(-_REACH, _REACH + 1), repeat=2))
    moved = np.repeat(centres[..., None], len(offsets), axis=2)
    moved[axes] += np.transpose(offsets)[:, None]
    others = np.ravel_multi_index(tuple(moved), usable.shape, mode="clip")
    sums = np.zeros((flat.size, data.shape[-1]))
    # Neighbours lie close in memory, so they are read together.
    stored = np.lexsort(centres) if data.flags.f_contiguous else np.arange(flat.size)
    for start in range(0, flat.size, _BLOCK):
        voxels = stored[start : start + _BLOCK]
        needed, which = np.unique(others[voxels], return_inverse=True)
        rows = decays_at(data, needed)
        rows[~(usable.flat[needed] & np.isfinite(rows).all(axis=1))] = 0
        around = rows[which.reshape(voxels.size, -1)]
        sums[voxels] = around.sum(axis=1, dtype=np.float64)
    return sums


def _group_means(values: Array, groups: Array) -> Array:
    order = np.argsort(groups.astype(np.int16), kind="stable")
    parts = np.split(values[order], np.flatnonzero(np.diff(groups[order])) + 1)
    return np.array([part.mean(axis=0) for part in parts])


def _features(decays: Array, count: int) -> Array:
    """Return the scores of each decay's shape on some principal components."""
    shapes = decays / np.linalg.norm(decays, axis=1, keepdims=True)
    shapes -= shapes.mean(axis=0)
    energies, axes = np.linalg.eigh(np.einsum("vi,vj->ij", shapes, shapes))
    sizes = np.sqrt(np.maximum(energies[::-1][:count], 1e-30))
    return shapes @ axes[:, ::-1][:, :count] * sizes ** (_WEIGHT_POWER - 1)


def _nearest(features: Array, centres: Array) -> Array:
    """Return the nearest centre of each row."""
    closeness = features @ centres.T
    closeness -= 0.5 * (centres**2).sum(axis=1)
    return closeness.argmax(axis=1)


def _groups(features: Array, count: int) -> Array:
    """Return the group of each row, by k-means."""
    groups = _nearest(features, features[subsample_indices(len(features), count)])
    for _ in range(_ROUNDS):
        groups = _nearest(features, _group_means(features, groups))
    return groups


def _noise_variance(rows: Array) -> Array:
    """Return each decay's σ², from the first half, where a magnitude has all of it."""
    m = rows.shape[1]
    shapes = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    rest = np.linalg.eigh(shapes.T @ shapes)[1][:, : -min(_SIGNAL, m // 2)]
    to_noise = rest @ rest[: m // 2].T
    return ((rows @ to_noise) ** 2).sum(axis=1) / (to_noise**2).sum()


def _means_of_half(
    rows: Array, around: Array, whitening: Array, count: int
) -> tuple[Array, ...]:
    features = [_features(around, _FEATURES), _features(rows, _OWN_FEATURES)]
    groups = _groups(np.hstack(features), count)
    sizes = np.bincount(groups)
    large = sizes[groups] >= _MIN_MEMBERS / 2
    variance = _group_means(_noise_variance(rows @ whitening)[large], groups[large])
    means = _group_means(rows[large], groups[large])
    return means, np.sqrt(variance), sizes[sizes >= _MIN_MEMBERS / 2]


def mean_decays(rows: Array, around: Array, whitening: Array) -> tuple[Array, ...]:
    """Return means of the decays `rows`, the σ of each one's floor, and their sizes.

    `around` has their `surroundings`, and `whitening` gives every echo the noise of the
    tail. The means of the first half of the rows come first. A list of voxels, or a
    small image, gives none.
    """
    count = min(len(around) // (2 * _MIN_MEMBERS), _GROUPS)
    if count < _MIN_GROUPS:
        return rows[:0], np.zeros(0), np.zeros(0)
    halves = zip(np.array_split(rows, 2), np.array_split(around, 2), strict=True)
    found = [_means_of_half(*half, whitening, count) for half in halves]
    return tuple(map(np.concatenate, zip(*found, strict=True)))
