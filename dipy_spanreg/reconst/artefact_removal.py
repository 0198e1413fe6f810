"""Ringing and ghosts, found in pooled decays and taken out of the raw ones.

Where an artefact folds the tail of a decay, the magnitude is no longer linear in the
tissue's signal, and pooling bends it. So a scan is pooled once to find the artefacts,
and again without them.
"""

import numpy as np

from .._types import Array
from ..denoise.denoised import DenoisedScan
from ..preprocess.arrays import decays_at, storage_order, subsample_indices
from ..relaxometry.decays import predict_decays
from ..relaxometry.signed import Artefact
from .arguments import angle_rows, fit_inputs
from .engines import Engine
from .forward import ForwardModel
from .plan import Plan
from .solve import prepare_with_artefact, usable_rows
from .voxels import Inputs, take_inputs

_SAMPLE = 2000  # voxels
# Of the voxels. Simulated heads without ringing or motion have up to 0.05, and the real
# scans 0.15 or more.
_MIN_SHARE = 0.08


def _find(plan: Plan, chunk: Inputs) -> tuple[Array, Artefact, Array]:
    """Return which decays have an artefact, its shares, and what it adds to them."""
    usable = np.flatnonzero(usable_rows(chunk.signal))
    d, found = prepare_with_artefact(plan, take_inputs(chunk, usable))
    rows = np.flatnonzero(np.any(found, axis=0) & (d.mass > 0))
    found = Artefact(found.negative[rows], found.quadrature[rows])
    kernel, f = d.kernel[rows], d.start[rows] * d.mass[rows, None]
    plain = predict_decays(plan.bank.columns, kernel, f)
    added = plan.artefact_effect(plain, kernel, found, chunk.floor_sigma[usable[rows]])
    return usable[rows], found, added.astype(np.float32)


def without_artefacts(
    model: ForwardModel,
    raw: Array,
    pooled: DenoisedScan,
    mask: Array,
    angle: Array | float | None,
    engine: Engine,
) -> tuple[Array, Artefact] | None:
    """Return `raw` less the signed free water of its `pooled` echoes, and its maps.

    It returns None for a scan that has hardly any.
    """
    array, flat = np.asarray(pooled), np.flatnonzero(mask)
    angles = angle_rows(angle, mask, model.kernel, model.settings.pulses())
    inputs, subspace = fit_inputs(pooled, array, mask, None, None, angles)
    plan = model._within(subspace)._plan

    def inputs_at(rows: Array) -> Inputs:
        return take_inputs(inputs, rows)._replace(signal=decays_at(array, flat[rows]))

    sample = subsample_indices(flat.size, _SAMPLE)
    if _find(plan, inputs_at(sample))[0].size < _MIN_SHARE * sample.size:
        return None
    order = storage_order(array, mask)
    corrected, maps = np.array(raw, np.float32), np.zeros((2, *mask.shape), np.float32)
    for chunk, (rows, found, added) in engine.run(
        _find, plan, lambda x: inputs_at(order[x]), flat.size, "Ringing and ghosts"
    ):
        voxels = np.unravel_index(flat[order[chunk][rows]], mask.shape)
        corrected[voxels] -= added
        maps[0][voxels], maps[1][voxels] = found
    return corrected, Artefact(*maps)
