"""Least squares for many voxels or regions, each over the people who have it.

Values have shape (n_people, n_places), with NaN where a person lacks a place. A design
X has shape (n_people, n_terms). With G = XᵀX over the people of one place, its
coefficients are G⁺Xᵀy, and xᵀG⁺x times the residual variance is the variance of xᵀβ.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from .._types import Array

MIN_PEOPLE = 3  # in each group, for an effect; of controls, for a z-score
MIN_RESIDUAL_DOF = 2  # degrees of freedom. With one, a variance is mostly chance.
_ZERO = 1e-10  # of the largest eigenvalue of G, or of a squared length: rounding
_BLOCK = 2**21  # values in the largest array of one step


class Effect(NamedTuple):
    """Everyone else minus the controls. Each field has shape (n_places,)."""

    effect: Array
    se: Array
    df: Array
    n_controls: Array
    n_patients: Array
    control_mean: Array  # not adjusted for any covariate
    control_sd: Array

    @property
    def t(self) -> Array:
        """The effect over its standard error."""
        return self.effect / self.se

    @property
    def p(self) -> Array:
        """The two-sided p-value."""
        return 2 * special.stdtr(self.df, -np.abs(self.t))

    @property
    def q(self) -> Array:
        """Benjamini and Hochberg's false discovery rate, over the places tested."""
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
    inverse: Array  # G⁺, (n_places, n_terms²)
    unknown: Array  # the projector on what the people of a place cannot tell, likewise
    beta: Array  # (n_terms, n_places)
    rss: Array  # the residual sum of squares, or NaN if nothing varies
    df: Array
    n: Array  # people

    def leverage(self, rows: Array) -> Array:
        """Return xᵀG⁺x of each row at each place, and NaN where xᵀβ is not known."""
        outer = _outer(rows)
        is_known = outer @ self.unknown.T < _ZERO * (rows**2).sum(axis=1)[:, None]
        return np.where(is_known, outer @ self.inverse.T, np.nan)


def _outer(rows: Array) -> Array:
    return (rows[:, :, None] * rows[:, None]).reshape(len(rows), -1)


def _fit(design: Array, values: Array) -> _Fit:
    present, n = np.isfinite(values), design.shape[1]
    y = np.where(present, values, 0).astype(np.float64)
    sizes, axes = np.linalg.eigh((present.T @ _outer(design)).reshape(-1, n, n))
    kept = sizes > _ZERO * sizes[:, -1:]
    scales = np.divide(1, sizes, out=np.zeros_like(sizes), where=kept)
    inverse, unknown = (
        (axes * x[:, None]) @ axes.swapaxes(1, 2) for x in (scales, ~kept)
    )
    beta = np.einsum("vij,jv->iv", inverse, design.T @ y)
    rss = (np.where(present, y - design @ beta, 0) ** 2).sum(axis=0)
    rss[rss <= _ZERO**2 * (y**2).sum(axis=0)] = np.nan
    count = present.sum(axis=0)
    inverse, unknown = inverse.reshape(-1, n * n), unknown.reshape(-1, n * n)
    return _Fit(inverse, unknown, beta, rss, count - kept.sum(axis=1), count)


def _blocks(n_places: int, n_people: int, n_terms: int) -> Iterator[slice]:
    size = max(_BLOCK // max(n_people, n_terms**2), 1)
    return (slice(start, start + size) for start in range(0, n_places, size))


def _effect(design: Array, is_control: Array, values: Array) -> Effect:
    fit, contrast = _fit(design, values), np.eye(design.shape[1])[-1:]
    controls = np.ma.masked_invalid(values[is_control].astype(np.float64))
    n_controls = controls.count(axis=0)
    n_patients = fit.n - n_controls
    is_enough = np.minimum(n_controls, n_patients) >= MIN_PEOPLE
    df = np.where(is_enough & (fit.df >= MIN_RESIDUAL_DOF), fit.df, np.nan)
    se = np.sqrt(fit.leverage(contrast)[0] * fit.rss / df)
    effect, df = (np.where(np.isfinite(se), x, np.nan) for x in (fit.beta[-1], df))
    mean, sd = (
        np.where(n_controls >= MIN_PEOPLE, x.filled(np.nan), np.nan)
        for x in (controls.mean(axis=0), controls.std(axis=0, ddof=1))
    )
    return Effect(effect, se, df, n_controls, n_patients, mean, sd)


def group_effect(covariates: Array, is_control: Array, values: Array) -> Effect:
    """Fit the group beside the `covariates`, a design that has an intercept."""
    design = np.c_[covariates, ~is_control]
    found = np.empty((len(Effect._fields), values.shape[1]))
    for block in _blocks(values.shape[1], *design.shape):
        found[:, block] = _effect(design, is_control, values[:, block])
    return Effect(*found)


class Deviations(NamedTuple):
    """How far each person lies from what the controls predict."""

    t: Array  # (n_people, n_places)
    df: Array  # of the controls' fit, (n_places,)
    is_control: Array

    def z(self, person: int) -> Array:
        """Return one person's z-scores. A control's own degree of freedom is lost."""
        return z_of(self.t[person], self.df - self.is_control[person])


def _deviations(design: Array, is_control: Array, values: Array) -> tuple[Array, Array]:
    fit, own = _fit(design[is_control], values[is_control]), is_control[:, None]
    error, leverage = values - design @ fit.beta, fit.leverage(design)
    # A control is part of the fit. These are the exact results of a fit without them.
    spread = np.where(own, 1 - leverage, 1 + leverage)
    spread[spread < np.sqrt(_ZERO)] = np.nan
    rss, df = fit.rss - own * error**2 / spread, fit.df - own
    is_enough = (fit.n - own >= MIN_PEOPLE) & (df >= MIN_RESIDUAL_DOF)
    rss[~(is_enough & (rss > _ZERO * fit.rss))] = np.nan
    return error / np.sqrt(spread * rss / np.maximum(df, 1)), fit.df


def deviations(covariates: Array, is_control: Array, values: Array) -> Deviations:
    """Compare each person with the controls, and each control with the others.

    The error of the prediction counts, so t follows Student's distribution for any
    number of controls.
    """
    t, df = np.empty_like(values), np.empty(values.shape[1])
    for block in _blocks(values.shape[1], *covariates.shape):
        t[:, block], df[block] = _deviations(covariates, is_control, values[:, block])
    return Deviations(t, df, is_control)


def z_of(t: Array, df: Array) -> Array:
    """Return the normal deviate that is as unlikely as Student's t."""
    tail = special.stdtr(df, -np.abs(t, dtype=np.float64))
    return -np.sign(t) * special.ndtri(np.maximum(tail, np.finfo(float).tiny))
