"""The refocusing angle as a smooth field, for pulses whose two sides differ.

With a slice profile or unequal flip angles, a decay fits two angles nearly alike, one
on each side of the best refocusing. They give different MWFs, and noise would pick one
in each voxel. So the whole scan takes one side, and there the angles are smoothed. The
field changes sides only where it can do so without a jump.
"""

from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

from .._types import Array
from ..denoise.bands import Smoother
from ..relaxometry.bank import HIGHEST_MEAN_B1, one_side, upper_side_penalty
from ..relaxometry.decays import predict_decays
from ..relaxometry.prepare import prepare
from .engines import Engine
from .plan import Plan
from .solve import chunk_noise, usable_rows
from .voxels import Inputs, take_inputs

# The SD of the smoothing, in voxels. B1 changes over centimetres, and from 1 to 3 the
# error of simulated brains hardly differs.
_WIDTH = 2.0
_SIDE_WIDTH = 6.0  # voxels: the SD over which the misfit votes for a side
# Of the penalty in the search for pulses. With all of it, no field crosses nominal.
_PENALTY_SHARE = 0.5
_MAX_VOTE = 1.0  # of one voxel, in log misfit
# Degrees between the two sides, where the field may cross. Simulated fields that did
# cross had 4 to 14, and votes that were misled by inexact pulses had 15 to 36.
_WIDEST_CROSSING = 14.0
_HALF_WEIGHT_SNR = 50.0  # Air, and voxels that fit badly, then count for little.


def has_field(plan: Plan, mask: Array) -> bool:
    """Say whether the angle is a field: a list of voxels has no neighbours."""
    return not plan.settings.pulses().symmetric and mask.squeeze().ndim > 1


def _search(plan: Plan, chunk: Inputs, side: int) -> Array:
    """Return each decay's kernel on one side, its log misfit and weight, as (3, V)."""
    bank, usable = one_side(plan.bank, side), usable_rows(chunk.signal)
    chunk, out = take_inputs(chunk, usable), np.zeros((3, usable.size))
    search = np.full(len(chunk.signal), -1)
    d = prepare(bank, chunk.signal, search, chunk_noise(plan, chunk))
    residual = d.signal - predict_decays(bank.columns, d.kernel, d.start)
    squares = (residual**2).mean(axis=1) + 1e-12
    peak = d.signal.max(axis=1) ** 2
    weight = np.where(d.mass > 0, peak / (peak + _HALF_WEIGHT_SNR**2 * squares), 0.0)
    misfit = squares * np.where(d.mass > 0, d.mass, 1.0) ** 2 * bank.handicap[d.kernel]
    penalty = _PENALTY_SHARE * upper_side_penalty(plan.bank)[d.kernel]
    out[:, usable] = d.kernel, np.log(misfit) + penalty, weight
    return out


def _search_sides(plan: Plan, chunk: Inputs) -> Array:
    """Return `_search` of the lower and the upper side, which may be the same."""
    return np.array([_search(plan, chunk, x) for x in (0, len(plan.bank.branches) - 1)])


def angle_field(
    plan: Plan, engine: Engine, mask: Array, source: Callable[[Array], Inputs]
) -> Array:
    """Return the angle of each voxel of the mask in degrees, or 0 where there is none.

    `source` gives the decays of some of the mask's rows.
    """
    rows = np.arange(np.count_nonzero(mask))
    found = np.zeros((2, 3, rows.size))
    for chunk, part in engine.run(
        _search_sides, plan, lambda chunk: source(rows[chunk]), rows.size, "Flip angles"
    ):
        found[..., chunk] = part
    with threadpool_limits(1):
        return _smooth_field(plan, mask, found)


def _smooth_field(plan: Plan, mask: Array, found: Array) -> Array:
    """Return the field, from `_search_sides` of all voxels."""
    bank, (kernels, log_misfits, weights) = plan.bank, found.transpose(1, 0, 2)
    smoother = Smoother(mask, np.greater(mask.shape, 1).astype(float))
    weight = weights.min(axis=0)
    total = np.maximum(smoother.mean(weight, _WIDTH), np.finfo(np.float32).tiny)

    def smooth_angle(kernel: Array) -> Array:
        # The leak, and not the angle, has noise of the same size everywhere.
        leak = smoother.mean(weight * bank.leak[kernel.astype(int)], _WIDTH) / total
        return np.interp(-leak, -bank.leak, bank.angles)

    votes = weight * np.clip(log_misfits[0] - log_misfits[1], -_MAX_VOTE, _MAX_VOTE)
    upper = smoother.mean(votes, _SIDE_WIDTH) > 0
    border = (abs(smoother.mean(upper, 1.0) - 0.5) < 0.3) & (weight > 0.5)
    low, high = map(smooth_angle, kernels)
    if weight @ high > HIGHEST_MEAN_B1 * plan.settings.nominal_angle * weight.sum():
        upper[:] = False
    elif not border.any() or np.median((high - low)[border]) > _WIDEST_CROSSING:
        upper[:] = votes.sum() > 0
    chosen = np.where(upper, kernels[1], kernels[0])
    return np.where(weight > 0, smooth_angle(chosen), 0.0)
