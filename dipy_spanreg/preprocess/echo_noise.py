"""The covariance of a scan's noise over its echoes.

Besides thermal noise, which is the same in all echoes, a real scan has noise that
follows its signal: from flow, motion and stray echoes. That is strongest in the early
echoes, which carry the myelin signal, and a part of it alternates from echo to echo.
Over the variance of the tail, the covariance is modelled as

    I + Ψ,    Ψ = Σ_j b_j diag(exp(−2 t / τ_j)) + g u uᵀ,    b_j, g ≥ 0,

where u is a decay of alternating sign. It is fitted by restricted maximum likelihood to
the fine detail of even tissue, outside the span of the decays that tissue can have. A
free covariance would also take ringing for noise.
"""

from typing import NamedTuple

import numpy as np
import scipy  # It loads its subpackages when they are first used.

from .._types import Array
from .arrays import decays_at, subsample_indices
from .typical import TypicalDecay, typical_fast_decay

EARLY_ECHOES = 3  # whose noise `EchoNoise.early_noise` gives
_ECHOES = 16, 96  # at least, to have a tail; at most, that are read
_VOXELS = 300, 6000  # at least, to show the noise; at most, that are read
_DARK = 0.3  # of the median voxel: darker ones are not tissue
_EVEN_SHARE = 0.5  # of the tissue: the part with the fewest edges and the least CSF
_CSF_WEIGHT = 0.1  # of a voxel's tail beside an edge of the same height
_OUTLIER_SHARE = 0.03  # of that part, such as vessels
# All these time constants are multiples of the tissue's T2.
_OTHER_T2 = 0.25, 2.5, 30.0  # myelin water, oedema and CSF
_NOISE_DECAYS = 0.35, 0.7, 1.5  # the τ_j
_ALTERNATING_DECAY = 0.65
_MAX_T2_SHARE = 0.2  # of the train. A slower decay of the noise leaves it no tail.
_ITERATIONS = 8  # of Fisher scoring
# Simulated brains with white noise read up to 1.05, and 1.1 with ringing. From the
# first figure to the second Ψ is phased in, so that no result jumps.
_WHITE, _COLOURED = 1.12, 1.3
_EARLY_DIRECTIONS = 3


class EchoNoise(NamedTuple):
    """The noise of a scan's typical voxel, relative to that of its last echoes."""

    excess: Array  # Ψ, (n_echoes, n_echoes); zeros for white noise
    directions: Array  # that hold most of Ψ and no signal, orthonormal, (n_echoes, 3)

    @classmethod
    def white(cls, n_echoes: int) -> "EchoNoise":
        """Return noise that is the same in all echoes."""
        return cls(np.zeros((n_echoes, n_echoes)), np.zeros((n_echoes, 0)))

    @property
    def is_white(self) -> bool:
        """Whether all echoes have the same noise."""
        return not self.excess.any()

    @property
    def relative_sd(self) -> Array:
        """The noise SD of each echo over that of the tail, shape (n_echoes,)."""
        return np.sqrt(1 + np.diag(self.excess))

    @property
    def early_noise(self) -> float:
        """The RMS noise of the first three echoes over that of the tail."""
        return float(early_noise(self.relative_sd))

    def whitening(self) -> Array:
        """Return the symmetric matrix W for which W (I + Ψ) W = I."""
        variances, axes = np.linalg.eigh(self.excess)
        return (axes / np.sqrt(1 + variances)) @ axes.T


def early_noise(relative_sd: Array) -> Array:
    """Return the RMS over the first echoes of SDs, shape (..., n_echoes)."""
    return np.sqrt(np.mean(np.square(relative_sd[..., :EARLY_ECHOES]), axis=-1))


def _fine_detail(data: Array, mask: Array) -> tuple[Array, Array]:
    """Return some decays less the mean of their four neighbours, and those means."""
    flat = np.flatnonzero(mask)
    centres = np.array(
        np.unravel_index(flat[subsample_indices(flat.size, _VOXELS[1])], mask.shape)
    )
    in_plane = np.argsort([-n for n in mask.shape], kind="stable")[:2]
    steps = np.eye(mask.ndim, dtype=int)[in_plane]
    indices = np.array([centres + x[:, None] for x in (0 * steps[0], *steps, *-steps)])
    flat = np.ravel_multi_index(tuple(indices.swapaxes(0, 1)), mask.shape, mode="clip")
    flat = flat[:, mask.flat[flat].all(axis=0) & (flat[1:] != flat[0]).all(axis=0)]
    rows = decays_at(data, flat.ravel()).reshape(*flat.shape, data.shape[-1])
    rows = rows[:, np.isfinite(rows).all(axis=(0, 2))].astype(np.float64)
    bright = (rows[..., :2].max(axis=2) > 0).all(axis=0)
    around = rows[1:, bright].mean(axis=0)
    return rows[0, bright] - around, around


def _even_tissue(detail: Array, around: Array, typical: TypicalDecay) -> Array:
    """Say which voxels lie far from edges and from CSF, and so from ringing."""
    m, start = detail.shape[1], around[:, :2].max(axis=1)
    # The noisy echoes must not take part in the choice, or they would seem quieter.
    weights = np.c_[typical.shape, np.ones(m)][m // 8 :]
    edges = np.abs(detail[:, m // 8 :] @ (weights / weights.sum(axis=0))).sum(axis=1)
    score = (edges + _CSF_WEIGHT * around[:, m // 2 :].mean(axis=1)) / start
    tissue = start > _DARK * np.median(start)
    return tissue & (score <= np.quantile(score[tissue], _EVEN_SHARE))


def _outside_signal(typical: TypicalDecay) -> Array:
    """Return an orthonormal basis of all that tissue's decays cannot be, in columns."""
    echoes = np.arange(typical.shape.size)
    others = np.exp(-np.outer(echoes, 1 / np.array(_OTHER_T2)) / typical.time_constant)
    span = np.c_[typical.shape, typical.shape * echoes, others]
    return np.linalg.qr(span, mode="complete")[0][:, span.shape[1] :]


def _terms(levels: Array, time_constant: float) -> Array:
    """Return the two terms of the thermal noise, and then those of Ψ.

    A magnitude has less variance where its mean, `levels`, nears the noise floor.
    """
    m = levels.size
    time = np.arange(m) / min(time_constant, _MAX_T2_SHARE * m)
    near_floor = (levels[-3:].mean() / np.maximum(levels, 1e-30)).clip(0, 1) ** 2
    diagonals = [np.ones(m), 1 - near_floor / 2]
    diagonals += [np.exp(-2 * time / x) for x in _NOISE_DECAYS]
    alternating = (-1.0) ** np.arange(m) * np.exp(-time / _ALTERNATING_DECAY)
    return np.array([*map(np.diag, diagonals), np.outer(alternating, alternating)])


def _variance_components(terms: Array, seen: Array) -> Array:
    """Return the weights, 0 or more, of the terms that best explain a covariance."""
    covariance = np.eye(len(seen))
    for _ in range(_ITERATIONS):
        white = np.linalg.inv(np.linalg.cholesky(covariance))
        design = (white @ terms @ white.T).reshape(len(terms), -1).T
        # On the triangular factor, the bounded problem is tiny.
        q, r = np.linalg.qr(design)
        target = q.T @ (white @ seen @ white.T).ravel()
        weights = scipy.optimize.lsq_linear(r, target, (0, np.inf), "bvls").x
        covariance = np.tensordot(weights, terms, 1) + 1e-6 * np.eye(len(seen))
    return weights


def find_echo_noise(data: Array, mask: Array) -> EchoNoise | None:
    """Return the noise of a raw image, shape (..., n_echoes), within a boolean mask.

    It is None for what cannot show it: a list of voxels, a short train, a small mask,
    or data without noise.
    """
    n_echoes = data.shape[-1]
    if mask.squeeze().ndim < 2 or n_echoes < _ECHOES[0]:
        return None
    detail, around = _fine_detail(data[..., : _ECHOES[1]], mask)
    if len(detail) < _VOXELS[0]:
        return None
    typical = typical_fast_decay(around)
    even, outside = _even_tissue(detail, around, typical), _outside_signal(typical)
    noise = detail[even] @ outside
    energy = (noise**2).sum(axis=1)
    noise = noise[energy <= np.quantile(energy, 1 - _OUTLIER_SHARE)]
    seen = noise.T @ noise
    variances = np.linalg.eigvalsh(seen)
    if not np.median(variances) > 1e-4 * variances[-1]:
        return None
    terms = _terms(np.median(around[even], axis=0), typical.time_constant)
    weights = _variance_components(outside.T @ terms @ outside, seen / variances.mean())
    if not (thermal := weights[:2].sum()) > 0:
        return None
    excess = np.tensordot(weights[2:], terms[2:], 1) / thermal
    directions = outside @ np.linalg.eigh(outside.T @ excess @ outside)[1]
    size = early_noise(np.sqrt(1 + np.diag(excess)))
    late = n_echoes - len(excess)
    return EchoNoise(
        np.pad(excess * np.interp(size, (_WHITE, _COLOURED), (0, 1)), (0, late)),
        np.pad(directions[:, -_EARLY_DIRECTIONS:], ((0, late), (0, 0))),
    )
