"""Voxels as rows: what goes into a fit, and what comes out."""

import enum
from typing import NamedTuple

import numpy as np

from .._types import Array
from ..preprocess.echo_noise import early_noise
from .settings import Settings
from .summaries import SUMMARIES


class Flag(enum.IntFlag):
    """The bits of `SpanRegT2Fit.flags`.

    A voxel with ``NOT_FINITE``, ``NO_SIGNAL`` or ``NOT_CONVERGED`` is 0 in every map.
    The others have a result that deserves a look.
    """

    NOT_FINITE = 1
    NO_SIGNAL = 2
    NOT_CONVERGED = 4
    LOW_SNR = 8
    POOR_FIT = 16
    ANGLE_AT_LIMIT = 32
    PRIOR_REJECTED = 64
    BAD_MAP_VALUE = 128
    CLIPPED = 256
    SIGNED_FREE_WATER = 512


FLAG_MEANINGS = {
    Flag.NOT_FINITE: "an echo is NaN or infinite; left at 0",
    Flag.NO_SIGNAL: "no decay to fit; left at 0",
    Flag.NOT_CONVERGED: "the solver did not converge; left at 0",
    Flag.LOW_SNR: "SNR below the lowest bin",
    Flag.POOR_FIT: "the residual is far above the noise",
    Flag.ANGLE_AT_LIMIT: "the refocusing angle is at an end of the range searched",
    Flag.PRIOR_REJECTED: "the prior does not explain the decay; mostly prior-free",
    Flag.BAD_MAP_VALUE: "a given noise or angle map is invalid; estimated instead",
    Flag.CLIPPED: "an echo is cut off at a ceiling, so the MWF is too low",
    Flag.SIGNED_FREE_WATER: "ringing or a ghost of CSF was fitted and taken out",
}


class Inputs(NamedTuple):
    """V decays. A σ or angle of 0 is estimated; so is NaN, which is also flagged."""

    signal: Array  # (V, n_echoes)
    sigma: Array  # (V,)
    floor_sigma: Array  # (V,)
    angle: Array  # degrees, (V,)
    raw_sigma: Array  # of pooled decays, the σ before pooling; otherwise 0, (V,)
    field_angle: Array  # in degrees, from `angle_field`; otherwise 0, (V,)
    relative_sd: Array  # of each raw echo's noise, over the tail's, (V, n_echoes)
    negative: Array  # the signed free water that was taken out before pooling, (V,)
    quadrature: Array

    def noise_removed(self) -> Array:
        """Return the factor by which pooling has lowered the early noise, or 1."""
        raw = self.raw_sigma * early_noise(self.relative_sd)
        return np.divide(raw, self.sigma, out=np.ones(raw.size), where=raw > self.sigma)


class Results(NamedTuple):
    """V fitted voxels."""

    distribution: Array  # (V, n_t2), or (V, 0) where only the maps are kept
    maps: Array  # each of `SUMMARIES` in that case, and otherwise (V, 0)
    alpha: Array  # (V, n_lambdas)
    s0: Array
    sigma: Array
    snr: Array
    angle: Array
    lam: Array
    flags: Array
    negative_fwf: Array  # the two parts of signed free water, as shares of S0
    quadrature_fwf: Array


def new_results(count: int, settings: Settings, whole: bool = True) -> Results:
    """Return zeros for `count` voxels: with their `whole` distribution, or its maps.

    What has a further axis is single precision.
    """
    distribution = np.zeros((count, settings.n_t2 if whole else 0), np.float32)
    maps = np.zeros((count, 0 if whole else len(SUMMARIES)), np.float32)
    alpha = np.zeros((count, settings.n_lambdas()), np.float32)
    s0, sigma, snr, angle, lam, negative, quadrature = np.zeros((7, count))
    flags = np.zeros(count, np.uint16)
    return Results(
        distribution,
        maps,
        alpha,
        s0,
        sigma,
        snr,
        angle,
        lam,
        flags,
        negative,
        quadrature,
    )


def take_inputs(inputs: Inputs, rows: Array | slice) -> Inputs:
    """Return some of the rows."""
    return Inputs(*(array[rows] for array in inputs))
