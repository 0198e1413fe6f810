"""Writing single files without overwriting a user's own or edited files."""

import contextlib
import hashlib
import itertools
import logging
import os
import re
import uuid
from pathlib import Path
from typing import Any

from ..._files import replace_file
from ..identity import checksum
from ..text import json_bytes, read_json

logger = logging.getLogger(__name__)
# This file has the checksums of those files of a folder that no record lists.
_LEDGER = ".spanreg.written"


def check_writable(folder: Path) -> None:
    """Refuse a folder that cannot be made or written to. Nothing is left behind."""
    existing = next(p for p in (folder, *folder.parents) if os.path.lexists(p))
    probe = existing / f".{uuid.uuid4().hex}.partial"
    try:
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise OSError(
            f"Cannot write to the output folder {folder}: {error.strerror} "
            f"({existing}). Choose another out_dir."
        ) from None


def kept_path(path: Path) -> Path:
    """Return an unused name for a file that is set aside, as regions.kept.tsv."""
    ending = ".nii.gz" if path.name.endswith(".nii.gz") else path.suffix
    marks = (f".kept{count if count > 1 else ''}" for count in itertools.count(1))
    names = (path.with_name(path.name.removesuffix(ending) + x + ending) for x in marks)
    return next(name for name in names if not os.path.lexists(name))


def is_kept(folder: str) -> bool:
    """Say whether a folder holds results that were set aside."""
    return bool(re.fullmatch(r"(earlier|new)\.kept\d*", folder))


def set_aside(path: Path) -> None:
    """Rename a file that would otherwise be overwritten."""
    kept = path.rename(kept_path(path))
    logger.warning("The earlier %s was kept, as %s.", path, kept.name)


def _read_ledger(folder: Path) -> dict[str, Any]:
    with contextlib.suppress(ValueError, OSError):
        return read_json(folder / _LEDGER)
    return {}


def is_own_file(path: Path) -> bool:
    """Say whether `replace_own_file` has written a file of this name."""
    return bool(_read_ledger(path.parent).get(path.name))


def replace_own_file(path: Path, content: bytes | None) -> None:
    """Write, or with None remove, a file that no record lists.

    If the existing file was edited, or is not ours, it is set aside first.
    """
    ledger, written = path.with_name(_LEDGER), _read_ledger(path.parent)
    new = None if content is None else hashlib.sha256(content).hexdigest()
    now = checksum(path) if path.exists() else None
    if now not in (None, new, written.get(path.name)):
        set_aside(path)
    if content is None:
        path.unlink(missing_ok=True)
    elif now != new:
        replace_file(path, content)
    if written.get(path.name) != new:
        replace_file(ledger, json_bytes(written | {path.name: new}))
