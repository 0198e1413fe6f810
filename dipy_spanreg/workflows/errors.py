"""What can go wrong in a run, and how it is put to the user."""

# What bad input or a bad environment raises. Anything else is a fault of ours.
EXPECTED_ERRORS = (ValueError, OSError, ImportError, MemoryError)


class CohortError(RuntimeError):
    """Some scans of a cohort failed. The others are finished."""


def explain(error: BaseException) -> str:
    """Return an error as one message."""
    if isinstance(error, MemoryError):
        return "Out of memory. Crop the scan, give a tighter mask, or use more memory."
    if isinstance(error, OSError) and error.strerror:
        where = f" ({error.filename})" if error.filename else ""
        return f"{error.strerror}{where}. Check paths, permissions and free disk space."
    expected = isinstance(error, (*EXPECTED_ERRORS, CohortError))
    return str(error) if expected else repr(error)
