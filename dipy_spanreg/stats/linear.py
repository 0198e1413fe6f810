"""Least squares for many voxels or regions, each over the people who have it.

Values have shape (n_people, n_voxels), with NaN where a person lacks a voxel. Regions
are treated as voxels are. A design X has shape (n_people, n_terms). With G = XᵀX over
the people of one voxel, the coefficients are β = G⁺Xᵀy and the hat matrix is XG⁺Xᵀ.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from .._types import Array

MIN_PEOPLE = 3  # in each group, for an effect; of controls, for a z-score
MIN_RESIDUAL_DOF = 2  # degrees of freedom. With one, a variance is mostly chance.
FDR = 0.05  # the false discovery rate under which a result is a finding
_ZERO = 1e-10  # of the largest eigenvalue of G, or of a squared length: rounding
_MAX_LEVERAGE = 1 - 1e-6  # Above this, a person's residual shows no variance.
_BLOCK = 2**19  # values in the largest array of one step


class Effect(NamedTuple):
    """The test of some contrasts. Each array has shape (n_voxels,).

    With several contrasts, the effect is the largest difference between two levels,
    and it has no standard error.
    """

    effect: Array
    se: Array
    f: Array  # With one contrast, this is t².
    df: Array  # of t, or of the denominator of F
    n: Array  # people
    n_contrasts: int

    @property
    def p(self) -> Array:
        """The p-value. That of one contrast is two-sided."""
        return special.fdtrc(self.n_contrasts, self.df, self.f)

    @property
    def z(self) -> Array:
        """The normal deviate that has this two-sided p-value, and the effect's sign."""
        tail = np.maximum(self.p / 2, np.finfo(float).tiny)
        return -np.sign(self.effect) * special.ndtri(tail)

    @property
    def q(self) -> Array:
        """Benjamini and Hochberg's false discovery rate, over the voxels tested."""
        q = self.p
        tested = np.isfinite(q)
        if tested.any():
            q[tested] = stats.false_discovery_control(q[tested])
        return q

    def interval(self) -> tuple[Array, Array]:
        """Return the ends of the 95 % confidence interval."""
        half = special.stdtrit(self.df, 0.975) * self.se
        return self.effect - half, self.effect + half


class _Fit(NamedTuple):
    inverse: Array  # G⁺, (n_voxels, n_terms, n_terms)
    null_space: Array  # the projector onto the null space of each voxel's design
    beta: Array  # (n_terms, n_voxels)
    residuals: Array  # (n_people, n_voxels), and 0 for a person who lacks the voxel
    rss: Array  # the residual sum of squares, or NaN if nothing varies
    df: Array
    n: Array  # people

    def leverage(self, rows: Array) -> Array:
        """Return xᵀG⁺x of each row at each voxel, and NaN where xᵀβ is not known."""
        outer = _outer(rows)
        unknown, found = (
            outer @ x.reshape(len(x), -1).T for x in (self.null_space, self.inverse)
        )
        return np.where(unknown < _ZERO * (rows**2).sum(axis=1)[:, None], found, np.nan)


def _outer(rows: Array) -> Array:
    return (rows[:, :, None] * rows[:, None]).reshape(len(rows), -1)


def orthonormal(design: Array, rows: Array) -> tuple[Array, Array]:
    """Return an orthonormal basis of a design, and some rows in terms of that basis.

    In it, G loses no digits to terms such as age and its square.
    """
    norms = np.maximum(np.linalg.norm(design, axis=0), np.finfo(float).tiny)
    basis, sizes, axes = np.linalg.svd(design / norms, full_matrices=False)
    kept = sizes > 1e-13 * sizes[0]
    return basis[:, kept], (rows / norms) @ axes[kept].T / sizes[kept]


def _fit(design: Array, values: Array) -> _Fit:
    present, n = np.isfinite(values), design.shape[1]
    y = np.where(present, values, 0).astype(np.float64)
    sizes, axes = np.linalg.eigh((present.T @ _outer(design)).reshape(-1, n, n))
    kept = sizes > _ZERO * sizes[:, -1:]
    scales = np.divide(1, sizes, out=np.zeros_like(sizes), where=kept)
    inverse, null_space = (
        (axes * x[:, None]) @ axes.swapaxes(1, 2) for x in (scales, ~kept)
    )
    beta = np.einsum("vij,jv->iv", inverse, design.T @ y)
    residuals = np.where(present, y - design @ beta, 0)
    rss = (residuals**2).sum(axis=0)
    rss[rss <= _ZERO**2 * (y**2).sum(axis=0)] = np.nan
    count = present.sum(axis=0)
    df = count - kept.sum(axis=1)
    return _Fit(inverse, null_space, beta, residuals, rss, df, count)


def _blocks(n_voxels: int, n_rows: int, n_terms: int) -> Iterator[slice]:
    size = max(_BLOCK // max(n_rows, n_terms**2), 1)
    return (slice(start, start + size) for start in range(0, n_voxels, size))


def _whitener(covariance: Array) -> Array:
    """Return W with WΣWᵀ = I for each matrix Σ, or NaN for one that is singular."""
    sizes, axes = np.linalg.eigh(np.nan_to_num(covariance))
    sizes[sizes <= _ZERO * sizes[:, -1:]] = np.nan
    return axes.swapaxes(1, 2) / np.sqrt(sizes)[:, :, None]


def _hc2(design: Array, fit: _Fit, present: Array, maps: Array) -> tuple[Array, Array]:
    """Return the HC2 covariance of some contrasts, and its degrees of freedom η.

    `maps` (n_voxels, k, n_terms) takes a person's row to their weight aᵢ in each of k
    whitened contrasts. With the hat matrix H, the residuals e and
    gᵢ = aᵢ / √(1 − Hᵢᵢ), the covariance is Σ gᵢgᵢᵀeᵢ², and
    η = k(k + 1) / (2 Σᵢⱼ (gᵢ·gⱼ)² (I − H)ᵢⱼ²). For k = 1 that is Bell and McCaffrey's.
    The sum is taken as a trace, so that no matrix of people by people is made.
    """
    (count, k, n_terms), outer = maps.shape, _outer(design)
    a = (maps.reshape(-1, n_terms) @ design.T).reshape(count, k, -1) * present[:, None]
    h = fit.inverse.reshape(count, -1) @ outer.T * present
    is_alone = h > _MAX_LEVERAGE  # as the only person of a site is
    g = a / np.sqrt(np.where(is_alone, np.inf, 1 - h))[:, None]
    covariance = (g * fit.residuals.T[:, None] ** 2) @ g.swapaxes(1, 2)
    covariance[(is_alone[:, None] & (a**2 > _ZERO)).any(axis=(1, 2))] = np.nan
    total = np.zeros(count)
    for s, t in combinations_with_replacement(range(k), 2):
        w = g[:, s] * g[:, t]
        product = fit.inverse @ (w @ outer).reshape(fit.inverse.shape)
        trace = np.einsum("vij,vji->v", product, product)
        total += (1 + (s != t)) * ((w**2 * (1 - 2 * h)).sum(axis=1) + trace)
    return covariance, k * (k + 1) / np.where(total > 0, 2 * total, np.nan)


def _test(
    design: Array, contrasts: Array, values: Array, equal_variance: bool
) -> tuple[Array, Array, Array, Array]:
    """Return the effect, its standard error, F and its degrees of freedom."""
    fit, k = _fit(design, values), len(contrasts)
    effects = (contrasts @ fit.beta).T
    whitener = _whitener(contrasts @ fit.inverse @ contrasts.T)
    whitened = whitener @ effects[:, :, None]
    df = np.where(fit.df >= MIN_RESIDUAL_DOF, fit.df, np.nan)
    df[np.isnan(fit.leverage(contrasts).sum(axis=0) + fit.rss)] = np.nan
    if equal_variance:
        covariance, scale = np.eye(k) * (fit.rss / df)[:, None, None], 1 / k
    else:
        maps = whitener @ contrasts @ fit.inverse
        covariance, eta = _hc2(design, fit, np.isfinite(values).T, maps)
        # Hotelling's T² with η degrees of freedom, as a multiple of F.
        df = np.where(np.isfinite(df) & (eta > k - 1), eta - k + 1, np.nan)
        scale = df / (eta * k)
    f = scale * ((_whitener(covariance) @ whitened) ** 2).sum(axis=(1, 2))
    if k == 1:
        se = np.sqrt(covariance[:, 0, 0]) / np.abs(whitener[:, 0, 0])
        return effects[:, 0], se, f, df
    largest = effects.max(axis=1, initial=0) - effects.min(axis=1, initial=0)
    return largest, np.full_like(f, np.nan), f, df


def estimate(
    design: Array,
    contrasts: Array,
    values: Array,
    groups: Sequence[Array] = (),
    equal_variance: bool = False,
) -> Effect:
    """Test contrasts (n_contrasts, n_terms), where each of `groups` has some people."""
    basis, contrasts = orthonormal(design, contrasts)
    found, n = np.empty((4, values.shape[1])), np.empty(values.shape[1], int)
    for block in _blocks(n.size, len(basis) * len(contrasts), basis.shape[1]):
        own = np.array(_test(basis, contrasts, values[:, block], equal_variance))
        present = np.isfinite(values[:, block])
        n[block] = present.sum(axis=0)
        is_tested = np.isfinite(own[2:]).all(axis=0)
        for group in groups:
            is_tested &= present[group].sum(axis=0) >= MIN_PEOPLE
        found[:, block] = np.where(is_tested, own, np.nan)
    effect, se, f, df = found
    return Effect(effect, se, f, df, n, len(contrasts))


def count_mean_sd(values: Array, rows: Array) -> Array:
    """Return these of some people, shape (3, n_voxels). Too few have no mean or SD."""
    found = np.empty((3, values.shape[1]))
    for block in _blocks(values.shape[1], len(values), 1):
        own = np.ma.masked_invalid(values[rows, block].astype(np.float64))
        moments = (x.filled(np.nan) for x in (own.mean(axis=0), own.std(0, ddof=1)))
        found[:, block] = own.count(axis=0), *moments
    found[1:, found[0] < MIN_PEOPLE] = np.nan
    return found


class Deviations(NamedTuple):
    """How far each person lies from what the controls predict."""

    t: Array  # (n_people, n_voxels)
    df: Array  # of the controls' fit, (n_voxels,)
    is_control: Array

    def z(self, person: int) -> Array:
        """Return one person's z-scores. A control's own degree of freedom is lost."""
        return _z_of(self.t[person], self.df - self.is_control[person])


def _deviations(design: Array, is_control: Array, values: Array) -> tuple[Array, Array]:
    fit, own = _fit(design[is_control], values[is_control]), is_control[:, None]
    error, leverage = values - design @ fit.beta, fit.leverage(design)
    # A control is part of the fit. These are the exact results of a fit without them.
    variance = np.where(own, 1 - leverage, 1 + leverage)
    variance[variance < np.sqrt(_ZERO)] = np.nan
    rss, df = fit.rss - own * error**2 / variance, fit.df - own
    is_enough = (fit.n - own >= MIN_PEOPLE) & (df >= MIN_RESIDUAL_DOF)
    rss[~(is_enough & (rss > _ZERO * fit.rss))] = np.nan
    return error / np.sqrt(variance * rss / np.maximum(df, 1)), fit.df


def deviations(covariates: Array, is_control: Array, values: Array) -> Deviations:
    """Compare each person with the controls, and each control with the others.

    The error of the prediction counts, so t follows Student's distribution for any
    number of controls.
    """
    basis = orthonormal(covariates, covariates)[0]
    t, df = np.empty_like(values), np.empty(values.shape[1])
    for block in _blocks(values.shape[1], *basis.shape):
        t[:, block], df[block] = _deviations(basis, is_control, values[:, block])
    return Deviations(t, df, is_control)


def _z_of(t: Array, df: Array) -> Array:
    """Return the normal deviate that is as unlikely as Student's t."""
    tail = special.stdtr(df, -np.abs(t, dtype=np.float64))
    return -np.sign(t) * special.ndtri(np.maximum(tail, np.finfo(float).tiny))
