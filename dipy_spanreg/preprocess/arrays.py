"""The decays and the mask of a scan as arrays: checked, and sampled."""

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array

_Shape = tuple[int, ...]


def check_data(data: ArrayLike, n_echoes: int) -> Array:
    """Return the data as an array, without a copy. What is masked becomes NaN."""
    array = np.asarray(data)
    if array.dtype.kind not in "iufc" or array.size == 0:
        raise ValueError(
            f"data must be a numeric array of shape (..., {n_echoes}); got "
            f"{type(data).__name__} of {array.dtype}. Read files with load_scan."
        )
    if array.shape[-1:] != (n_echoes,):
        raise ValueError(
            f"There are {n_echoes} echo times, but the data have shape {array.shape}. "
            "Give one time for each echo, with the echoes along the last axis."
        )
    if isinstance(data, np.ma.MaskedArray) and np.ma.is_masked(data):
        return np.where(np.ma.getmaskarray(data), np.float32("nan"), array)
    return array


def _trimmed(shape: _Shape) -> _Shape:
    return _trimmed(shape[:-1]) if shape[-1:] == (1,) else shape


def on_grid(values: ArrayLike, shape: _Shape, name: str) -> Array:
    """Return real values in the shape of the voxels, but for trailing unit axes."""
    array = np.asarray(values)
    if array.dtype.kind not in "biuf":
        raise ValueError(
            f"{name} must be an array of real numbers; got {values!r:.60}."
        )
    if _trimmed(array.shape) != _trimmed(shape):
        raise ValueError(
            f"{name} has shape {array.shape}, but the data's voxels have shape "
            f"{shape}. Give one on the grid of the data."
        )
    if isinstance(values, np.ma.MaskedArray):
        # In every map, 0 says that there is nothing.
        array = np.where(np.ma.getmaskarray(values), array.dtype.type(0), array)
    return array.reshape(shape)


def check_mask(mask: ArrayLike | None, shape: _Shape) -> Array:
    """Return a new boolean mask. NaN is outside; trailing unit axes do not matter."""
    if mask is None:
        return np.ones(shape, bool)
    values = on_grid(mask, shape, "The mask")
    inside = np.array((values != 0) & np.isfinite(values), order="C")
    if not inside.any():
        raise ValueError("The mask is empty. Give one that is non-zero in the tissue.")
    return inside


def subsample_indices(count: int, maximum: int) -> Array:
    """Return up to `maximum` of `count` indices, evenly but irregularly spread."""
    if count <= maximum:
        return np.arange(count)
    golden = (np.arange(maximum) * (np.sqrt(5) - 1) / 2) % 1
    return ((np.arange(maximum) + golden) * count / maximum).astype(np.int64)


def label_shares(labels: Array, held: Array) -> dict[int, float]:
    """Return the share of each label's voxels that is held. Both have shape (n,)."""
    indices, which = np.unique(labels, return_inverse=True)
    shares = np.bincount(which, held) / np.bincount(which)
    return dict(zip(indices.tolist(), shares.tolist(), strict=True))


def fortran_order(mask: Array) -> Array:
    """Return the rows of a mask in the order in which NIfTI stores their voxels."""
    numbers = np.cumsum(mask).reshape(mask.shape) - 1
    return numbers.T[mask.T]


def storage_order(data: Array, inside: Array) -> Array:
    """Return the rows of a mask in the order in which their voxels are stored."""
    if data.ndim < 3 or not data.flags.f_contiguous:
        return np.arange(np.count_nonzero(inside))
    return fortran_order(inside)


def decays_at(data: Array, flat: Array) -> Array:
    """Return the real decays of some voxels, whatever the memory layout of `data`."""
    grid = data[None]
    index = np.unravel_index(flat, grid.shape[:-1])
    if data.ndim > 1 and data.flags.f_contiguous:
        # A voxel's echoes lie far apart, so one echo is read at a time.
        echoes = data.T.reshape(data.shape[-1], -1)
        stored = np.ravel_multi_index(index, grid.shape[:-1], order="F")
        rows = np.ascontiguousarray(np.moveaxis(echoes.take(stored, axis=1), 0, -1))
    else:
        rows = grid[index]
    return np.abs(rows) if rows.dtype.kind == "c" else rows


def sample_decays(data: Array, maximum: int) -> tuple[Array, Array]:
    """Return the flat indices and decays of a sample's finite, non-zero voxels."""
    flat = subsample_indices(data[..., 0].size, maximum)
    rows = decays_at(data, flat).astype(np.float64)
    usable = np.isfinite(rows).all(axis=1) & rows.any(axis=1)
    return flat[usable], rows[usable]
