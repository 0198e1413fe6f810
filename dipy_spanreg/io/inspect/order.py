"""The times that the files of a scan state, and whether an echo is missing."""

from typing import NamedTuple

import numpy as np

from ..._notices import Notice
from ..._types import Array
from ..scan import Series, Stack

_MAX_SECONDS = 20.0  # A larger EchoTime must be in ms.
_MAX_START_SECONDS = 0.5  # A train that starts later must be in ms, too.
_REGULAR = 0.2  # how close a step must be to a multiple of the usual one, in steps


class Stated(NamedTuple):
    """The volumes in the order of their echoes, and what their files say about time."""

    order: Array
    times: Array | None = None  # ms, in that order, or else one for all
    first_number: int = 1  # of the first echo


def _in_ms(stated: list[float], stack: Stack, notes: list[str]) -> Array:
    """Return stated times in ms. BIDS has seconds, but some converters list ms."""
    times, (path, facts) = np.array(stated), stack.images[0]
    echoes = times[times > 0]
    if not echoes.size or (
        echoes.max() <= _MAX_SECONDS and echoes.min() <= _MAX_START_SECONDS
    ):
        return np.round(1000 * times, 9)
    if not facts.listed:
        raise ValueError(
            f"EchoTime in the sidecar of {path} starts at {echoes.min():g}, which "
            "looks like milliseconds, but sidecars hold seconds. Correct them, or "
            "give the times and --override_sidecars."
        )
    notes.append(
        Notice(
            "times_in_ms",
            f"The sidecar lists echo times from {echoes.min():g} to {echoes.max():g}. "
            "They were taken as milliseconds, though BIDS has seconds.",
        )
    )
    return times


def _times(stack: Stack, notes: list[str]) -> Array | None:
    for path, facts in stack.images:
        if facts.problem:
            raise ValueError(facts.problem)
        expected = min(len(stack.images[-1].facts.times), 1)
        if len(stack.images) > 1 and len(facts.times) != expected:
            raise ValueError(
                f"{path} has no single EchoTime, though other echoes have one. Restore "
                "its sidecar, or give the times and --override_sidecars."
            )
    stated = [time for image in stack.images for time in image.facts.times]
    return _in_ms(stated, stack, notes) if stated else None


def _numbers(stack: Stack) -> Array:
    """Return each file's echo number. A file without one gets the unused number."""
    numbers = np.array([image.facts.number for image in stack.images], float)
    if np.isnan(numbers).sum() == 1:
        vacant = np.setdiff1d(np.arange(1, numbers.size + 1), numbers)
        # If only the last number is unused, the file may be another kind of image.
        if vacant.size == 1 and vacant[0] < numbers.size:
            numbers[np.isnan(numbers)] = vacant[0]
    return numbers


def _long_steps(values: Array) -> Array:
    """Return where sorted values step by a multiple of their usual step."""
    steps = np.diff(values)
    ratio = steps / np.sort(steps)[(steps.size - 1) // 2]
    regular = (np.abs(ratio - np.rint(ratio)) < _REGULAR).all() and ratio.min() > 0.5
    return (np.rint(ratio) > 1) & regular


def _check_complete(series: Series, keys: Array, numbers: Array, timed: bool) -> None:
    """Refuse a gap in the sorted echoes, and a sidecar without its image."""
    long, which = _long_steps(keys), None
    # Real trains may end in wider steps, but their files are numbered without a gap.
    skipped = np.nan_to_num(np.ptp(numbers)) >= numbers.size
    if long.any() and (not timed or skipped or not long[np.argmax(long) :].all()):
        i, unit = int(np.argmax(long)), " ms" if timed else ""
        which = f"one between {keys[i]:g} and {keys[i + 1]:g}{unit}"
    elif series.lost:
        which = f"{series.lost} has no image"
    if which:
        raise ValueError(
            f"An echo of {series.name} is missing: {which}. Restore its file, or "
            "convert the series again. If none is missing, list all the times with "
            "--echo_times, and add --echo_spacing if the scanner skipped echoes of an "
            "evenly spaced train."
        )


def stated_order(
    series: Series, stack: Stack, use_times: bool, listed: int | None, notes: list[str]
) -> Stated:
    """Order files by their times, or else by their numbers.

    `listed` is how many times the user has listed. If that count or the stated length
    of the train agrees with the files, none is missing.
    """
    count, times = stack.data.shape[-1], _times(stack, notes) if use_times else None
    if len(stack.images) == 1:
        if times is not None and np.ptp(times) == 0:
            times = times[:1]
        return Stated(np.arange(count), times)
    timed, numbers = times is not None and bool(np.ptp(times) > 0), _numbers(stack)
    keys = times if times is not None and timed else numbers
    paths = [image.path for image in stack.images]
    if np.isnan(keys).any():
        raise ValueError(
            f"Cannot tell which echo {paths[np.isnan(keys).argmax()]} is. End its name "
            "with the echo's number, as in _e1, or move it away."
        )
    order = np.argsort(keys, kind="stable")
    doubled = np.flatnonzero(np.diff(keys[order]) == 0)
    if doubled.size and not timed:
        one, other = (paths[i] for i in order[doubled[0] : doubled[0] + 2])
        raise ValueError(
            f"An echo is doubled: {one} and {other.name} have the same number. Remove "
            "one, or correct it."
        )
    if count not in (listed, stack.images[0].facts.train_length):
        _check_complete(series, np.unique(keys), numbers, timed)
    if timed:
        return Stated(order, keys[order])
    first = round(keys.min() / np.diff(keys[order]).min())
    return Stated(order, None if times is None else times[:1], first)
