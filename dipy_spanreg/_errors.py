"""The errors of a run, and their messages for the console and for log files."""

import logging
import traceback
from pathlib import Path
from typing import Any

from ._privacy import Private, for_files, from_elsewhere

# What bad input or a bad environment raises. Anything else is a bug.
EXPECTED_ERRORS = (ValueError, OSError, ImportError, MemoryError)
_PACKAGE = Path(__file__).parent


class CohortError(RuntimeError):
    """Some scans of a cohort, or its tables or maps, failed. The rest is done."""


def is_ours(file: str) -> bool:
    """Say whether a source file belongs to this package."""
    return Path(file).is_relative_to(_PACKAGE)


def explain(error: BaseException) -> str:
    """Return an error as one message."""
    if error.args and isinstance(error.args[0], Private):
        return error.args[0]
    if isinstance(error, MemoryError):
        return "Out of memory. Crop the scan, give a tighter mask, or use more memory."
    if isinstance(error, OSError) and error.strerror:
        where = f" ({error.filename})" if error.filename else ""
        return f"{error.strerror}{where}. Check paths, permissions and free disk space."
    if not isinstance(error, (*EXPECTED_ERRORS, CohortError)):
        return from_elsewhere(repr(error))
    frames = traceback.extract_tb(error.__traceback__)
    if frames and not is_ours(frames[-1].filename):
        return from_elsewhere(str(error))
    return str(error)


def for_console(record: logging.LogRecord) -> str:
    """Return a message of the log, with any traceback."""
    return logging.Formatter().format(record)


def written_form(record: logging.LogRecord) -> str:
    """Return a log message without any text that may name a patient."""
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
    return for_files(text)


def log_warning(
    message: Warning | str, category: type[Warning], filename: str, *_: Any, **__: Any
) -> None:
    """Replace `warnings.showwarning`, to send Python's warnings to the log."""
    text = str(message)
    if not is_ours(filename):
        text = from_elsewhere(f"{category.__name__}: {text}")
    logging.getLogger(__name__).warning("%s", text)
