"""Where the command's messages go."""

import codecs
import contextlib
import io
import logging
import os
import sys
import unicodedata
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tqdm import tqdm

from .._errors import log_warning, written_form

_SIGNS = {"−": "-", "≥": ">=", "≤": "<=", "°": " degrees", "²": "^2", "×": "x"}


def _spelled(character: str) -> str:
    name = unicodedata.name(character, "")
    if name.startswith("GREEK"):
        return name.split()[-1].lower().replace("lamda", "lambda")
    return _SIGNS.get(character) or ascii(character)[1:-1]


def _spell_out(error: Any) -> tuple[str, int]:
    return "".join(map(_spelled, error.object[error.start : error.end])), error.end


def survive_any_encoding() -> None:
    """Make the console spell out characters that it lacks, such as σ."""
    codecs.register_error("dipy_spanreg.spell", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="dipy_spanreg.spell")


class _ForFile(logging.Formatter):
    """Leaves out what may name a patient."""

    def format(self, record: logging.LogRecord) -> str:
        return f"{record.levelname}: {written_form(record)}"


class _Console(logging.StreamHandler):
    """Ignores a closed pipe, as after `head`, so that the run continues."""

    def emit(self, record: logging.LogRecord) -> None:
        with tqdm.external_write_mode(self.stream):  # A progress bar stays below.
            super().emit(record)

    def handleError(self, record: logging.LogRecord) -> None:
        if not isinstance(sys.exception(), BrokenPipeError):
            super().handleError(record)
            return
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), self.stream.fileno())


@contextlib.contextmanager
def logging_to(log_file: str | None, level: str) -> Iterator[None]:
    """Send the log and Python's warnings to a file, or else to standard output."""
    handler: logging.Handler = _Console(sys.stdout)
    if log_file:
        path = Path(log_file).expanduser()
        path.parent.mkdir(parents=True, exist_ok=True)
        handler = logging.FileHandler(path, encoding="utf-8", errors="backslashreplace")
    formatter = _ForFile if log_file else logging.Formatter
    handler.setFormatter(formatter("%(levelname)s: %(message)s"))
    ours, levels = logging.getLogger("dipy_spanreg"), logging.getLevelNamesMapping()
    before = ours.level
    ours.setLevel(levels.get(level.upper(), logging.INFO) or logging.DEBUG)
    handler.setLevel(ours.level)
    logging.root.addHandler(handler)
    shown_before, warnings.showwarning = warnings.showwarning, log_warning
    try:
        if level.upper() not in levels:
            ours.warning("--log_level %s is unknown, so INFO is used.", level)
        yield
    finally:
        warnings.showwarning = shown_before
        logging.root.removeHandler(handler)
        handler.close()
        ours.setLevel(before)


def shows_progress() -> bool:
    """Say whether progress bars are drawn: on a terminal, unless the log is quieter."""
    return (
        logging.getLogger("dipy_spanreg").isEnabledFor(logging.INFO)
        and sys.stderr.isatty()
    )
