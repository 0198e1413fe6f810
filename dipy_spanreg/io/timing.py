"""The echo times of a scan: from the user, from its files, or from saved settings."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._types import Array
from ..relaxometry.timing import check_echo_times, cpmg_timing
from .scan import Stack
from .text import read_text
from .time_lists import parse_times


def _listed(given: Any, count: int) -> Any:
    """Return the numbers that a list, a text or a text file stands for."""
    items = [given] if isinstance(given, str | os.PathLike) else given
    if not isinstance(items, list | tuple) or not items:
        return given
    if not all(isinstance(item, str | os.PathLike) for item in items):
        return given
    text = " ".join(map(os.fspath, items))
    if os.path.exists(text) or (len(items) == 1 and text.strip("0123456789.,; []")):
        return parse_times(read_text(Path(text)), count, text)
    return parse_times(text, count, "echo_times")


def _agree(times: Array, other: Array) -> bool:
    """Say whether two lists differ by no more than rounding."""
    if times.size != other.size:
        return False
    timings = cpmg_timing(times), cpmg_timing(other)
    if timings[0] and timings[1]:
        return bool(np.allclose(timings[0], timings[1], rtol=0.006))
    return bool(np.abs(times - other).max() <= 0.06 * np.diff(times).min())


def _describe(times: Array) -> str:
    return f"{times[0]:g}, {times[1]:g}, ... {times[-1]:g} ms"


@dataclass(frozen=True)
class Timing:
    """What the user says about echo times. `load_scan` documents the fields."""

    echo_times: Any = None
    echo_spacing: float | None = None
    first_echo: float | None = None
    override_sidecars: bool = False
    saved: Any = None  # the times of an earlier run, for files that have none

    def __post_init__(self) -> None:
        if self.echo_times is not None and self.echo_spacing is not None:
            raise ValueError("Give either echo_times or echo_spacing, not both.")
        if self.first_echo is not None and self.echo_spacing is None:
            raise ValueError("first_echo goes with echo_spacing. Give that too.")
        if self.echo_spacing is not None and not 0 < self.echo_spacing < np.inf:
            raise ValueError(
                f"echo_spacing must be a time in ms above 0; got {self.echo_spacing}."
            )

    def _given(self, stack: Stack) -> Array | None:
        count = stack.data.shape[-1]
        if self.echo_spacing is None:
            listed = _listed(self.echo_times, count)
            return None if listed is None else check_echo_times(listed)
        if self.first_echo is None and stack.first_number > 1 and not _timed(stack):
            raise ValueError(
                f"The files start at echo {stack.first_number}, with "
                f"{stack.sources[0]}. Restore the missing ones, or give that echo's "
                "time with --first_echo."
            )
        first = self.echo_spacing if self.first_echo is None else self.first_echo
        return check_echo_times(first + self.echo_spacing * np.arange(count))

    def resolve(self, stack: Stack, notes: list[str]) -> Array:
        """Return one time in ms for each echo, and add any doubt to `notes`."""
        source, count = stack.sources[0], stack.data.shape[-1]
        times, stored = self._given(stack), stack.times
        if stored is not None and _timed(stack) and not self.override_sidecars:
            stored = check_echo_times(stored)
            if times is not None and times.size == count and not _agree(times, stored):
                raise ValueError(
                    f"The echo times given ({_describe(times)}) contradict those in "
                    f"the sidecars or header of {source} ({_describe(stored)}). Leave "
                    "yours out, or add --override_sidecars if they are right."
                )
            times = stored if times is None else times
        elif times is None and self.saved is not None:
            times = check_echo_times(self.saved)
        if times is None:
            lack = "no echo times" if stored is None else "one EchoTime for all echoes"
            raise ValueError(
                f"{source} comes with {lack}. Give them in ms, with --echo_spacing or "
                "--echo_times."
            )
        if times.size != count:
            raise ValueError(
                f"There are {times.size} echo times, but {source} has {count} echoes. "
                "Give one time for each echo."
            )
        if self.override_sidecars:
            notes.append("Any echo times in the sidecars or header were overridden.")
        elif stored is not None and not np.isclose(stored[0], times[0], rtol=0.06):
            notes.append(
                f"The sidecar's EchoTime of {stored[0]:g} ms contradicts the first "
                f"echo time given, {times[0]:g} ms. The times given were used: check "
                "them."
            )
        if (timing := cpmg_timing(times)) and timing[1] > 1:
            notes.append(
                f"The scan starts at echo {timing[1]} of its train ({times[0]:g} ms). "
                "Check that no earlier echo was lost."
            )
        return times


def _timed(stack: Stack) -> bool:
    return stack.times is not None and bool(np.ptp(stack.times) > 0)
