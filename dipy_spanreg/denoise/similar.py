"""NESMA: the non-local mean of similar decays."""

import numpy as np
from numpy.typing import ArrayLike

from .._threads import in_threads
from .._types import Array
from ..inverse.checks import whole_number
from ..inverse.compiled import compiled, step
from ..inverse.linalg import add_scaled, fill
from .volumes import as_volumes


@step
def _distance(a: Array, b: Array) -> float:
    result = np.float32(0.0)
    for i in range(a.size):
        result += abs(a[i] - b[i])
    return float(result)


@compiled
def _filter_plane(
    decays: Array,
    sums: Array,
    numbers: Array,
    x: int,
    radius: int,
    threshold: float,
    mean: Array,
    out: Array,
) -> None:
    """Filter plane `x`. `numbers` holds each voxel's row of `decays`, or −1."""
    for y, z in np.ndindex(numbers.shape[1:]):
        v = numbers[x, y, z]
        if v < 0:
            continue
        limit, count = threshold * sums[v], 0
        fill(mean, 0.0)
        window = numbers[
            max(x - radius, 0) : x + radius + 1,
            max(y - radius, 0) : y + radius + 1,
            max(z - radius, 0) : z + radius + 1,
        ]
        for w in window.flat:
            # Two sums differ by no more than the distance, and are cheaper to compare.
            if w < 0 or abs(sums[w] - sums[v]) > abs(limit):
                continue
            if w == v or _distance(decays[v], decays[w]) < limit:
                add_scaled(decays[w], 1.0, mean)
                count += 1
        for i in range(mean.size):
            out[x, y, z, i] = mean[i] / count


def nesma(
    arr: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    patch_radius: int = 6,
    threshold: float = 0.025,
    num_threads: int | None = None,
    verbose: bool = False,
) -> Array:
    """Replace each decay by the mean of the similar decays near it.

    Decay j is similar to decay i if Σ|y_j − y_i| < threshold · Σ y_i, summed over the
    echoes.

    Parameters
    ----------
    arr : array_like, shape (x, y, z, n_echoes) or (x, y, n_echoes)
    mask : array_like, shape (x, y, z), optional
        Voxels outside it join no mean, and are 0 in the result.
    patch_radius : int
        How far to look along each axis, in voxels.
    threshold : float
        A fraction. It must exceed the difference that noise alone makes, about
        1.13 σ over the mean of a decay, or little is averaged.
    num_threads : int, optional
        By default every core that the process may use.
    verbose : bool
        Show a progress bar.

    Returns
    -------
    ndarray of float32, the shape of `arr`
        A decay with NaN or infinity is returned as it is, and joins no mean.
    """
    data, inside, finite = as_volumes(arr, mask)
    radius = whole_number(patch_radius, "patch_radius", 0, 1000)
    if not 0 < threshold < 1:
        raise ValueError(
            f"NESMA's threshold is a fraction, such as 0.025; got {threshold}."
        )
    usable = inside & finite
    decays = np.ascontiguousarray(data[usable], np.float32)
    sums = decays.sum(axis=1, dtype=np.float64)
    numbers = np.full(usable.shape, -1, np.int32)
    numbers[usable] = np.arange(len(decays))
    out = np.zeros(data.shape, np.float32)
    out[inside & ~finite] = data[inside & ~finite]

    def filter_plane(x: int) -> None:
        mean = np.zeros(data.shape[3])
        _filter_plane(decays, sums, numbers, x, radius, threshold, mean, out)

    in_threads(filter_plane, len(data), num_threads, "Denoising" if verbose else None)
    return out.reshape(np.shape(arr))
