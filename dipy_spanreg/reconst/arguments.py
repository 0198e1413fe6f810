"""What `SpanRegT2Model.fit` is given besides the decays: their noise and angles."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array
from ..denoise.denoised import DenoisedScan
from ..denoise.recognise import looks_pooled, share_left, subspace_of
from ..denoise.volumes import is_signed
from ..preprocess.arrays import on_grid
from ..preprocess.echo_noise import find_echo_noise
from ..preprocess.subspace import Subspace
from ..relaxometry.bank import MIN_ANGLE, highest_angle
from ..relaxometry.kernels import is_epg
from ..relaxometry.pulses import Pulses
from .voxels import Inputs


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


def _noise_rows(
    data: ArrayLike, mask: Array, sigma: ArrayLike | None, floor_sigma: ArrayLike | None
) -> tuple[Array, Array, Array, Subspace | None]:
    """Return the σ for the fit, that of the floor, and that before any pooling.

    Last comes the subspace in which that noise lies, if there is one.
    """
    raw: ArrayLike | None = None
    subspace = subspace_of(data, mask)
    if isinstance(data, DenoisedScan) and data.sigma is not None:
        sigma, raw = data.sigma if sigma is None else sigma, data.raw_sigma
        if floor_sigma is None and not data.signed:
            floor_sigma = raw
    elif subspace:
        sigma = subspace.sigma if sigma is None else sigma
    elif looks_pooled(array := np.asarray(data)):
        raw = sigma if floor_sigma is None else floor_sigma
        if raw is None:
            warnings.warn(
                "These decays come from denoise.pooled, but their σ was lost, as "
                "np.asarray or a saved file loses it. That biases the MWF. Use clean, "
                "sigma = pooled(data, mask, return_sigma=True), and then fit(clean, "
                "mask, sigma=sigma).",
                stacklevel=4,
            )
        elif sigma is None or floor_sigma is None:
            whole = on_grid(raw, mask.shape if np.ndim(raw) else (), "sigma")
            sigma = whole * share_left(array, np.broadcast_to(whole, mask.shape))
            if floor_sigma is None and not is_signed(array, mask):
                floor_sigma = raw
    return (
        sigma_rows(sigma, mask, "sigma"),
        sigma_rows(floor_sigma, mask, "floor_sigma"),
        sigma_rows(raw, mask, "sigma"),
        subspace,
    )


def angle_rows(
    angle: ArrayLike | None, mask: Array, kernel: str, pulses: Pulses
) -> Array:
    """Return the refocusing angle of each voxel of the mask, in degrees."""
    if angle is not None and not is_epg(kernel):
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


def _relative_sd(data: ArrayLike, array: Array, mask: Array, is_raw: bool) -> Array:
    """Return the noise SD of each raw echo over the tail's: 1 where it is unknown."""
    if isinstance(data, DenoisedScan) and data.relative_sd is not None:
        return data.relative_sd
    noise = find_echo_noise(array, mask) if is_raw else None
    return noise.relative_sd if noise else np.ones(array.shape[-1])


def fit_inputs(
    data: ArrayLike,
    array: Array,
    mask: Array,
    sigma: ArrayLike | None,
    floor_sigma: ArrayLike | None,
    angle: Array,
) -> tuple[Inputs, Subspace | None]:
    """Return the rows of a fit, with room for their decays, and any subspace.

    `array` is `data` after `check_data`, and `angle` comes from `angle_rows`.
    """
    own, floor, raw, subspace = _noise_rows(data, mask, sigma, floor_sigma)
    shape = own.size, array.shape[-1]
    is_raw = not (subspace or floor.any() or raw.any())
    relative_sd = np.float32(_relative_sd(data, array, mask, is_raw))
    removed = data.maps() if isinstance(data, DenoisedScan) else {}
    negative, quadrature = (
        on_grid(removed[x], mask.shape, x)[mask] if x in removed else np.zeros(own.size)
        for x in ("negative", "quadrature")
    )
    inputs = Inputs(
        np.empty(shape, np.float32),
        own,
        floor,
        angle,
        raw,
        np.zeros(own.size),
        np.broadcast_to(relative_sd, shape),
        negative,
        quadrature,
    )
    return inputs, subspace
