"""Atomic writing of one file."""

import os
import uuid
from pathlib import Path


def replace_file(path: Path, content: bytes) -> None:
    """Write a temporary file and rename it, so that no reader sees half a file."""
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        partial.write_bytes(content)
        os.replace(partial, path)
    except PermissionError:
        raise PermissionError(
            f"{path} cannot be written. Close any program that has it open, check its "
            "folder's permissions, and repeat the command."
        ) from None
    finally:
        partial.unlink(missing_ok=True)
