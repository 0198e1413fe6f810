"""Errors that say which of the user's files they are about."""

import contextlib
import os
from collections.abc import Iterator
from typing import Any

from .._errors import explain
from .._privacy import Private, for_files


@contextlib.contextmanager
def errors_of(flag: str, source: Any) -> Iterator[None]:
    """Add the name of this input to any error that does not have it yet."""
    is_file = isinstance(source, str | os.PathLike)
    name = f"--{flag} {source}" if is_file else f"the given {flag}"
    try:
        yield
    except MemoryError as error:
        text = (
            f"Out of memory while processing {name}. Crop that image or resample it to "
            "larger voxels, or use more memory."
        )
        raise MemoryError(Private(text, text)) from error
    except ValueError as error:
        cause = explain(error)
        if source is None or (is_file and os.path.basename(source) in cause):
            raise
        start = f"Cannot use {name}."
        named = Private(f"{start} {cause}", f"{start} {for_files(cause)}")
        raise ValueError(named) from error
