"""The pulses of an echo train: their slice profile and their angles."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from .._types import Array
from .profiles import POSITIONS, fourier_profile, sinc_excitation, sinc_refocusing

MIN_WIDTH, MAX_WIDTH = 0.5, 5.0
MIN_CONTROL_ANGLE = 90.0
MAX_PROFILE_POINTS = 2000
MIN_TIME_BANDWIDTH, MAX_TIME_BANDWIDTH = 1.5, 12.0
# None; a width; the width and time-bandwidth product of sinc pulses; or two sampled
# profiles.
SliceProfile = float | tuple[float, ...] | tuple[tuple[float, ...], ...] | None


def _check_width(width: float, name: str) -> float:
    if not MIN_WIDTH <= width <= MAX_WIDTH:
        raise ValueError(
            f"The width of {name} must be from {MIN_WIDTH:g} to {MAX_WIDTH:g}: that of "
            f"the refocused slice over that of the excited one; got {width:g}."
        )
    return width


def _check_sinc(name: str, width: float, time_bandwidth: float) -> SliceProfile:
    if not MIN_TIME_BANDWIDTH <= time_bandwidth <= MAX_TIME_BANDWIDTH:
        raise ValueError(
            f"After its width, {name} takes a time-bandwidth product from "
            f"{MIN_TIME_BANDWIDTH:g} to {MAX_TIME_BANDWIDTH:g}; got {time_bandwidth:g}."
        )
    return _check_width(width, name), time_bandwidth


def _check_samples(rows: Array, name: str) -> SliceProfile:
    peaks = rows.max(axis=1, keepdims=True)
    # Side lobes may be negative, but a column of positions is as low as it is high.
    if not np.isfinite(rows).all() or (rows.min(axis=1) <= -0.5 * peaks[:, 0]).any():
        raise ValueError(
            f"The two profiles of {name} must be finite angles with a positive peak. "
            "Leave out any column of positions."
        )
    return tuple(map(tuple, (rows / peaks).tolist()))


def check_slice_profile(value: Any, name: str = "slice_profile") -> SliceProfile:
    """Return a `SliceProfile`. Each row of samples gets a peak of 1."""
    if value is None:
        return None
    try:
        array = np.array(value, dtype=np.float64)
    except (TypeError, ValueError):
        array = np.zeros(0)
    if array.ndim == 0 and not isinstance(value, bool):
        return _check_width(float(array), name)
    if array.shape == (2,):
        return _check_sinc(name, *array.tolist())
    rows = array.T if array.shape[1:] == (2,) else array
    if rows.ndim != 2 or len(rows) != 2 or not 3 <= rows.shape[1] <= MAX_PROFILE_POINTS:
        got = f"shape {array.shape}" if array.size > 1 else f"{value!r:.60}"
        raise ValueError(
            f"{name} must be a width, a width and a time-bandwidth product, or the "
            f"excitation and refocusing angles at the same 3 to {MAX_PROFILE_POINTS:,} "
            f"positions, as two rows or two columns; got {got}."
        )
    return _check_samples(rows, name)


def describe_profile(profile: Any) -> str:
    """Return a `SliceProfile` in words."""
    if profile is None:
        return "no slice profile"
    if np.ndim(profile) == 0:
        return f"a slice profile of width {profile:g}"
    if np.ndim(profile) == 1:
        return (
            f"the slice profile of sinc pulses (width {profile[0]:g}, time-bandwidth "
            f"product {profile[1]:g})"
        )
    return "a supplied slice profile"


def check_control_angle(value: Any, name: str = "control_angle") -> float:
    """Return the control angle in degrees."""
    if not isinstance(value, Real) or not MIN_CONTROL_ANGLE <= float(value) <= 180:
        raise ValueError(
            f"{name} must be in degrees, from {MIN_CONTROL_ANGLE:g} to 180; got "
            f"{value!r}."
        )
    return float(value)


def check_nominal_angle(value: Any, name: str = "nominal_angle") -> float:
    """Return the nominal refocusing angle in degrees."""
    if not isinstance(value, Real) or not 60 <= float(value) < 360:
        raise ValueError(f"{name} must be in degrees, from 60 to 360; got {value!r}.")
    return float(value)


@dataclass(frozen=True)
class Pulses:
    """What every voxel of a scan shares. `SpanRegT2Model` documents the fields.

    A voxel's angle α is that of the first refocusing pulse in the middle of the slice.
    Its B1 is α / nominal_angle, and its excitation 90° times B1.
    """

    slice_profile: SliceProfile = None
    control_angle: float = 180.0
    nominal_angle: float = 180.0

    @property
    def symmetric(self) -> bool:
        """Whether the angles 180° ± x give decays of one shape."""
        return self.slice_profile is None and self.control_angle == 180

    def across_slice(self, angles: Array) -> tuple[Array, Array]:
        """Return the magnetisation and the refocusing angle (degrees) at each position.

        Both have shape (angles.size, positions). The magnetisation is per unit of the
        excitation profile's area, so that S0 is near that of a 3-D scan.
        """
        profile: Any = self.slice_profile
        tips = np.radians(90.0 / self.nominal_angle * angles)
        if np.ndim(profile) == 1:
            width, time_bandwidth = profile
            area = fourier_profile(POSITIONS, time_bandwidth).sum()
            local = sinc_refocusing(np.radians(angles), width, time_bandwidth)
            return sinc_excitation(tips, time_bandwidth) / area, np.degrees(local)
        if profile is None:
            excitation = refocusing = np.ones(1)
        elif np.ndim(profile) == 0:
            excitation = fourier_profile(POSITIONS)
            refocusing = fourier_profile(POSITIONS / profile)
        else:
            excitation, refocusing = np.array(profile)
        tipped = np.sin(tips[:, None] * excitation)
        return tipped / excitation.sum(), np.abs(angles[:, None] * refocusing)
