"""Intervals for the MWF, calibrated on simulated brains at level 0.9."""

import numpy as np
from scipy.special import ndtri

from .._notices import Notice
from .._types import Array
from ..preprocess.echo_noise import early_noise
from ..relaxometry.intervals import likelihood_intervals, posterior_intervals
from .plan import Plan
from .solve import prepare_chunk
from .voxels import Inputs

_Z_90 = float(ndtri(0.95))
# The plain likelihood range admits any spiky distribution, and so covers 99 % at level
# 0.9. It is cut to the first pair, shares of its z for the lower and the upper end. The
# second is added to the ends, most of all for myelin water that a decay does not show.
_PLAIN = (0.44, 0.4), (-0.003, 0.017)
_WITH_PRIOR = (0.375, 0.34), (-0.003, 0.02)
_POSTERIOR_WEIGHT = 0.2  # The posterior alone is too narrow for tissue unlike it.
# After pooling, the error is a steady share of the range that the raw noise would give.
# That share falls slowly with the factor by which the noise was lowered.
# All three were calibrated on the six kinds of textured brain.
_RAW_SHARE_OF_Z = 0.55
_POOLED_SHARE = 0.24
_POOLED_POWER = -0.3


def _z(level: float) -> float:
    return float(ndtri(0.5 + level / 2))


def voxel_intervals(plan: Plan, chunk: Inputs, level: float) -> Array:
    """Return the MWF intervals, shape (V, 2), of decays that were not pooled."""
    d, known = prepare_chunk(plan, chunk), chunk.angle > 0
    window, prior = plan.settings.pools().myelin, plan.prior_table()
    shares, margins = _PLAIN if prior is None else _WITH_PRIOR
    # The likelihood knows the σ of the tail, but myelin water shows early.
    z = np.outer(_z(level) * early_noise(chunk.relative_sd), shares)
    limits = likelihood_intervals(plan.bank, d, known, window, z)
    limits += np.array(margins) * _z(level) / _Z_90
    if prior is not None:
        posterior, trust = posterior_intervals(
            prior, plan.bank, d, known, window, level
        )
        limits += _POSTERIOR_WEIGHT * trust[:, None] * (posterior - limits)
    return limits


def pooled_margins(plan: Plan, chunk: Inputs, level: float) -> Array:
    """Return the ends of pooled decays' intervals, less their MWF, shape (V, 2)."""
    d, removed = prepare_chunk(plan, chunk), chunk.noise_removed()
    z = np.outer(_RAW_SHARE_OF_Z * _Z_90 * removed, [1.0, 1.0])
    raw = likelihood_intervals(
        plan.bank, d, chunk.angle > 0, plan.settings.pools().myelin, z
    )
    half = _POOLED_SHARE * removed**_POOLED_POWER * np.ptp(raw, axis=1)
    return np.outer(half * _z(level) / _Z_90, [-1.0, 1.0])


def is_pooled(inputs: Inputs) -> bool:
    """Say whether the decays came from `denoise.pooled`."""
    return bool((inputs.raw_sigma > 0).any())


def interval_warnings(plan: Plan, inputs: Inputs) -> list[Notice]:
    """Return a sentence for each reason why the intervals of a fit do not hold."""
    notices, settings = [], plan.settings
    if not is_pooled(inputs) and (inputs.floor_sigma > 0).any():
        notices.append(
            Notice(
                "interval_denoiser",
                "The intervals do not hold after NESMA, MP-PCA or Gibbs removal, since "
                "the residual then says little about the error. They do after pooling.",
            )
        )
    if is_pooled(inputs) and settings.method != "spanreg":
        notices.append(
            Notice(
                "interval_method",
                "After pooling, the intervals hold for SpanReg, and not for "
                f"{settings.method}.",
            )
        )
    if settings.slice_profile is not None:
        notices.append(
            Notice(
                "interval_profile",
                "The intervals leave out the uncertainty of the slice profile, which "
                "shifts all voxels of a 2-D scan together, so they are too narrow.",
            )
        )
    return notices
