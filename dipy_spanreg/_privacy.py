"""What may name a patient: it can be shown on the console, and is never written.

DICOM folders, and the masks and output folders that go with them, are often named after
the patient. So a run that reads DICOM uses each path in full. No word of ours is a full
path, so those can be hidden in the log file and the index without touching a sentence.
Our sentences hold no patient's name. Names are hidden only in text from elsewhere:
blanking "low" in "the SNR is low" would give that name away.

This module imports nothing slow, since the command's console needs it from the start.
"""

import glob
import os
import re
from collections.abc import Iterable
from pathlib import Path

_SHORTEST_NAME = 3  # characters; an initial names nobody
_paths: dict[str, str] = {}  # from each path to what stands for it
_names: set[str] = set()


class Private(str):
    """A text for the console, with the form that may be `written` to a file."""

    written: str

    def __new__(cls, text: str, written: str) -> "Private":
        """Pair the two forms."""
        private = super().__new__(cls, text)
        private.written = written
        return private

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return str(self), self.written


Hidden = tuple[dict[str, str], set[str]]


def hidden() -> Hidden:
    """Return all that is hidden so far, for a worker."""
    return _paths, _names


def hide_too(others: Hidden) -> None:
    """Hide in this process what `hidden` gave in another."""
    _paths.update(others[0])
    _names.update(others[1])


def forget() -> None:
    """Start a run, in which nothing is hidden yet."""
    _paths.clear()
    _names.clear()


def hidden_path(path: str | os.PathLike[str], stand_in: str) -> str:
    """Return a path or a pattern in full. It is hidden from now on, with all below."""
    text = os.path.expanduser(path)
    is_pattern = glob.has_magic(text) and not os.path.lexists(text)
    whole = str(Path(glob.escape(os.getcwd()) if is_pattern else os.getcwd(), text))
    for form in (whole, os.path.realpath(whole)):
        if Path(form).name:  # The root names nobody.
            _paths.setdefault(form, stand_in)
    return whole


def hide_patient(details: Iterable[str]) -> None:
    """Hide a patient's ID and each part of the name in text from elsewhere."""
    for text in details:
        words = (text, *re.split("[\\^_ ]", text))
        _names.update(word for word in words if len(word) >= _SHORTEST_NAME)


def _without_paths(text: str) -> str:
    for path in sorted(_paths, key=len, reverse=True):
        pattern = rf"{re.escape(path)}(?![\w-])([/\\]\S*[^\s.,:;)])?"
        text = re.sub(pattern, _paths[path], text)
    return text


def from_elsewhere(text: str) -> Private:
    """Mark a text that we did not write, such as a library's error."""
    written = _without_paths(text)
    if _names:
        either = "|".join(map(re.escape, sorted(_names, key=len, reverse=True)))
        written = re.sub(rf"(?i)(?<![^\W_])({either})(?![^\W_])", "<patient>", written)
    return Private(text, written)


def for_files(text: str) -> str:
    """Return a text as the log file and the index may hold it."""
    return _without_paths(text.written if isinstance(text, Private) else text)
