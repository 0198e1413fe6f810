"""The slice profile and control angle whose kernels fit a sample of decays best.

A set of pulses scores the mean log of each decay's least NNLS misfit. That is the
likelihood when every voxel has a σ of its own, and no outlier can dominate it.
"""

import dataclasses
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
import scipy  # It loads its subpackages when they are first used.

from .._types import Array
from ..relaxometry.bank import (
    HIGHEST_MEAN_B1,
    KernelBank,
    epg_bank,
    one_side,
    projected,
    up_to,
    upper_side_penalty,
)
from ..relaxometry.decays import predict_decays
from ..relaxometry.kernels import Train
from ..relaxometry.noise import noise_floor
from ..relaxometry.prepare import Noise, prepare
from ..relaxometry.pulses import MAX_WIDTH, MIN_CONTROL_ANGLE, MIN_WIDTH, Pulses
from ..relaxometry.signed import remove_artefact
from ..relaxometry.timing import default_t2_range
from .subspace import Subspace

_Shape = float | None  # the time-bandwidth product of a sinc, or the Fourier profile
_FOURIER = None
_USUAL = 4.0  # the time-bandwidth product that a search starts from
_TIME_BANDWIDTHS = 1.8, 10.0  # the range that is searched; real pulses have 2.3 to 6.2
_HINT_ANGLE = 162.0  # degrees: a control angle that is tried with any profile
_ANGLE_STEP = 1.0  # degrees. Finer steps give simulated brains the same pulses.
_SINC_STEP = 6.0  # degrees, for `Train`
_T2_POINTS = 60  # as in the default fit: averaged decays show a coarser grid
_MYELIN_T2 = 40.0  # ms
_NEARLY_AS_WELL = 0.02  # in the score: the 2 % of misfit that the χ² method gives away
# Sincs without a window ripple across the slice. That gives their score many dips, so a
# search ends up to this far above the best of them.
_SHARP_SLACK = 0.45
_SHARP_SHAPES = 3.0, 4.0, 6.0  # Shorter ones are much like a sinc with a window.
_ROUGH_WIDTH = 0.02  # the share to which the width of a mere rival is searched
_FITTED = 4  # the usual count of NNLS peaks, and the angle
_OUTLIER_SHARE = 0.1  # of the decays: those that no pulses explain, such as vessels


class Faulty(NamedTuple):
    """Pulses, in a scan with a fault that other pulses could be mistaken for."""

    pulses: Pulses
    fault: Literal["first echo missing", "odd-even oscillation"]


Candidate = Pulses | Faulty


class _OscillatingTrain(Train):
    """A train with two further columns: an odd–even oscillation of either sign."""

    def columns(self, angles: Array, pulses: Pulses) -> Array:
        columns = super().columns(angles, pulses)
        signs = np.outer([1.0, -1.0], (-1.0) ** (self.numbers - self.numbers[0]))
        return np.concatenate([columns, np.tile(signs, (angles.size, 1, 1))], axis=1)


class Trial(NamedTuple):
    """How one set of pulses fits each of V decays."""

    log_misfit: Array  # (V,)
    chi_squared: Array  # the misfit over the noise variance, (V,)
    mwf: Array  # of NNLS, (V,)
    angle: Array  # in degrees, (V,)


def _minimise(
    function: Callable[[float], float], low: float, high: float, tol: float
) -> float:
    """Return where a function of a positive number is least, to a share `tol` of it."""
    found = scipy.optimize.minimize_scalar(
        lambda x: function(math.exp(x)),
        bounds=(math.log(low), math.log(high)),
        method="bounded",
        options={"xatol": tol},
    )
    return math.exp(found.x)


def _with_width(pulses: Pulses, width: float, shape: _Shape) -> Pulses:
    width = round(min(max(width, MIN_WIDTH), MAX_WIDTH), 3)
    if shape:
        shape = round(min(max(shape, _TIME_BANDWIDTHS[0]), _TIME_BANDWIDTHS[1]), 2)
    return dataclasses.replace(pulses, slice_profile=(width, shape) if shape else width)


def _with_control(pulses: Pulses, angle: float) -> Pulses:
    angle = float(round(min(max(angle, MIN_CONTROL_ANGLE), 180.0)))
    return dataclasses.replace(pulses, control_angle=angle)


def _parts(pulses: Pulses) -> tuple[float, _Shape]:
    """Return the width and the shape of a profile that was searched."""
    profile: Any = pulses.slice_profile
    return profile if np.ndim(profile) else (profile, _FOURIER)


def rough_profiles(base: Pulses) -> list[Pulses]:
    """Return a few profiles, one of which fits any 2-D scan better than none."""
    sincs = [_with_width(base, width, _USUAL) for width in (0.9, 1.3, 1.8, 2.6, 4.0)]
    return [_with_width(base, 1.0, _FOURIER), *sincs]


def rough_controls(base: Pulses) -> list[Pulses]:
    """Return a few control angles, likewise."""
    return [_with_control(base, angle) for angle in (168, 155, 135)]


def neighbours(pulses: Pulses, profile: bool, control: bool) -> list[Pulses]:
    """Return pulses with a slightly other width or control angle, where searched."""
    found = []
    for factor in (0.95, 1.05):
        if profile and pulses.slice_profile is not None:
            width, shape = _parts(pulses)
            found.append(_with_width(pulses, factor * width, shape))
        if control and pulses.control_angle < 180:
            found.append(_with_control(pulses, factor * pulses.control_angle))
    return found


def _grid(pulses: Pulses) -> list[Pulses]:
    """Return sincs all round one, among which lie the other dips of its score."""
    width, shape = _parts(pulses)
    return [
        _with_width(pulses, width * 1.03**step, (shape or _USUAL) * factor)
        for factor in (0.88, 1.0, 1.12)
        for step in range(-5, 6)
    ]


class PulseSearch:
    """Scores pulses on the decays `rows`, and remembers every trial.

    `floor_sigma` has the σ of each mean's floor, or zeros for single voxels. With a
    `subspace`, the kernels are projected on it, and its σ is that of every voxel.
    """

    def __init__(
        self,
        rows: Array,
        floor_sigma: Array,
        times: Array,
        t1: float,
        n_coils: int,
        echo_spacing: float | None = None,
        subspace: Subspace | None = None,
    ) -> None:
        self._rows, self.size = rows, len(rows)
        t2 = np.geomspace(*default_t2_range(times), _T2_POINTS)
        self._train = Train(times, t2, t1, _SINC_STEP, echo_spacing)
        self._faulty = {
            "first echo missing": Train(
                times + self._train.spacing, t2, t1, _SINC_STEP, echo_spacing
            ),
            "odd-even oscillation": _OscillatingTrain(
                times, t2, t1, _SINC_STEP, echo_spacing
            ),
        }
        self._window = np.flatnonzero(t2 <= _MYELIN_T2)
        sigma, magnitude = np.zeros(len(rows)), rows.min(axis=1) >= 0
        self._subspace, floor = subspace, noise_floor(n_coils)
        if subspace:
            floor = subspace.floor(n_coils)
            floor_sigma = np.where(floor_sigma > 0, subspace.sigma, 0.0)
            sigma += subspace.sigma
        self._noise = Noise(sigma, floor_sigma, magnitude, floor, True)
        self._averaged = floor_sigma.any()  # In single voxels, noise hides the side.
        self._trials: dict[Candidate, Trial] = {}
        self.kept = np.ones(len(rows), bool)

    def _bank(self, candidate: Candidate) -> KernelBank:
        if isinstance(candidate, Faulty):
            pulses, train = candidate.pulses, self._faulty[candidate.fault]
        else:
            pulses, train = candidate, self._train
        bank = epg_bank(train, pulses, step=_ANGLE_STEP)
        if self._subspace:
            bank = projected(bank, self._subspace.basis)
        return up_to(bank, HIGHEST_MEAN_B1 * pulses.nominal_angle)

    def _try(self, candidate: Candidate) -> Trial:
        if candidate in self._trials:
            return self._trials[candidate]
        bank = self._bank(candidate)
        penalty = upper_side_penalty(bank) * self._averaged
        bank = bank._replace(handicap=bank.handicap * np.exp(penalty))
        d = prepare(bank, self._rows, np.full(self.size, -1), self._noise)
        fitted = predict_decays(bank.columns, d.kernel, d.start)
        # Exact data would score minus infinity: no scan has an SNR near 10,000.
        minimum = (1e-4 * d.signal.max(axis=1)) ** 2 * d.signal.shape[1]
        squares = ((d.signal - fitted) ** 2).sum(axis=1) + minimum
        self.kept &= d.mass > 0
        with np.errstate(divide="ignore", invalid="ignore"):
            self._trials[candidate] = Trial(
                np.log(squares * d.mass**2) + penalty[d.kernel],
                squares / d.sigma**2,
                d.start[:, self._window].sum(axis=1),
                bank.angles[d.kernel],
            )
        return self._trials[candidate]

    def residuals(self, pulses: Pulses, surroundings: Array | None = None) -> Array:
        """Return the residuals of the usual decays, fitted as a scan is fitted.

        That takes out signed free water. With pulses whose two sides differ, all decays
        also take one side, and there the angle of their `surroundings`, if given.
        """
        bank, free = self._bank(pulses), np.full(self.size, -1)
        kernels = [free]
        if surroundings is not None and not pulses.symmetric:
            no_floor = self._noise._replace(magnitude=np.zeros(self.size, bool))
            sides = (one_side(bank, x) for x in range(len(bank.branches)))
            kernels = [prepare(x, surroundings, free, no_floor).kernel for x in sides]
        found = []
        for kernel in kernels:
            d = prepare(bank, self._rows, kernel, self._noise)
            remove_artefact(bank, self._train.t2, self._rows, kernel, self._noise, d)
            fitted = predict_decays(bank.columns, d.kernel, d.start)
            found.append(((d.signal - fitted) * d.mass[:, None])[self.kept])
        return min(found, key=lambda x: np.median((x**2).sum(axis=1)))

    def score(self, pulses: Candidate) -> float:
        """Return the mean log misfit."""
        return float(self._try(pulses).log_misfit[self.kept].mean())

    def mwf_shift(self, pulses: Pulses, rival: Pulses) -> float:
        """Return the mean MWF with `pulses`, less that with the rival."""
        difference = self._try(pulses).mwf - self._try(rival).mwf
        return float(difference[self.kept].mean())

    def median_angle(self, pulses: Pulses) -> float:
        """Return the typical refocusing angle, in degrees."""
        return float(np.median(self._try(pulses).angle[self.kept]))

    def log_gains(self, pulses: Candidate, rival: Candidate) -> Array:
        """Return the log of the rival's misfit over that of `pulses`, in each decay."""
        theirs, ours = self._try(rival).log_misfit, self._try(pulses).log_misfit
        return theirs[self.kept] - ours[self.kept]

    def gain(self, pulses: Candidate, rival: Candidate) -> float:
        """Return the rival's misfit over that of `pulses`, in the median decay."""
        return math.exp(np.median(self.log_gains(pulses, rival)))

    @property
    def residual_dof(self) -> int:
        """The degrees of freedom of a decay's residual."""
        return (
            self._subspace.rank if self._subspace else self._rows.shape[1]
        ) - _FITTED

    def unexplained(self, pulses: Candidate) -> float:
        """Return the share of the median voxel's misfit that is more than noise."""
        chi_squared = np.median(self._try(pulses).chi_squared[self.kept])
        return max(1 - self.residual_dof / chi_squared, 0.0)

    def drop_outliers(self, tried: list[Pulses]) -> None:
        """Leave out the decays that the best of some pulses fits worst."""
        chi_squared = np.min(
            [self._try(pulses).chi_squared for pulses in tried], axis=0
        )
        self.kept &= chi_squared <= np.quantile(
            chi_squared[self.kept], 1 - _OUTLIER_SHARE
        )

    def _best_width(
        self, base: Pulses, shape: _Shape, low: float, high: float, tol: float = 0.005
    ) -> Pulses:
        def score(width: float) -> float:
            return self.score(_with_width(base, width, shape))

        width = _minimise(score, max(low, MIN_WIDTH), min(high, MAX_WIDTH), tol)
        return _with_width(base, width, shape)

    def _descend(
        self, make: Callable[..., Pulses], start: list[float], steps: list[float]
    ) -> Pulses:
        """Return the best pulses near the positive arguments `start` of `make`.

        The good ones lie in a narrow, curved valley, which a simplex follows.
        """
        logs = np.log(start)
        found = scipy.optimize.minimize(
            lambda x: self.score(make(*np.exp(x).tolist())),
            logs,
            method="Nelder-Mead",
            options={
                "initial_simplex": np.vstack([logs, logs + np.diag(steps)]),
                "xatol": 0.01,
                "fatol": 0.001,
                "maxfev": 30 * len(start),
            },
        )
        return make(*np.exp(found.x).tolist())

    def best_profile(self, base: Pulses) -> Pulses:
        """Search sinc pulses, and optimised ones by their Fourier profile.

        The shape matters: with the wrong one, the best width biases the MWF by 0.03.
        """
        width = _parts(min(rough_profiles(base)[1:], key=self.score))[0]
        make = partial(_with_width, base)
        sinc = self._descend(make, [width, _USUAL], [-0.1, -0.2])
        # Each side of nominal has a valley of its own, at another shape.
        for factor in (0.75, 1.33):
            width, shape = _parts(sinc)
            other = self._descend(
                make, [width, factor * (shape or _USUAL)], [0.03, 0.1]
            )
            sinc = min(sinc, other, key=self.score)
        fourier = self._best_width(base, _FOURIER, 0.4 * width, 1.1 * width)
        return min(sinc, fourier, key=self.score)

    def best_control(self, base: Pulses) -> Pulses:
        """Search the control angle."""
        angle = _minimise(lambda x: self.score(_with_control(base, x)), 100, 180, 0.005)
        return _with_control(base, angle)

    def hints_at_control(self, best: Pulses) -> bool:
        """Say whether a control angle with a wider slice beats a profile's best."""
        width, shape = _parts(best)
        base = _with_control(best, _HINT_ANGLE)
        rivals = [_with_width(base, width * x, shape) for x in (1.0, 1.15, 1.3)]
        return min(map(self.score, rivals)) < self.score(best)

    def best_pair(self, reduced: Pulses) -> Pulses:
        """Search the profile and the control angle together, from any rough one."""

        def make(angle: float, width: float, shape: _Shape = _FOURIER) -> Pulses:
            return _with_width(_with_control(reduced, angle), width, shape)

        # A profile that was found without a control angle is a misleading start.
        angles = min(reduced.control_angle, _HINT_ANGLE) * np.array([1.0, 0.92])
        rough = [
            x for a in angles for x in rough_profiles(_with_control(reduced, a))[1:]
        ]
        start = min(rough, key=self.score)
        angle, width = start.control_angle, _parts(start)[0]
        sinc = self._descend(make, [angle, width, _USUAL], [-0.05, 0.1, -0.2])
        fourier = self._descend(make, [sinc.control_angle, 0.7 * width], [-0.05, 0.1])
        return min(sinc, fourier, key=self.score)

    def _paths(
        self, best: Pulses, profile: bool, control: bool
    ) -> Iterator[Iterator[Pulses]]:
        """Yield rows of pulses that lead away from the best."""
        for sign in (-1, 1):
            steps = (sign * np.array([1, 2, 4, 8])).tolist()
            if profile and best.slice_profile is not None:
                width, shape = _parts(best)
                yield (_with_width(best, width * 1.02**x, shape) for x in steps)
                if shape:
                    near = 0.7 * width, 1.4 * width, _ROUGH_WIDTH / 2
                    yield (self._best_width(best, shape * 1.1**x, *near) for x in steps)
            if control and best.control_angle < 180:
                yield (_with_control(best, best.control_angle + x) for x in steps)

    def _sharp_rivals(self, best: Pulses) -> list[Pulses]:
        """Return the best sincs without a window. They give quite another MWF."""
        sharp, width = dataclasses.replace(best, windowed=False), _parts(best)[0]
        near = 0.8 * width, 1.5 * width, _ROUGH_WIDTH
        return [self._best_width(sharp, shape, *near) for shape in _SHARP_SHAPES]

    def mwf_shifts(
        self, best: Pulses, profile: bool, control: bool
    ) -> tuple[float, float]:
        """Return the lowest and highest change of the mean MWF over good pulses."""
        limit = self.score(best) + _NEARLY_AS_WELL
        for row in self._paths(best, profile, control):
            for pulses in row:
                if self.score(pulses) > limit:
                    break
        good = [
            x for x in self._trials if isinstance(x, Pulses) and self.score(x) <= limit
        ]
        if profile and best.slice_profile is not None:
            for rival in self._sharp_rivals(best):
                if self.score(rival) <= limit + _SHARP_SLACK:
                    good += [
                        rival,
                        *(x for x in _grid(rival) if self.score(x) <= limit),
                    ]
        shifts = [self.mwf_shift(x, best) for x in good]
        return min(shifts), max(shifts)
