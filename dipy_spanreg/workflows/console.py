"""Where the command's messages go."""

import codecs
import contextlib
import io
import logging
import os
import sys
import traceback
import unicodedata
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .._errors import explain, is_ours
from .._privacy import for_files, from_elsewhere

_SIGNS = {"−": "-", "≥": ">=", "≤": "<=", "°": " degrees", "²": "^2", "×": "x"}


def _spelled(character: str) -> str:
    name = unicodedata.name(character, "")
    if name.startswith("GREEK"):
        return name.split()[-1].lower().replace("lamda", "lambda")
    return _SIGNS.get(character) or ascii(character)[1:-1]


def _spell_out(error: Any) -> tuple[str, int]:
    return "".join(map(_spelled, error.object[error.start : error.end])), error.end


def survive_any_encoding() -> None:
    """Have the console spell out what its code page lacks, such as σ."""
    codecs.register_error("dipy_spanreg.spell", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="dipy_spanreg.spell")


class _ForFile(logging.Formatter):
    """Leaves out what may name a patient."""

    def format(self, record: logging.LogRecord) -> str:
        if is_ours(record.pathname) and isinstance(record.args, tuple):
            parts = (for_files(x) if isinstance(x, str) else x for x in record.args)
            text = record.msg % tuple(parts) if record.args else record.msg
        else:
            text = from_elsewhere(record.getMessage()).written
        if record.exc_info and (error := record.exc_info[1]):
            frames = "".join(
                f"  {x.filename}, line {x.lineno}, in {x.name}\n"
                for x in traceback.extract_tb(error.__traceback__)
            )
            text += f"\nTraceback:\n{frames}{for_files(explain(error))}"
        return for_files(f"{record.levelname}: {text}")


def _log_warning(
    message: Warning | str, category: type[Warning], filename: str, *_: Any, **__: Any
) -> None:
    """Stand in for `warnings.showwarning`."""
    text = str(message)
    if not is_ours(filename):
        text = from_elsewhere(f"{category.__name__}: {text}")
    logging.getLogger(__name__).warning("%s", text)


class _Console(logging.StreamHandler):
    """A reader that has left, such as `head`, is no error, and the run goes on."""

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
    shown_before, warnings.showwarning = warnings.showwarning, _log_warning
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
