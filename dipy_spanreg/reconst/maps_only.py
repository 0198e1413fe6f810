"""A fit that keeps the maps of each distribution, and not the distribution."""

import dataclasses
from typing import Any

import numpy as np

from .._types import Array
from .engines import Engine
from .fit import SpanRegT2Fit
from .forward import ForwardModel
from .plan import Plan
from .solve import fit_chunk
from .summaries import SUMMARIES
from .voxels import Inputs, Results, new_results, take_inputs


def fit_chunk_to_maps(plan: Plan, chunk: Inputs) -> Results:
    """Fit decays, and keep the maps of each distribution alone."""
    part = fit_chunk(plan, chunk)
    maps = [rule(plan.settings, part.distribution) for rule in SUMMARIES.values()]
    return part._replace(distribution=part.distribution[:, :0], maps=np.transpose(maps))


class MapsOnlyFit(SpanRegT2Fit):
    """The results of `fit_chunk_to_maps`. An index fits its voxels again, whole."""

    def __init__(
        self,
        model: ForwardModel,
        mask: Array,
        results: Results,
        inputs: Inputs,
        engine: Engine,
    ) -> None:
        super().__init__(model, mask, results, inputs)
        self._engine = dataclasses.replace(engine, verbose=False)

    def __getitem__(self, index: Any) -> SpanRegT2Fit:
        part = super().__getitem__(index)
        inputs, count = part._decays(), part._results.s0.size
        whole = new_results(count, self.model.settings).distribution
        for rows, again in self._engine.run(
            fit_chunk, self.model._plan, lambda rows: take_inputs(inputs, rows), count
        ):
            whole[rows] = again.distribution
        part._results = part._results._replace(distribution=whole)
        return part

    def _rows(self, rows: Array) -> SpanRegT2Fit:
        inputs = take_inputs(self._decays(), rows)
        results = fit_chunk(self.model._plan, inputs)
        results.flags[:] = self._results.flags[rows]
        return SpanRegT2Fit(self.model, np.ones(rows.size, bool), results, inputs)

    def _distribution(self) -> Array:
        raise ValueError(
            "This fit kept no distributions. Index the voxels that you need, as in "
            "fit[40, 50, 0], or fit again without keep_distribution=False."
        )

    def _summary(self, name: str) -> Array:
        column = list(SUMMARIES).index(name)
        return self._map(self._results.maps[:, column].astype(np.float64))
