"""Where the command's messages go."""

import codecs
import contextlib
import io
import logging
import os
import sys
import unicodedata
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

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


class _Redacting(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        from .privacy import redact  # It is slow to import, and Ctrl-C must work first.

        return redact(super().format(record))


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
    formatter = _Redacting if log_file else logging.Formatter
    handler.setFormatter(formatter("%(levelname)s: %(message)s"))
    ours, levels = logging.getLogger("dipy_spanreg"), logging.getLevelNamesMapping()
    before = ours.level
    ours.setLevel(levels.get(level.upper(), logging.INFO) or logging.DEBUG)
    handler.setLevel(ours.level)
    logging.root.addHandler(handler)
    logging.captureWarnings(True)
    try:
        if level.upper() not in levels:
            ours.warning("--log_level %s is unknown, so INFO is used.", level)
        yield
    finally:
        logging.captureWarnings(False)
        logging.root.removeHandler(handler)
        handler.close()
        ours.setLevel(before)


def warn_and_record(texts: Iterable[str], record: dict[str, Any]) -> None:
    """Log each warning, and add it to a scan's record."""
    for text in texts:
        logging.getLogger(__name__).warning("%s", text)
        record["warnings"].append(text)


def shows_progress() -> bool:
    """Say whether progress bars are drawn: on a terminal, unless the log is quieter."""
    return (
        logging.getLogger("dipy_spanreg").isEnabledFor(logging.INFO)
        and sys.stderr.isatty()
    )
