"""The latest location of a cohort's scan, in a file beside its record."""

import contextlib
import dataclasses
from pathlib import Path
from typing import Any

from .._files import replace_file
from ..io.text import json_bytes, read_json
from .read import read_record
from .record import Record
from .validation import validate

_LAST_SEEN = ".spanreg.seen"
LOCATION_FIELDS = ("scan_id", "origin", "file_stamp", "relative_source")


def _path(record: Path) -> Path:
    return record.with_name(_LAST_SEEN)


def read_seen_record(path: Path) -> Record:
    """Read a record, updated with the latest location of its scan."""
    record = read_record(path)
    with contextlib.suppress(ValueError, OSError, KeyError):
        seen = read_json(_path(path))
        if seen["of"] == record.files["mwf"].sha256:
            own = {name: seen.get(name) for name in LOCATION_FIELDS}
            fields: dict[str, Any] = validate(dict[str, str | None], own)
            return dataclasses.replace(record, **fields)
    return record


def note_seen(path: Path, new: Record) -> None:
    """Store the new location of the scan whose record is at `path`, if it moved."""
    with contextlib.suppress(ValueError, OSError, KeyError):
        old, seen = (
            read_seen_record(path),
            {x: getattr(new, x) for x in LOCATION_FIELDS},
        )
        if old.in_cohort and any(getattr(old, x) != seen[x] for x in LOCATION_FIELDS):
            seen["of"] = old.files["mwf"].sha256
            replace_file(_path(path), json_bytes(seen))
