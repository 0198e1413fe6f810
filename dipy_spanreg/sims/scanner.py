"""How a simulated scan is acquired: its pulses, its coils and its artefacts."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from .._types import Array
from ..inverse.checks import one_of, whole_number
from ..relaxometry.kernels import Train
from ..relaxometry.noise import MAX_COILS
from ..relaxometry.pulses import Pulses, check_slice_profile, make_pulses
from .artefacts import check_artefacts
from .bloch import WINDOWS, slice_trains

FINE_T2 = np.geomspace(2.0, 4000.0, 1000)  # ms; never the grid of a fit
_BLOCH_T2 = np.geomspace(2.0, 4000.0, 28)  # A train is smooth in log T2,
_BLOCH_STEP = 10.0  # and a slice's in the angle, in degrees.
# The extra noise of the early echoes: the time constants in ms of each echo's own part
# and of the alternating one, and the size of that beside the first.
_OWN_DECAY, _SHARED_DECAY, _SHARED = 60.0, 35.0, 0.8
_CENTRAL_RISE = 1.5  # by which that noise rises towards the middle of the head


def add_rician_noise(clean: Array, sigma: ArrayLike, rng: np.random.Generator) -> Array:
    """Return the magnitude of `clean` plus complex noise of SD `sigma` per channel."""
    real, imaginary = rng.standard_normal((2, *clean.shape), dtype=np.float32)
    return np.hypot(clean + sigma * real, sigma * imaginary)


@dataclass(frozen=True)
class Scanner:
    """The acquisition of a simulated scan. The default is 3-D, with one coil.

    Parameters
    ----------
    slice_width : float, optional
        Makes the scan 2-D: the thickness of the refocused slice over that of the
        excited one. The pulses are sinc waveforms, solved by the Bloch equations.
    time_bandwidth : float
        Of those waveforms.
    window : {"hann", "hamming", "none"}
        Of those waveforms.
    control_angle : float
        In degrees. Every pulse after the first is scaled by control_angle / 180.
    n_coils : int
        The coils whose sum of squares is taken.
    flip_angles : sequence of float, optional
        The nominal refocusing angles in degrees, in order. The last one repeats.
    k_space, motion : float
        Gibbs ringing and motion, as for `add_artefacts`. Only brains can have them.
    excitation_time_bandwidth : float, optional
        If it differs from that of the refocusing pulses.
    early_noise : float
        The noise SD of the first three echoes over that of the tail, in the typical
        voxel of a brain. Real scans have 1.5 to 3. The extra noise is strongest in the
        middle of the head, and a part of it alternates from echo to echo.
    """

    slice_width: float | None = None
    time_bandwidth: float = 2.0
    window: str = "hann"
    control_angle: float = 180.0
    n_coils: int = 1
    flip_angles: tuple[float, ...] | None = None
    k_space: float = 1.0
    motion: float = 0.0
    excitation_time_bandwidth: float | None = None
    early_noise: float = 1.0

    def __post_init__(self) -> None:
        check_slice_profile(self.slice_width, "slice_width")
        object.__setattr__(self, "flip_angles", self._pulses().flip_angles)
        check_artefacts(self.k_space, self.motion)
        one_of(self.window, "window", tuple(WINDOWS))
        whole_number(self.n_coils, "n_coils", 1, MAX_COILS)
        if not 1 <= self.early_noise <= 20:
            raise ValueError(
                f"early_noise must be from 1 to 20; got {self.early_noise}."
            )
        for value in (self.time_bandwidth, self.excitation_time_bandwidth):
            if value is not None and not 1 <= value <= 12:
                raise ValueError(f"time_bandwidth must be from 1 to 12; got {value}.")

    def _pulses(self) -> Pulses:
        return make_pulses(None, self.control_angle, 180.0, self.flip_angles)

    @property
    def nominal_angle(self) -> float:
        """The first refocusing angle at nominal B1, in degrees."""
        return self._pulses().nominal_angle

    def kernels(self, times: Array, angles: Array) -> Array:
        """Return a kernel for each angle (degrees), shape (angles, echoes, 1000).

        Its columns are T2 values, evenly spaced in log T2 from 2 to 4000 ms.
        """
        train = Train(times, FINE_T2, 1000.0)
        if self.slice_width is None:
            return train.columns(angles, self._pulses()).transpose(0, 2, 1)
        nodes = np.arange(angles.min() - 1, angles.max() + 2 * _BLOCH_STEP, _BLOCH_STEP)
        coarse = slice_trains(
            train.last,
            train.spacing,
            _BLOCH_T2,
            nodes,
            width=self.slice_width,
            time_bandwidth=self.time_bandwidth,
            excitation_time_bandwidth=self.excitation_time_bandwidth
            or self.time_bandwidth,
            window=self.window,
            nominal_angles=self.nominal_angle * np.array(self._pulses().ratios),
        )[:, train.numbers - 1]
        fine = CubicSpline(np.log(_BLOCH_T2), coarse, axis=2)(np.log(FINE_T2))
        return CubicSpline(nodes, fine)(angles)

    def early_noise_images(
        self, inside: Array, times: Array, seed: int
    ) -> Iterator[Array | float]:
        """Yield each echo's extra noise over σ, in the mask `inside`, shape (x, y, z).

        Each echo has noise of its own, and shares a part of alternating sign.
        """
        if self.early_noise == 1:
            yield from np.zeros(times.size).tolist()
            return
        delays = times - times[0]
        own = np.exp(-delays / _OWN_DECAY)
        shared = (
            _SHARED * (-1.0) ** np.arange(times.size) * np.exp(-delays / _SHARED_DECAY)
        )
        size = np.sqrt((self.early_noise**2 - 1) / np.mean((own**2 + shared**2)[:3]))
        x, y = np.ix_(*(np.linspace(-1, 1, n) for n in inside.shape[:2]))
        gain = inside * (1 + _CENTRAL_RISE / (1 + 4 * (x**2 + y**2)))[..., None]
        gain *= size / np.median(gain[inside > 0])
        # A stream of its own, so that the thermal noise stays the same.
        rng = np.random.default_rng([seed, 2])
        common = rng.standard_normal(inside.shape, np.float32)
        for a, b in zip(own, shared, strict=True):
            yield gain * (
                a * rng.standard_normal(inside.shape, np.float32) + b * common
            )

    def add_noise(
        self, clean: Array, sigma: ArrayLike, rng: np.random.Generator
    ) -> Array:
        """Return the root sum of squares, with noise of SD `sigma` in each channel."""
        magnitude = add_rician_noise(clean, sigma, rng)
        if self.n_coils == 1:
            return magnitude
        others = rng.chisquare(2 * self.n_coils - 2, clean.shape)
        return np.sqrt(magnitude**2 + np.square(sigma) * others)


# The ringing and the noise of the real slices that doc/validation.md names.
REALISTIC = Scanner(k_space=0.85, early_noise=2.5)
