"""The forward model: from a T2 distribution to the echoes of one protocol."""

import copy
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from dipy.reconst.base import ReconstModel
from numpy.typing import ArrayLike

from .._types import Array
from ..preprocess.subspace import Subspace
from ..relaxometry.signed import Artefact
from .plan import Plan
from .settings import Settings


class ForwardModel(ReconstModel):
    """What a fit knows of the `SpanRegT2Model` that made it."""

    echo_times: Array
    settings: Settings
    t2_grid: Array
    kernel: str
    cache_dir: Path
    _subspace: Subspace | None = None  # of the one scan that this copy is for

    def __getstate__(self) -> dict[str, Any]:
        return {name: x for name, x in self.__dict__.items() if name != "_plan"}

    @cached_property
    def _plan(self) -> Plan:
        return Plan(
            self.echo_times, self.settings, self.kernel, self.cache_dir, self._subspace
        )

    def _within(self, subspace: Subspace | None) -> Self:
        """Return the model for a scan with this subspace, or with none."""
        if subspace is self._subspace:
            return self
        model = copy.copy(self)
        model._subspace = subspace
        return model

    def build_tables(self) -> None:
        """Build every table ahead of a fit, and store it in `cache_dir`."""
        self._plan.build_all()

    def predict(self, params: ArrayLike, *, S0: ArrayLike | None = None) -> Array:
        """Return the decays of given parameters, without noise or its floor.

        Parameters
        ----------
        params : array_like, shape (..., n_t2 + 2)
            As `SpanRegT2Fit.model_params`: the distribution, S0, and the refocusing
            angle in degrees. With `signed_free_water`, its two shares may follow.
        S0 : float or array_like of shape (...), optional
            In place of that in `params`.

        Returns
        -------
        ndarray, shape (..., n_echoes)
        """
        values, n = np.asarray(params, np.float64), self.t2_grid.size
        widths = [(n + 2,), (n + 4,)] if self.settings.signed_free_water else [(n + 2,)]
        if values.shape[-1:] not in widths or not np.isfinite(values).all():
            raise ValueError(
                f"params must be finite, with {n} shares, S0 and the angle along the "
                f"last axis; got shape {values.shape}."
            )
        s0 = np.broadcast_to(values[..., n] if S0 is None else S0, values.shape[:-1])
        rows = np.zeros((s0.size, n + 4))
        rows[:, : values.shape[-1]] = values.reshape(s0.size, -1)
        angle, *signed = rows[:, n + 1 :].T
        decays = self._plan.decays(rows[:, :n], s0.ravel(), angle, Artefact(*signed))
        return decays.reshape(*values.shape[:-1], -1)
