"""Kernels: the signal of each component, as the columns of a matrix."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array
from .epg import echo_trains
from .pulses import Pulses, make_pulses
from .timing import echo_numbers, spacing_if_skipped, why_not_epg

if TYPE_CHECKING:
    from dipy.core.gradients import GradientTable

KERNELS = ("epg", "epg_magnitude", "exponential")
_TABLE_STEP = 1.0  # degrees
# Degrees between the angles at which sinc pulses of unequal size are solved. A spline
# through those is right to 0.02 % of the first echo.
SINC_STEP = 2.5


def is_epg(kernel: str) -> bool:
    """Say whether the kernel of this name models stimulated echoes."""
    return kernel != "exponential"


def _vector(values: ArrayLike, name: str, *, positive: bool = False) -> Array:
    vector = np.array(values, dtype=np.float64, ndmin=1)
    valid = np.isfinite(vector) & (vector > 0 if positive else vector >= 0)
    if vector.ndim != 1 or not valid.all():
        bound = "above 0" if positive else "of 0 or more"
        raise ValueError(f"{name} must be a 1-D list of finite numbers {bound}.")
    return vector


def exponential_kernel(echo_times: ArrayLike, t2: ArrayLike) -> Array:
    """Return plain T2 decays, exp(−t / T2).

    Parameters
    ----------
    echo_times : array_like, shape (m,)
        In ms.
    t2 : array_like, shape (n,)
        In ms.

    Returns
    -------
    ndarray, shape (m, n)

    Examples
    --------
    >>> exponential_kernel([0, 10], [10]).round(3).tolist()
    [[1.0], [0.368]]
    """
    times = _vector(echo_times, "The times")
    return np.exp(-times[:, None] / _vector(t2, "The time constants", positive=True))


class Train:
    """The echoes of a CPMG train for a set of T2 values, under any pulses.

    With `echo_spacing`, the `times` may be only some echoes of the train.
    """

    def __init__(
        self,
        times: Array,
        t2: Array,
        t1: float,
        sinc_step: float = SINC_STEP,
        echo_spacing: float | None = None,
    ) -> None:
        timing = echo_numbers(times, echo_spacing)
        reason = why_not_epg(times, echo_spacing)
        if timing is None or reason:
            raise ValueError(f"EPG does not apply: {reason}. Use exponential_kernel.")
        self.spacing, self.numbers = timing
        self.last, self.t2, self.t1 = int(self.numbers[-1]), t2, t1
        self._sinc_step = sinc_step
        # The last table that was made, and the ratios of its pulses.
        self._table: tuple[tuple[float, ...], Array] = (), np.zeros(0)

    def _echoes(self, angles: Array, pulses: Pulses) -> Array:
        t1 = np.full(self.t2.size, self.t1)
        if pulses.slice_profile is not None:
            t1 = self._slice_t1()
        flips = np.outer(np.radians(angles), pulses.ratios)
        trains = echo_trains(self.last, self.spacing, self.t2, t1, flips)
        return self._stored(trains)

    def _stored(self, trains: Array) -> Array:
        """Return the echoes that the scan has, without a copy if none is skipped."""
        if self.numbers[0] + self.numbers.size - 1 == self.last:
            return trains[..., self.numbers[0] - 1 :]
        return trains.take(self.numbers - 1, axis=-1)

    def _slice_t1(self) -> Array:
        # The low angles at a slice's edges store much along z, so T1 counts there, and
        # no T1 is below its T2.
        return np.maximum(self.t1, self.t2)

    def _sinc_columns(self, angles: Array, pulses: Pulses) -> Array:
        """Return `columns` from a Bloch solution of each pulse, at each position."""
        step, nodes = self._sinc_step, angles
        if angles.size > 4 + np.ptp(angles) / step:
            nodes = np.arange(angles.min() - step, angles.max() + 2 * step, step)
        t1 = self._slice_t1()
        columns = np.array(
            [
                echo_trains(
                    self.last, self.spacing, self.t2, t1, flips, phases, start
                ).sum(axis=0)
                for start, flips, phases in zip(*pulses.each_sinc(nodes), strict=True)
            ]
        )
        columns = self._stored(columns)
        if nodes is not angles:
            from scipy.interpolate import CubicSpline  # It is slow to import.

            columns = CubicSpline(nodes, columns)(angles)
        return np.ascontiguousarray(columns)

    def columns(self, angles: Array, pulses: Pulses) -> Array:
        """Return Aᵀ for each angle (degrees), shape (angles.size, n_t2, n_echoes).

        For several angles, the positions of a slice share one table of trains.
        """
        if not pulses.scale_alike:
            return self._sinc_columns(angles, pulses)
        weights, local = pulses.across_slice(angles)
        if pulses.slice_profile is None:
            columns = self._echoes(angles, pulses)
            columns *= weights[..., None]
            return np.ascontiguousarray(columns)
        if angles.size == 1:
            return np.tensordot(weights, self._echoes(local[0], pulses), 1)
        nodes = np.arange(0.0, local.max() + 3 * _TABLE_STEP, _TABLE_STEP)
        ratios, table = self._table
        if ratios != pulses.ratios or len(table) < nodes.size:
            table = self._echoes(nodes, pulses)
            self._table = pulses.ratios, table
        mixing = _cubic_weights(local / _TABLE_STEP, weights, nodes.size)
        return np.tensordot(mixing, table[: nodes.size], 1)


class MagnitudeTrain(Train):
    """The absolute value of each echo, as DECAES takes it."""

    def columns(self, angles: Array, pulses: Pulses) -> Array:
        """Return |Aᵀ| for each angle (degrees)."""
        return np.abs(super().columns(angles, pulses))


def _cubic_weights(positions: Array, weights: Array, count: int) -> Array:
    """Spread each row's weights over a table's entries, as cubic interpolation does."""
    mixing = np.zeros((len(positions), count))
    rows, below = np.indices(positions.shape)[0], positions.astype(int)
    u = positions - below
    shares = {
        -1: -u * (u - 1) * (u - 2) / 6,
        0: (u + 1) * (u - 1) * (u - 2) / 2,
        1: -(u + 1) * u * (u - 2) / 2,
        2: (u + 1) * u * (u - 1) / 6,
    }
    for offset, share in shares.items():
        # A train is an even function of its angle.
        np.add.at(mixing, (rows, np.abs(below + offset)), weights * share)
    return mixing


def epg_kernel(
    echo_times: ArrayLike,
    t2: ArrayLike,
    angle: float = 180.0,
    *,
    t1: float = 1000.0,
    slice_profile: float | ArrayLike | None = None,
    control_angle: float = 180.0,
    nominal_angle: float = 180.0,
    flip_angles: ArrayLike | None = None,
    echo_spacing: float | None = None,
) -> Array:
    """Return the signed echo amplitudes of a CPMG train, with stimulated echoes.

    Parameters
    ----------
    echo_times : array_like, shape (m,)
        Consecutive multiples of the spacing, in ms. Early ones may be missing.
    t2 : array_like, shape (n,)
        In ms.
    angle : float
        The first refocusing angle in the middle of the slice, in degrees.
    t1 : float
        In ms. With a slice profile, a column whose T2 is longer takes that for its T1.
    slice_profile : float or array_like of shape (2, n_positions), optional
        The width of the refocused slice over that of the excited one, or the sampled
        excitation and refocusing angles, in any unit.
    control_angle : float
        In degrees. Every pulse after the first is scaled by control_angle / 180.
    nominal_angle : float
        The refocusing angle at which the excitation is 90°, in degrees.
    flip_angles : array_like, optional
        The nominal refocusing angles in degrees, in place of the last two. The last one
        repeats. `angle` is then B1 times the first, so give it too.
    echo_spacing : float, optional
        In ms. With it, `echo_times` may be any of its multiples.

    Returns
    -------
    ndarray, shape (m, n)
    """
    times = _vector(echo_times, "echo_times")
    if times.size < 2 or (np.diff(times) <= 0).any():
        raise ValueError("echo_times must be two or more increasing times in ms.")
    pulses = make_pulses(slice_profile, control_angle, nominal_angle, flip_angles)
    spacing = spacing_if_skipped(times, echo_spacing)
    grid = _vector(t2, "t2", positive=True)
    train = Train(times, grid, float(t1), echo_spacing=spacing)
    return train.columns(np.array([float(angle)]), pulses)[0].T


def t1_kernel(times: ArrayLike, t1: ArrayLike, *, inversion: float = 2.0) -> Array:
    """Return signed T1 recoveries, 1 − inversion · exp(−t / T1).

    Parameters
    ----------
    times : array_like, shape (m,)
        Recovery times in ms. The signal must keep its sign: magnitudes do not fit.
    t1 : array_like, shape (n,)
        In ms.
    inversion : float
        2 for a perfect inversion, 1 for saturation recovery.

    Returns
    -------
    ndarray, shape (m, n)
    """
    return 1.0 - inversion * exponential_kernel(times, t1)


def diffusion_kernel(gtab: "GradientTable", diffusivities: ArrayLike) -> Array:
    """Return isotropic diffusion decays, exp(−b D).

    Parameters
    ----------
    gtab : dipy.core.gradients.GradientTable
        With m b-values in s/mm². The directions are not used.
    diffusivities : array_like, shape (n,)
        In mm²/s.

    Returns
    -------
    ndarray, shape (m, n)
    """
    if not hasattr(gtab, "bvals"):
        raise TypeError(
            f"Expected a DIPY GradientTable, got {type(gtab).__name__}. Make one with "
            "dipy.core.gradients.gradient_table."
        )
    bvals = _vector(gtab.bvals, "The b-values")
    return np.exp(-np.outer(bvals, _vector(diffusivities, "diffusivities")))
