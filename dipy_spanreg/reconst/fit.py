"""The result of a fit, and its maps."""

import copy
import dataclasses
import warnings
from functools import cached_property, partial
from typing import Any

import numpy as np
from dipy.reconst.base import ReconstFit
from numpy.typing import ArrayLike

from .._types import Array
from ..relaxometry.bank import nearest_kernel
from ..relaxometry.noise import with_floor
from ..relaxometry.signed import Artefact
from .engines import Engine
from .forward import ForwardModel
from .intervals import interval_warnings, is_pooled, pooled_margins, voxel_intervals
from .solve import voxel_span
from .summaries import SUMMARIES, share
from .voxels import Flag, Inputs, Results, take_inputs


class SpanRegT2Fit(ReconstFit):
    """T2 distributions and their maps, as `SpanRegT2Model.fit` returns them.

    Every map has the shape of the data without its echo axis, and is 0 outside the
    mask and where a voxel could not be fitted. Index a fit like one of its maps to get
    the fit of those voxels.

    Attributes
    ----------
    model : SpanRegT2Model
    mask : ndarray of bool, shape (...)
    """

    model: ForwardModel

    def __init__(
        self,
        model: ForwardModel,
        mask: Array,
        results: Results,
        inputs: Inputs | None = None,
    ) -> None:
        self.model, self.mask = model, mask
        self._results, self._inputs = results, inputs

    def __repr__(self) -> str:
        method, count = self.model.settings.method, self._results.s0.size
        return f"<SpanRegT2Fit by {method}: shape {self.shape}, {count} in the mask>"

    @cached_property
    def _row_numbers(self) -> Array:
        return np.where(self.mask, np.cumsum(self.mask).reshape(self.shape) - 1, -1)

    @cached_property
    def _summaries(self) -> dict[str, Array]:
        """The rows that were worked out so far: each takes a pass over all of f."""
        return {}

    def __getitem__(self, index: Any) -> "SpanRegT2Fit":
        numbers = np.asarray(self._row_numbers[index])
        mask = np.asarray(numbers >= 0)
        rows = numbers[mask]
        results = Results(*(array[rows] for array in self._results))
        inputs = take_inputs(self._inputs, rows) if self._inputs else None
        return SpanRegT2Fit(self.model, mask, results, inputs)

    def _rows(self, rows: Array) -> "SpanRegT2Fit":
        """Return the flat fit of a few rows, without a pass over all voxels."""
        results = Results(*(array[rows] for array in self._results))
        inputs = take_inputs(self._decays(), rows)
        return SpanRegT2Fit(self.model, np.ones(rows.size, bool), results, inputs)

    def _map(self, rows: Array) -> Array:
        out = np.zeros(self.shape + rows.shape[1:], rows.dtype)
        out[self.mask] = rows
        return out[()]

    def _distribution(self) -> Array:
        return self._results.distribution

    def _summary(self, name: str) -> Array:
        if name not in self._summaries:
            rule = SUMMARIES[name]
            self._summaries[name] = rule(self.model.settings, self._distribution())
        return self._map(self._summaries[name])

    def _decays(self) -> Inputs:
        if self._inputs is None:
            raise ValueError(
                "This needs the measured decays, which a fit loaded from a folder does "
                "not have. Fit the scan again with fit.model.fit(data, mask)."
            )
        return self._inputs

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a map."""
        return self.mask.shape

    @property
    def data(self) -> Array:
        """The decays that were fitted, float32, shape (..., n_echoes).

        Any ringing and ghosts that were taken out before pooling are put back.
        """
        inputs, plan = self._decays(), self.model._plan
        rows = np.flatnonzero(inputs.negative + inputs.quadrature)
        if not rows.size:
            return self._map(inputs.signal)
        signal, part = inputs.signal.copy(), take_inputs(inputs, rows)
        floor = plan.floor.bias[0] * np.nan_to_num(part.floor_sigma[:, None])
        signal[rows] += plan.artefact_effect(
            np.sqrt(np.maximum(part.signal**2 - floor**2, 0)),
            nearest_kernel(plan.bank, self._results.angle[rows]),
            Artefact(part.negative, part.quadrature),
            part.floor_sigma,
        )
        return self._map(signal)

    @property
    def t2_distribution(self) -> Array:
        """The share of each point of the T2 grid, float32, shape (..., n_t2)."""
        return self._map(self._distribution())

    @property
    def S0(self) -> Array:
        """The signal at time 0 under perfect excitation, in the units of the data."""
        return self._map(self._results.s0)

    @property
    def mwf(self) -> Array:
        """The myelin water fraction, 0 to 1."""
        return self._summary("mwf")

    @property
    def iewf(self) -> Array:
        """The intra- and extracellular water fraction, 0 to 1."""
        return self._summary("iewf")

    @property
    def fwf(self) -> Array:
        """The free water fraction, 0 to 1."""
        return self._summary("fwf")

    @property
    def negative_fwf(self) -> Array:
        """The share of CSF that ringing or motion took away, over S0; 0 or more.

        It is not part of the distribution, and is 0 without ``signed_free_water``.
        """
        return self._map(self._results.negative_fwf)

    @property
    def quadrature_fwf(self) -> Array:
        """Likewise, the share of CSF that a ghost added 90° out of phase."""
        return self._map(self._results.quadrature_fwf)

    @property
    def myelin_t2(self) -> Array:
        """The geometric mean T2 of myelin water in ms; 0 where there is none."""
        return self._summary("myelin_t2")

    @property
    def ie_t2(self) -> Array:
        """The geometric mean T2 of intra- and extracellular water in ms, or 0."""
        return self._summary("ie_t2")

    @property
    def mean_t2(self) -> Array:
        """The geometric mean T2 of the whole distribution, in ms."""
        return self._summary("mean_t2")

    @property
    def t2_width(self) -> Array:
        """The width of the whole distribution: exp(variance of ln T2) − 1."""
        return self._summary("t2_width")

    @property
    def sigma(self) -> Array:
        """The noise SD of the late echoes, in the units of the data.

        After pooling, it is the noise that is left.
        """
        return self._map(self._results.sigma)

    @property
    def snr(self) -> Array:
        """The largest echo over `sigma`."""
        return self._map(self._results.snr)

    @property
    def refocusing_angle(self) -> Array:
        """In degrees; 180 with the exponential kernel."""
        return self._map(self._results.angle)

    @property
    def alpha(self) -> Array:
        """SpanReg's weight of each λ, shape (..., n_lambdas); empty for the others."""
        return self._map(self._results.alpha)

    @property
    def lam(self) -> Array:
        """The λ that a standard method chose; 0 for SpanReg, which has several."""
        return self._map(self._results.lam)

    @property
    def flags(self) -> Array:
        """The sum of each voxel's `Flag` bits; 0 where it has none."""
        return self._map(self._results.flags)

    @property
    def subspace_rank(self) -> int | None:
        """The dimensions of a subspace reconstruction; None for any other scan."""
        subspace = self.model._subspace
        return subspace.rank if subspace else None

    @property
    def model_params(self) -> Array:
        """The distribution, then S0 and the angle, shape (..., n_t2 + 2).

        With ``signed_free_water``, `negative_fwf` and `quadrature_fwf` follow.
        """
        r = self._results
        signed = _artefact(r) if self.model.settings.signed_free_water else ()
        columns = [self._distribution(), r.s0, r.angle, *signed]
        return self._map(np.column_stack(columns))

    @property
    def snr_counts(self) -> Array:
        """Voxels below the SNR bins, in each, and above, shape (n_snr_bins + 2,)."""
        edges, snr = self.model.settings.snr_edges(), self._results.snr
        return np.bincount(
            np.searchsorted(edges, snr[snr > 0]), minlength=edges.size + 1
        )

    def fraction(self, low: float, high: float) -> Array:
        """Return the share of water in a T2 window.

        Parameters
        ----------
        low, high : float
            In ms. Grid points at either end count.

        Returns
        -------
        ndarray, shape (...)
        """
        if not low <= high:
            raise ValueError(f"low must not exceed high; got {low} and {high} ms.")
        window = self.model.settings.window(low, high)
        return self._map(share(self._distribution(), window))

    def with_windows(
        self,
        myelin_window: tuple[float, float] | None = None,
        free_water_t2: float | None = None,
        myelin_edge: float | None = None,
    ) -> "SpanRegT2Fit":
        """Return this fit with other windows for its maps, without refitting.

        That equals a new fit, except with a prior, where it warns.

        Parameters
        ----------
        myelin_window : (float, float), optional
            In ms.
        free_water_t2, myelin_edge : float, optional
            In ms.

        Returns
        -------
        SpanRegT2Fit
        """
        given = {
            "myelin_window": myelin_window,
            "free_water_t2": free_water_t2,
            "myelin_edge": myelin_edge,
        }
        changes: dict[str, Any] = {
            name: value for name, value in given.items() if value is not None
        }
        model = copy.copy(self.model)
        model.settings = dataclasses.replace(model.settings, **changes)
        moved = model.settings.pools().myelin != self.model.settings.pools().myelin
        if model.settings.prior and moved.any():
            warnings.warn(
                "The prior shaped these distributions for the myelin window that they "
                "were fitted with. In another, the MWF can differ from a new fit's by "
                "0.1. Fit again with that myelin_window.",
                stacklevel=2,
            )
        results = self._results._replace(distribution=self._distribution())
        return SpanRegT2Fit(model, self.mask, results, self._inputs)

    def predict(self, *, S0: ArrayLike | None = None) -> Array:
        """Return the fitted decays, without noise or its floor.

        They include any signed free water: as magnitudes, unless `noise` is "gaussian".

        Parameters
        ----------
        S0 : float or array_like of shape (...), optional
            In place of the fitted `S0`.

        Returns
        -------
        ndarray, shape (..., n_echoes)
        """
        r = self._results
        s0 = r.s0
        if S0 is not None:
            s0 = np.broadcast_to(np.asarray(S0, np.float64), self.shape)[self.mask]
        plan = self.model._plan
        return self._map(plan.decays(self._distribution(), s0, r.angle, _artefact(r)))

    def mwf_interval(
        self,
        level: float = 0.9,
        *,
        n_jobs: int | None = None,
        engine: str = "joblib",
        verbose: bool = False,
    ) -> tuple[Array, Array]:
        """Return an interval for each voxel's true MWF.

        It is the range of MWF over all distributions that fit nearly as well as the
        best, moved towards the posterior interval if there is a prior. After pooling it
        is a share of that range. The margins are calibrated on simulated brains at
        level 0.9. Nothing is random, and `mwf` is included. Errors of the model, such
        as exchange and motion, are left out. Where it is known not to hold, it warns.

        Parameters
        ----------
        level : float
            The probability, between 0 and 1.
        n_jobs, engine, verbose
            As for `SpanRegT2Model.fit`.

        Returns
        -------
        low, high : ndarray, shape (...)
        """
        if not 0 < level < 1:
            raise ValueError(
                f"level must be between 0 and 1, such as 0.9; got {level}."
            )
        inputs, fitted = self._decays(), np.flatnonzero(self._results.s0 > 0)
        for text in interval_warnings(self.model._plan, inputs):
            warnings.warn(text, stacklevel=2)
        task = pooled_margins if is_pooled(inputs) else voxel_intervals
        limits = np.zeros((self._results.s0.size, 2))
        for rows, part in Engine(engine, n_jobs, verbose=verbose).run(
            partial(task, level=float(level)),
            self.model._plan,
            lambda rows: take_inputs(inputs, fitted[rows]),
            fitted.size,
            "Intervals",
        ):
            limits[fitted[rows]] = part
        low, high, mwf = self._map(limits[:, 0]), self._map(limits[:, 1]), self.mwf
        if task is pooled_margins:
            low, high = mwf + low, mwf + high
        return np.clip(low, 0, mwf), np.clip(high, mwf, 1)

    def span(self) -> tuple[Array, Array, Array]:
        """Return the regularised solutions that SpanReg combined in one voxel.

        Returns
        -------
        lambdas : ndarray, shape (n_lambdas,)
        solutions : ndarray, shape (n_lambdas, n_t2)
            Each f_λ, before any tissue prior.
        alpha : ndarray, shape (n_lambdas,)

        References
        ----------
        Bi C, Ou MY, Bouhrara M, Spencer RG. Span of regularization for solution
        of inverse problems with application to magnetic resonance relaxometry of the
        brain. Sci Rep 2022;12:20194.
        """
        s0 = self._results.s0
        if self.model.settings.method != "spanreg" or s0.size != 1 or not s0[0] > 0:
            raise ValueError(
                "The span is that of one voxel that SpanReg fitted. Pick one inside "
                "the mask, as in fit[40, 50, 0]."
            )
        return voxel_span(self.model._plan, self._decays())


def _artefact(results: Results) -> Artefact:
    return Artefact(results.negative_fwf, results.quadrature_fwf)


def stored_rows(fit: SpanRegT2Fit, name: str) -> Array:
    """Return a 4-D map as float32 rows, one for each voxel of the mask."""
    r = fit._results
    if name == "predicted":
        return fit.model._plan.decays(
            fit._distribution(), r.s0, r.angle, _artefact(r), np.float32
        )
    return r.alpha if name == "alpha" else fit._distribution()


def given_inputs(fit: SpanRegT2Fit) -> list[str]:
    """Return which of "sigma" and "refocusing_angle" were given to a fit."""
    inputs = fit._decays()
    maps = {"sigma": inputs.sigma, "refocusing_angle": inputs.angle}
    return [name for name, values in maps.items() if values.any()]


def raw_sigma(fit: SpanRegT2Fit) -> Array:
    """Return each voxel's σ before any denoising."""
    inputs = fit._decays()
    given = np.where(inputs.floor_sigma > 0, inputs.floor_sigma, inputs.raw_sigma)
    return fit._map(np.where(given > 0, given, fit._results.sigma))


def floor_lift(fit: SpanRegT2Fit) -> Array:
    """Return what the fit took the noise floor to add to each echo."""
    settings, measured = fit.model.settings, fit.data
    corrected = settings.corrects_floor() | (
        (fit.flags & Flag.SIGNED_FREE_WATER.value > 0) & (settings.noise != "gaussian")
    )
    if not corrected.any():
        return np.zeros(measured.shape)
    fitted, sigma = fit.predict(), raw_sigma(fit)[..., None]
    if (shares := fit.model._plan.floor.shares).size:
        sigma = sigma * shares
    lift = sigma * with_floor(fitted / sigma, settings.n_coils) - fitted
    magnitude = (measured >= 0).all(axis=-1) | fit._map(fit._decays().floor_sigma > 0)
    return np.where((magnitude & corrected)[..., None], lift, 0.0)
