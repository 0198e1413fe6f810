"""Echo times: what is valid, and what is a CPMG train."""

from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array

MIN_ECHOES = 4
MAX_ECHOES = 100_000
MAX_PULSES = 1024  # of an EPG train, whose cost is quadratic
FEW_ECHOES = 16  # half of the 32 that myelin water protocols usually have
_ROUNDED_SPACING = 0.015  # the share by which a spacing with one decimal may be off
_OTHER_SPACING = 0.25  # of a step: more than the rounding of its two times


def check_echo_times(echo_times: ArrayLike) -> Array:
    """Return the times (ms) as a new float vector, or say what is wrong with them."""
    try:
        times = np.array(echo_times, dtype=np.float64).squeeze()
    except (TypeError, ValueError):
        raise ValueError(
            f"Echo times must be numbers in ms; got {echo_times!r:.80}."
        ) from None
    if times.ndim > 1 or not MIN_ECHOES <= times.size <= MAX_ECHOES:
        raise ValueError(
            f"Expected a list of {MIN_ECHOES} to {MAX_ECHOES:,} echo times, one for "
            f"each echo; got {times.size} in shape {times.shape}."
        )
    if not np.isfinite(times).all() or times.min() < 0:
        raise ValueError("Echo times must be finite and not negative. Give them in ms.")
    steps = np.diff(times)
    if (steps <= 0).any():
        i = int(np.argmax(steps <= 0))
        raise ValueError(
            f"Echo times must increase, but echo {i + 2} at {times[i + 1]:g} follows "
            f"{times[i]:g}. List them in the order of the echoes."
        )
    # A bench-top train has steps as small as these, but lasts far longer.
    if times[-1] < 2 or (times[-1] < 10 and np.median(steps) < 0.1):
        raise ValueError(
            f"The echo times run from {times[0]:g} to {times[-1]:g}, which looks like "
            "seconds. Give them in milliseconds: multiply by 1000."
        )
    return times


def _exact_spacing(times: Array, numbers: Array) -> float | None:
    """Return the spacing of which the times are these multiples, if there is one.

    Scanners and people round the times, so each may be off by 1 % of the spacing, or
    by half of the last digit that was kept, up to 12 % of the spacing.
    """
    if numbers[0] < 1 or (np.diff(numbers) < 1).any():
        return None
    spacing = float(numbers @ times / (numbers @ numbers))
    rounding = 0.0
    for digit in (0.01, 0.1, 1.0):
        if np.allclose(times / digit, np.rint(times / digit), rtol=0, atol=1e-3):
            rounding = 0.6 * digit
    slack = np.clip(rounding, 0.01 * spacing, 0.12 * spacing)
    return spacing if np.abs(times - numbers * spacing).max() <= slack else None


def cpmg_timing(times: Array) -> tuple[float, int] | None:
    """Return the spacing and the first echo's number, if time k is k × spacing."""
    first = round(times[0] * (times.size - 1) / (times[-1] - times[0]))
    spacing = _exact_spacing(times, first + np.arange(times.size))
    return None if spacing is None else (spacing, first)


def echo_numbers(
    times: Array, echo_spacing: float | None = None
) -> tuple[float, Array] | None:
    """Return the exact spacing (ms) and each echo's number, if they are of one train.

    Without `echo_spacing`, the train has no echo between those of `times`.
    """
    if echo_spacing is None:
        timing = cpmg_timing(times)
        return timing and (timing[0], timing[1] + np.arange(times.size))
    # Counting from echo to echo keeps a rounded spacing's error from adding up.
    numbers = np.cumsum(np.rint(np.diff(times, prepend=0.0) / echo_spacing))
    spacing = _exact_spacing(times, numbers)
    if spacing is None or abs(spacing / echo_spacing - 1) > _ROUNDED_SPACING:
        return None
    return spacing, numbers.astype(np.int64)


def check_echo_spacing(value: object, name: str = "echo_spacing") -> float:
    """Return the time between two refocusing pulses, in ms."""
    if not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise ValueError(f"{name} must be a time in ms above 0; got {value}.")
    return float(value)


def spacing_if_skipped(times: Array, echo_spacing: float | None) -> float | None:
    """Return `echo_spacing` if the times skip echoes of its train, and otherwise None.

    So a train without gaps has one description, whether or not its spacing was given.
    """
    if echo_spacing is None:
        return None
    spacing = check_echo_spacing(echo_spacing)
    train = echo_numbers(times, spacing)
    if train is None:
        raise ValueError(
            f"The echo times ({times[0]:g}, {times[1]:g}, ... {times[-1]:g} ms) are "
            f"not multiples of the echo_spacing, {spacing:g} ms. Give both only for "
            "some echoes of an evenly spaced train, and both in ms."
        )
    return spacing if (np.diff(train[1]) > 1).any() else None


def why_not_epg(times: Array, echo_spacing: float | None = None) -> str | None:
    """Return the reason that the EPG kernel does not apply, or None if it does."""
    train = echo_numbers(times, echo_spacing)
    if train is None:
        return "the echo times are not consecutive multiples of one spacing"
    if train[1][-1] > MAX_PULSES:
        return f"the train has more than {MAX_PULSES} refocusing pulses"
    return None


def possible_spacing(times: Array) -> float | None:
    """Return the shortest step (ms), if all times are multiples of it."""
    if not times[0] > 0:
        return None
    train = echo_numbers(times, float(np.diff(times, prepend=0.0).min()))
    return train[0] if train and train[1][-1] <= MAX_PULSES else None


def evenly_spaced_start(times: Array) -> int:
    """Return how many echoes precede a change of the spacing, if enough for an MWF."""
    steps = np.diff(times)
    count = 1 + int(np.argmax(np.abs(steps / steps[0] - 1) > _OTHER_SPACING))
    return count if count >= FEW_ECHOES and not why_not_epg(times[:count]) else 0


def default_t2_range(echo_times: Array) -> tuple[float, float]:
    """Return the ends of the T2 grid in ms."""
    # Far below the first echo time, a T2 value only fits the noise on that echo.
    return float(np.clip(1.5 * echo_times[0], 6.0, 10.0)), 2000.0
