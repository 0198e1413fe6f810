"""DIPY's denoisers, made to work on one slice, thin slabs and bad voxels."""

import math
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from .._threads import in_threads
from .._types import Array
from .volumes import as_volumes


def _patch_radius(shape: tuple[int, ...], n_echoes: int) -> Array:
    """Return the smallest patch inside the image that has more voxels than echoes."""
    largest = (np.array(shape) - 1) // 2
    for radius in range(2, max(largest.max(), 2) + 1):
        radii = np.minimum(radius, largest)
        if math.prod(2 * radii + 1) > n_echoes:
            return radii
    raise ValueError(
        f"MP-PCA needs a patch of more than {n_echoes} voxels, and an image of shape "
        f"{shape} has no room for one. Use NESMA, or no denoising."
    )


class _CountingMask(np.ndarray):
    """A mask that counts the voxels read from it, since DIPY reports no progress."""

    bar: tqdm

    def __getitem__(self, index: Any) -> Any:
        value = super().__getitem__(index)
        if value is np.True_:
            self.bar.update()
        return value


def mppca(
    arr: ArrayLike, mask: ArrayLike | None = None, *, verbose: bool = False
) -> Array:
    """Denoise by DIPY's Marchenko-Pastur PCA, with a patch that suits the echo train.

    Parameters
    ----------
    arr : array_like, shape (x, y, z, n_echoes) or (x, y, n_echoes)
    mask : array_like, shape (x, y, z), optional
        Voxels outside it are 0 in the result.
    verbose : bool
        Show a progress bar.

    Returns
    -------
    ndarray of float32, the shape of `arr`
        A decay that no patch covers, or with NaN or infinity, is returned as it is.
    """
    from dipy.denoise import localpca

    data, inside, finite = as_volumes(arr, mask)
    # DIPY takes no axis of two voxels, so such a slab goes slice by slice.
    if 2 in data.shape[:3]:
        axis = data.shape.index(2)
        halves = zip(np.split(data, 2, axis), np.split(inside, 2, axis), strict=True)
        parts = [
            mppca(d, m, verbose=verbose) if m.any() else np.zeros(d.shape)
            for d, m in halves
        ]
        return np.concatenate(parts, axis, dtype=np.float32).reshape(np.shape(arr))
    radii = _patch_radius(data.shape[:3], data.shape[3])
    clean = np.where(finite[..., None], data, 0).astype(np.float32, copy=False)
    centres = inside[
        tuple(slice(r, n - r) for r, n in zip(radii, inside.shape, strict=True))
    ]
    counting, total = inside.view(_CountingMask), int(centres.sum())
    with (
        tqdm(desc="Denoising", total=total, unit="voxel", disable=not verbose) as bar,
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore", RuntimeWarning)  # 0 / 0 where no patch reaches
        counting.bar = bar
        out = localpca.mppca(clean, mask=counting, patch_radius=radii)
    keep = inside & ~(finite & clean.any(axis=-1) & (out.max(axis=-1) > 0))
    out[keep] = data[keep]
    return out.reshape(np.shape(arr))


def remove_gibbs(
    arr: ArrayLike,
    *,
    slice_axis: int | None = None,
    num_threads: int | None = None,
    verbose: bool = False,
) -> Array:
    """Remove Gibbs ringing from each slice of each echo, by DIPY's subvoxel shifts.

    Parameters
    ----------
    arr : array_like, shape (x, y, z, n_echoes) or (x, y, n_echoes)
        Not masked, since the edge of a mask would ring itself. Signs are kept.
    slice_axis : int, optional
        The axis across the acquired slices. By default the third, unless another has
        fewer than 8 voxels and is the shortest.
    num_threads : int, optional
        By default every core that the process may use.
    verbose : bool
        Show a progress bar.

    Returns
    -------
    ndarray of float32, the shape of `arr`
        A decay with NaN or infinity, or of zeros, is returned as it is.
    """
    from dipy.denoise.gibbs import gibbs_removal

    data, _, finite = as_volumes(arr, None)
    if slice_axis is None:
        thin = min(data.shape[:2]) < min(8, data.shape[2])
        slice_axis = int(np.argmin(data.shape[:2])) if thin else 2
    out = np.empty(data.shape, np.float32, order="F")
    signed = bool((data.min(axis=-1)[finite] < 0).any())

    def unring(echo: int) -> None:
        volume = np.where(finite, data[..., echo], 0).astype(np.float64)
        # DIPY returns magnitudes, so signed data are lifted well clear of 0 meanwhile.
        lift = 4 * np.abs(volume).max() if signed else 0.0
        with np.errstate(invalid="ignore", divide="ignore"):
            out[..., echo] = gibbs_removal(volume + lift, slice_axis=slice_axis) - lift

    in_threads(
        unring, data.shape[3], num_threads, "Removing ringing" if verbose else None
    )
    keep = ~(finite & data.any(axis=-1) & np.isfinite(out.sum(axis=-1)))
    out[keep] = data[keep]
    return out.reshape(np.shape(arr))
