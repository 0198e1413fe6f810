"""Text that may name a patient. It may be shown on the console, but is never written.

DICOM folders, and their masks and output folders, are often named after the patient. A
run that reads DICOM therefore makes each path absolute, so that it can be found and
replaced in the log file and the index. Patients' names are replaced only in text from
other libraries. Our own messages never hold one, and replacing "low" in "the SNR is
low" would reveal a patient called Low.

This module imports nothing slow, since the command's console needs it from the start.
"""

import glob
import os
import re
from collections.abc import Iterable
from pathlib import Path

_MIN_NAME_LENGTH = 3  # characters; an initial names nobody
_paths: dict[str, str] = {}  # the placeholder of each hidden path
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
    """Return the hidden paths and names, to send them to a worker."""
    return _paths, _names


def hide_too(others: Hidden) -> None:
    """Hide the paths and names that `hidden` returned in another process."""
    _paths.update(others[0])
    _names.update(others[1])


def forget() -> None:
    """Clear the hidden paths and names, at the start of a run."""
    _paths.clear()
    _names.clear()


def hidden_path(path: str | os.PathLike[str], placeholder: str) -> str:
    """Return a path or pattern as an absolute one, and hide it from now on."""
    text = os.path.expanduser(path)
    is_pattern = glob.has_magic(text) and not os.path.lexists(text)
    whole = str(Path(glob.escape(os.getcwd()) if is_pattern else os.getcwd(), text))
    for form in (whole, os.path.realpath(whole)):
        if Path(form).name:  # The root names nobody.
            _paths.setdefault(form, placeholder)
    return whole


def hide_patient(details: Iterable[str]) -> None:
    """Hide a patient's ID and each part of the name in other libraries' text."""
    for text in details:
        words = (text, *re.split("[\\^_ ]", text))
        _names.update(word for word in words if len(word) >= _MIN_NAME_LENGTH)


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
    """Return a text in the form that may be written to the log file or the index."""
    return _without_paths(text.written if isinstance(text, Private) else text)
