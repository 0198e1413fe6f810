"""The arrays that `SpanRegT2Model.fit` is given: data, mask, and per-voxel maps."""

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array
from ..relaxometry.bank import MIN_ANGLE, highest_angle
from ..relaxometry.pulses import Pulses

_Shape = tuple[int, ...]


def check_data(data: ArrayLike, n_echoes: int) -> Array:
    """Return the data as an array, without copying it."""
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


def _rows(
    values: ArrayLike | None, mask: Array, name: str, low: float, high: float, want: str
) -> Array:
    """Return a value for each voxel of the mask: 0 if none is given, NaN if invalid."""
    count = int(mask.sum())
    if values is None:
        return np.broadcast_to(0.0, count)
    if np.ndim(values) == 0:
        rows = np.full(count, on_grid(values, (), name), np.float64)
    else:
        rows = on_grid(values, mask.shape, name)[mask].astype(np.float64)
    valid = (rows >= low) & (rows <= high)
    given = np.isfinite(rows) & (rows != 0)
    if valid.sum() <= given.sum() / 2:
        typical = np.median(rows[given]) if given.any() else rows[0]
        raise ValueError(f"{name} must be {want}; got values around {typical:.4g}.")
    return np.where(valid, rows, np.nan)


def sigma_rows(sigma: ArrayLike | None, mask: Array, name: str) -> Array:
    """Return the noise SD of each voxel of the mask."""
    return _rows(sigma, mask, name, 1e-300, 1e300, "above 0, in the units of the data")


def angle_rows(
    angle: ArrayLike | None, mask: Array, kernel: str, pulses: Pulses
) -> Array:
    """Return the refocusing angle of each voxel of the mask, in degrees."""
    if angle is not None and kernel != "epg":
        raise ValueError(
            "refocusing_angle needs the EPG kernel, and this model uses exponentials. "
            "Leave it out."
        )
    top = highest_angle(pulses)
    want = (
        f"in degrees, from {MIN_ANGLE:g} to {top:g} (for a B1 ratio, multiply by "
        "the nominal angle)"
    )
    return _rows(angle, mask, "refocusing_angle", MIN_ANGLE, top, want)
