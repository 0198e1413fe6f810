"""The echo times of a scan: from the user, from its files, or from saved settings."""

import contextlib
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._notices import Notice
from ..._types import Array
from ...relaxometry.timing import check_echo_spacing, check_echo_times, cpmg_timing
from ..text import read_text
from .order import Stated
from .time_lists import parse_times

# Times that agree to these are the same. They allow for a time in ms with one decimal.
_SAME_SPACING = 0.006  # the rounding of a spacing, as a share of it
_SAME_TIME = 0.06  # the rounding of a time, as a fraction of the spacing


def _listed(given: Any) -> Any:
    """Return the numbers that a list, a text or a text file stands for."""
    items = [given] if isinstance(given, str | os.PathLike) else given
    if not isinstance(items, list | tuple) or not items:
        return given
    if not all(isinstance(item, str | os.PathLike) for item in items):
        return given
    text = " ".join(map(os.fspath, items))
    if os.path.lexists(text) or (len(items) == 1 and text.strip("0123456789.,; []")):
        return parse_times(read_text(Path(text)), text)
    return parse_times(text, "echo_times")


def _agree(times: Array, other: Array) -> bool:
    """Say whether two lists differ by no more than rounding."""
    if times.size != other.size:
        return False
    timings = cpmg_timing(times), cpmg_timing(other)
    if timings[0] and timings[1]:
        return bool(np.allclose(timings[0], timings[1], rtol=_SAME_SPACING))
    return bool(np.abs(times - other).max() <= _SAME_TIME * np.diff(times).min())


def _describe(times: Array) -> str:
    return f"{times[0]:g}, {times[1]:g}, ... {times[-1]:g} ms"


def _saved_times_warning(times: Array) -> Notice:
    return Notice(
        "times_from_settings",
        "The scan has no echo times of its own, so it was given those of the saved "
        f"--settings ({_describe(times)}). Check that they are right for it.",
    )


@dataclass(frozen=True)
class Timing:
    """What the user says about echo times. `load_scan` documents the fields."""

    echo_times: Any = None
    echo_spacing: float | None = None
    first_echo: float | None = None
    override_sidecars: bool = False
    saved: Any = None  # the times of an earlier run, for files that have none
    saved_spacing: float | None = None  # of that run's train, if it skipped echoes

    def __post_init__(self) -> None:
        if self.echo_times is not None and self.first_echo is not None:
            raise ValueError("Give either echo_times or first_echo, not both.")
        if self.first_echo is not None and self.echo_spacing is None:
            raise ValueError("first_echo goes with echo_spacing. Give that too.")
        if self.echo_spacing is not None:
            check_echo_spacing(self.echo_spacing)

    @property
    def train_spacing(self) -> float | None:
        """The spacing of the train, if the listed times are only some of its echoes."""
        return None if self.echo_times is None else self.echo_spacing

    def spaced(self, count: int) -> Array | None:
        """Return `count` evenly spaced times, if the spacing alone was given."""
        if self.echo_spacing is None or self.echo_times is not None:
            return None
        first = self.echo_spacing if self.first_echo is None else self.first_echo
        return first + self.echo_spacing * np.arange(count)

    def with_saved_train(self, stated: Stated, notes: list[str]) -> "Timing":
        """Use the saved times of a train with skipped echoes, if none are given."""
        given = self.echo_times is not None or self.echo_spacing is not None
        has_own = stated.times is not None and stated.times.size > 1
        if given or has_own or self.saved_spacing is None:
            return self
        notes.append(_saved_times_warning(check_echo_times(self.saved)))
        return replace(self, echo_times=self.saved, echo_spacing=self.saved_spacing)

    def listed(self, count: int) -> Array | None:
        """Return the times that the user listed, as they stand, for `count` volumes."""
        if self.echo_times is None:
            return None
        given = _listed(self.echo_times)
        with contextlib.suppress(TypeError, ValueError):
            times = np.array(given, np.float64).squeeze()
            if times.shape == (count,) and np.isfinite(times).all():
                return times
        return check_echo_times(given)

    def _check_start(self, stated: Stated, source: str) -> None:
        if self.first_echo is None and stated.first_number > 1:
            raise ValueError(
                f"The files start at echo {stated.first_number}, with {source}. "
                "Restore the missing ones, or give that echo's time with --first_echo."
            )

    def resolve(
        self,
        stated: Stated,
        listed: Array | None,
        count: int,
        source: str,
        notes: list[str],
    ) -> Array:
        """Return a time in ms for each of `count` echoes. Warnings go into `notes`."""
        given = listed
        if (spaced := self.spaced(count)) is not None:
            self._check_start(stated, source)
            given = spaced
        times, stored = None if given is None else check_echo_times(given), stated.times
        if stored is not None and stored.size > 1:
            stored = check_echo_times(stored)
            if times is not None and times.size == count and not _agree(times, stored):
                raise ValueError(
                    f"The echo times given ({_describe(times)}) contradict those in "
                    f"the sidecars or header of {source} ({_describe(stored)}). Leave "
                    "yours out, or add --override_sidecars if they are right. If the "
                    "scanner skipped echoes, give --echo_times beside --echo_spacing."
                )
            times = stored if times is None else times
        elif times is None and self.saved is not None:
            times = check_echo_times(self.saved)
            notes.append(_saved_times_warning(times))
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
            notes.append(
                Notice(
                    "times_overridden",
                    "Any echo times in the sidecars or header were overridden.",
                )
            )
        elif stored is not None and not np.isclose(
            stored[0], times[0], rtol=_SAME_TIME
        ):
            notes.append(
                Notice(
                    "times_contradict",
                    f"The sidecar's EchoTime of {stored[0]:g} ms contradicts the first "
                    f"echo time given, {times[0]:g} ms. If an echo was lost, give "
                    "--first_echo. If the sidecar is wrong, add --override_sidecars.",
                )
            )
        return times
