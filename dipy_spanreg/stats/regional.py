"""One fit for each region, of its summed decay.

Averaging a voxelwise map over a region removes its noise, but not the bias that the
noise caused in each voxel. The sum of the decays has little noise to begin with. If
voxel v has the kernel A_v and the amplitude s_v, that sum is (Σ s_v A_v) f.
"""

from collections.abc import Collection

import numpy as np

from .._types import Array
from ..reconst.fit import SpanRegT2Fit, floor_lift, raw_sigma
from ..reconst.solve import prepare_chunk, regularise
from ..reconst.voxels import Flag, new_results
from ..relaxometry.bank import nearest_kernel, other_kernels
from ..relaxometry.noise import noise_floor
from ..relaxometry.prepare import Noise, prepare

_BLOCK = 16_384  # voxels that are held in double precision at a time


def _tissue_decays(part: SpanRegT2Fit) -> Array:
    """Return a flat fit's decays without their floor and any signed free water."""
    decays = part.data - floor_lift(part)
    signed = part.flags & Flag.SIGNED_FREE_WATER.value > 0
    if signed.any():
        d = prepare_chunk(part.model._plan, part[signed]._decays())
        decays[signed] = d.signal * d.mass[:, None]
    return decays


def _sums(fit: SpanRegT2Fit, flat: Array) -> tuple[Array, Array]:
    """Return some voxels' summed decay, without its floor, and each kernel's S0."""
    bank = fit.model._plan.bank
    decay, weights = np.zeros(fit.model.echo_times.size), np.zeros(bank.angles.size)
    for start in range(0, flat.size, _BLOCK):
        part = fit[np.unravel_index(flat[start : start + _BLOCK], fit.shape)]
        part = part[part.flags & Flag.CLIPPED.value == 0]
        decay += _tissue_decays(part).sum(axis=0)
        kernel = nearest_kernel(bank, part.refocusing_angle)
        weights += np.bincount(kernel, part.S0, weights.size)
    return decay, weights


def fit_regions(fit: SpanRegT2Fit, regions: Collection[Array]) -> SpanRegT2Fit:
    """Return a fit of shape (n_regions,), for the flat indices of each one's voxels.

    Only its distribution, fractions, mean T2 values and SNR have a meaning. It takes no
    prior, and leaves out clipped voxels. Without decays or voxels, S0 is 0.
    """
    results = new_results(len(regions), fit.model.settings)
    inside = np.ones(len(regions), bool)
    if fit._inputs is None or not regions:
        return SpanRegT2Fit(fit.model, inside, results)
    plan = fit.model._plan
    decays, weights = map(np.array, zip(*(_sums(fit, x) for x in regions), strict=True))
    usable = decays.max(axis=1) > 0
    if count := np.count_nonzero(usable):
        shares = weights[usable] / weights[usable].sum(axis=1, keepdims=True)
        bank = other_kernels(plan.bank, np.tensordot(shares, plan.bank.columns, 1))
        sigma = unknown = np.zeros(count)
        if plan.subspace:  # Its residual shows no noise.
            each = raw_sigma(fit).ravel()
            sigma = np.array([np.linalg.norm(each[x]) for x in regions])[usable]
        noise = Noise(sigma, unknown, np.zeros(count, bool), noise_floor(1), False)
        d = prepare(bank, decays[usable], np.arange(count), noise)
        f = regularise(plan, bank, d).distribution
        mass = f.sum(axis=1, keepdims=True)
        results.distribution[usable] = f / np.where(mass > 0, mass, 1.0)
        results.s0[usable], results.snr[usable] = d.mass, d.snr
    return SpanRegT2Fit(fit.model, inside, results)
