"""What can go wrong in a run, and how it is put to the user."""

import traceback
from pathlib import Path

from ._privacy import Private, from_elsewhere

# What bad input or a bad environment raises. Anything else is a fault of ours.
EXPECTED_ERRORS = (ValueError, OSError, ImportError, MemoryError)
_PACKAGE = Path(__file__).parent


class CohortError(RuntimeError):
    """Some scans of a cohort failed, or its table or maps did. The rest is finished."""


def is_ours(file: str) -> bool:
    """Say whether a source file is this package's."""
    return Path(file).is_relative_to(_PACKAGE)


def explain(error: BaseException) -> str:
    """Return an error as one message."""
    if isinstance(error, MemoryError):
        return "Out of memory. Crop the scan, give a tighter mask, or use more memory."
    if isinstance(error, OSError) and error.strerror:
        where = f" ({error.filename})" if error.filename else ""
        return f"{error.strerror}{where}. Check paths, permissions and free disk space."
    if error.args and isinstance(error.args[0], Private):
        return error.args[0]
    if not isinstance(error, (*EXPECTED_ERRORS, CohortError)):
        return from_elsewhere(repr(error))
    frames = traceback.extract_tb(error.__traceback__)
    if frames and not is_ours(frames[-1].filename):
        return from_elsewhere(str(error))
    return str(error)
