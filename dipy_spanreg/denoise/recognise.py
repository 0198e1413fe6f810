"""Recognising pooled decays by their rank, and the noise that is left in them.

Pooling keeps a fixed number of principal components. So its result has exactly that
rank, up to rounding. Noise gives a scan full rank, and the singular values of a
noise-free simulation fall steadily. A subspace reconstruction may have that rank too,
but its last component is still noise, where that of pooled decays is smooth.
"""

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array
from ..preprocess.arrays import sample_decays, subsample_indices
from ..preprocess.subspace import Subspace, find_subspace
from .denoised import DenoisedScan
from .pooling import BEST_SNR, MIN_ECHOES, kept_components

_SAMPLE = 4096  # voxels
_MAX_ECHOES = 32  # Any that outnumber the components show the rank.
_MIN_PER_ECHO = 3  # voxels; fewer say too little of a rank
# Pooling leaves a few outlier decays as they are. Each round drops this share.
_TRIMMED = 0.08
_ROUNDS = 3
# The last singular value that pooling keeps, over the next. Noisy scans stay well below
# this, and pooled ones above it, even from a 16-bit file.
_MIN_GAP = 4.0
# The σ for the fit, over the SD of the weakest component. On six kinds of simulated
# brain and a real slice, white matter's mean MWF is then within 0.002 of that which the
# exact σ gives.
_SIGMA_PER_WEAKEST = 0.58
_WHITE = 1.3  # the highest `Subspace.smoothness` of noise. Pooling gives 1.5 or more.


def _singular_values(rows: Array) -> Array:
    """Return the SD of each principal component, without the outlier decays."""
    for _ in range(_ROUNDS):
        leverage = (np.linalg.qr(rows)[0] ** 2).sum(axis=1)
        rows = rows[leverage <= np.quantile(leverage, 1 - _TRIMMED)]
    return np.linalg.svd(rows, compute_uv=False) / np.sqrt(len(rows))


def looks_pooled(data: Array) -> bool:
    """Say whether decays, shape (..., n_echoes), are the result of `pooled`."""
    count = min(data.shape[-1], _MAX_ECHOES)
    if count < MIN_ECHOES or data[..., 0].size < _MIN_PER_ECHO * count:
        return False
    _, rows = sample_decays(data[..., :count], _SAMPLE)
    if len(rows) < _MIN_PER_ECHO * count:
        return False
    k, s = (
        kept_components(count),
        _singular_values(rows[subsample_indices(len(rows), 512)]),
    )
    if not s[k - 1] > max(_MIN_GAP * s[k], 1e-7 * s[0]):
        return False
    # The gap is steeper than the fall before it, and only flat rounding noise follows.
    return bool(s[k - 1] ** 2 > s[k - 3] * s[k] and s[k] <= _MIN_GAP * s[k + 2])


def subspace_of(data: ArrayLike, mask: Array | None = None) -> Subspace | None:
    """Return the subspace of a scan's reconstruction, but not one that pooling made."""
    if isinstance(data, DenoisedScan) and (data.subspace or data.sigma is not None):
        return data.subspace
    array = np.asarray(data)
    found = find_subspace(array, mask)
    if found is None or found.rank > kept_components(array.shape[-1]):
        return found
    is_white = array.ndim > 2 and found.smoothness < _WHITE  # A list has no neighbours.
    return found if is_white or not looks_pooled(array) else None


def share_left(data: Array, raw_sigma: Array) -> float:
    """Return the σ for the fit of pooled decays, as a share of the raw scan's σ."""
    flat, rows = sample_decays(data, _SAMPLE)
    sigma = raw_sigma[np.unravel_index(flat, raw_sigma.shape)]
    known = np.isfinite(sigma) & (sigma > 0)
    if known.sum() < 2 * kept_components(data.shape[-1]):
        return 1.0
    rows = rows[known] / sigma[known, None]
    weakest = _singular_values(rows)[kept_components(data.shape[-1]) - 1]
    snr = np.median(rows[:, :2].max(axis=1))
    return min(float(np.hypot(_SIGMA_PER_WEAKEST * weakest, snr / BEST_SNR)), 1.0)
