"""The pulses of an echo train: their slice profile and their angles."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from .._types import Array
from .profiles import POSITIONS, fourier_profile, sinc_excitation, sinc_refocusing

MIN_WIDTH, MAX_WIDTH = 0.5, 5.0
MIN_CONTROL_ANGLE = 90.0
MIN_FLIP_ANGLE = 10.0  # degrees; a list in radians, or of ratios, lies below it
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
        return "an ideal slice profile"
    if np.ndim(profile) == 0:
        return f"a slice profile of width {profile:.3g}"
    if np.ndim(profile) == 1:
        return (
            f"the slice profile of sinc pulses (width {profile[0]:.3g}, time-bandwidth "
            f"product {profile[1]:.3g})"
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


def check_flip_angles(
    value: Any, name: str = "flip_angles"
) -> tuple[float, ...] | None:
    """Return the nominal refocusing angles in degrees, without repeats at the end."""
    if value is None:
        return None
    try:
        array = np.array(value, dtype=np.float64, ndmin=1)
    except (TypeError, ValueError):
        array = np.zeros(0)
    in_range = (array >= MIN_FLIP_ANGLE) & (array < 360)
    if array.ndim != 1 or not array.size or not in_range.all():
        raise ValueError(
            f"{name} must list the refocusing angles in degrees, each from "
            f"{MIN_FLIP_ANGLE:g} to 360, such as 125 118 111; got {value!r:.60}."
        )
    angles = array.tolist()
    check_nominal_angle(angles[0], f"The first of {name}")
    while len(angles) > 1 and angles[-1] == angles[-2]:
        angles.pop()
    return tuple(angles)


@dataclass(frozen=True)
class Pulses:
    """What every voxel of a scan shares. `SpanRegT2Model` documents the fields.

    A voxel's angle α is that of the first refocusing pulse in the middle of the slice.
    Its B1 is α / nominal_angle, and its excitation 90° times B1.
    """

    slice_profile: SliceProfile = None
    control_angle: float = 180.0
    nominal_angle: float = 180.0
    flip_angles: tuple[float, ...] | None = None
    windowed: bool = (
        True  # Sincs without a window only test how certain an estimate is.
    )

    @property
    def ratios(self) -> tuple[float, ...]:
        """Each refocusing angle over the first. The last one repeats."""
        if self.flip_angles:
            return tuple(angle / self.nominal_angle for angle in self.flip_angles)
        return (1.0,) if self.control_angle == 180 else (1.0, self.control_angle / 180)

    @property
    def symmetric(self) -> bool:
        """Whether the angles 180° ± x give decays of one shape."""
        return self.slice_profile is None and len(self.ratios) == 1

    @property
    def scale_alike(self) -> bool:
        """Whether the `ratios` hold at every position of the slice.

        They do not for sinc pulses, as the Bloch equations are not linear.
        """
        return np.ndim(self.slice_profile or 0) != 1 or len(self.ratios) == 1

    def _excited(self, angles: Array) -> Array:
        """Return the magnetisation at each position, per unit of the profile's area.

        So S0 is near that of a 3-D scan.
        """
        profile: Any = self.slice_profile
        tips = np.radians(90.0 / self.nominal_angle * angles)
        if np.ndim(profile) == 1:
            area = fourier_profile(POSITIONS, profile[1]).sum()
            return sinc_excitation(tips, profile[1], self.windowed) / area
        if profile is None:
            excitation = np.ones(1)
        elif np.ndim(profile) == 0:
            excitation = fourier_profile(POSITIONS)
        else:
            excitation = np.array(profile[0])
        return np.sin(tips[:, None] * excitation) / excitation.sum()

    def _sinc_refocusing(self, angles: Array) -> tuple[Array, Array]:
        profile: Any = self.slice_profile
        return sinc_refocusing(angles, profile[0], profile[1], self.windowed)

    def across_slice(self, angles: Array) -> tuple[Array, Array]:
        """Return the magnetisation and the first refocusing angle at each position.

        Both have shape (angles.size, positions), and angles are in degrees. That is all
        there is to know of pulses that `scale_alike`.
        """
        profile: Any = self.slice_profile
        if profile is None:
            local = angles[:, None]
        elif np.ndim(profile) == 0:
            local = angles[:, None] * fourier_profile(POSITIONS / profile)
        elif np.ndim(profile) == 1:
            local = np.degrees(self._sinc_refocusing(np.radians(angles))[0])
        else:
            local = angles[:, None] * np.array(profile[1])
        return self._excited(angles).real, np.abs(local)

    def each_sinc(self, angles: Array) -> tuple[Array, Array, Array]:
        """Return the complex magnetisation, and each sinc pulse's flip and phase.

        The first has shape (angles.size, positions). The others are in radians, and
        have a further axis for the `ratios`.
        """
        each = [self._sinc_refocusing(x * np.radians(angles)) for x in self.ratios]
        flips, phases = np.stack(each, axis=-1)
        return self._excited(angles), flips, phases


def make_pulses(
    slice_profile: Any, control_angle: Any, nominal_angle: Any, flip_angles: Any
) -> Pulses:
    """Check the keywords of `SpanRegT2Model` that describe the pulses."""
    control = check_control_angle(control_angle)
    nominal, flips = check_nominal_angle(nominal_angle), check_flip_angles(flip_angles)
    if flips:
        if control != 180 or nominal not in (180, flips[0]):
            raise ValueError(
                "flip_angles already gives every refocusing angle. Leave control_angle "
                "and nominal_angle out."
            )
        nominal = flips[0]
    return Pulses(check_slice_profile(slice_profile), control, nominal, flips)
