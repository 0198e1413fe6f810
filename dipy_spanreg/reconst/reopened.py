"""Stored results, with the decays that they were fitted to."""

import numpy as np

from .._types import Array, Numbers
from .angle_field import has_field
from .arguments import angle_rows, noise_rows
from .engines import Engine
from .fit import SpanRegT2Fit
from .maps_only import MapsOnlyFit
from .model import SpanRegT2Model
from .voxels import Inputs, Results


def with_decays(
    model: SpanRegT2Model,
    mask: Array,
    results: Results,
    data: Array,
    *,
    sigma: Numbers | None,
    floor_sigma: Numbers | None,
    refocusing_angle: Numbers | None,
    engine: Engine,
) -> SpanRegT2Fit:
    """Return what `SpanRegT2Model.fit` returned for these arguments, without a fit."""
    own, floor, raw, subspace = noise_rows(data, mask, sigma, floor_sigma)
    model = model._within(subspace)
    given = angle_rows(refocusing_angle, mask, model.kernel, model.settings.pulses())
    is_field = refocusing_angle is None and has_field(model._plan, mask)
    signal = np.asarray(data, np.float32)[mask]
    inputs = Inputs(signal, own, floor, given, raw, results.angle * is_field)
    if results.distribution.shape[1]:
        return SpanRegT2Fit(model, mask, results, inputs)
    return MapsOnlyFit(model, mask, results, inputs, engine)
