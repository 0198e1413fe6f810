"""Stored results, with the decays that they were fitted to."""

import numpy as np

from .._types import Array, Numbers
from .angle_field import has_field
from .arguments import angle_rows, fit_inputs
from .engines import Engine
from .fit import SpanRegT2Fit
from .maps_only import MapsOnlyFit
from .model import SpanRegT2Model
from .voxels import Results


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
    given = angle_rows(refocusing_angle, mask, model.kernel, model.settings.pulses())
    array = np.asarray(data, np.float32)
    inputs, subspace = fit_inputs(data, array, mask, sigma, floor_sigma, given)
    model = model._within(subspace)
    inputs = inputs._replace(signal=array[mask])
    if refocusing_angle is None and has_field(model._plan, mask):
        inputs.field_angle[:] = results.angle
    if results.distribution.shape[1]:
        return SpanRegT2Fit(model, mask, results, inputs)
    return MapsOnlyFit(model, mask, results, inputs, engine)
