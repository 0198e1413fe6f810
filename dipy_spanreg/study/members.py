"""The finished scans of a cohort, found by their records."""

import dataclasses
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from .._errors import explain
from ..io.catalogue import IN_TEMPLATE
from ..io.write.files import is_kept
from ..store.read import with_file_states
from ..store.record import RECORD, Record, State
from ..store.seen import read_seen_record

logger = logging.getLogger(__name__)
_PATTERNS = ("", "[!.]*/", "sub-*/anat/*_", "sub-*/ses-*/anat/*_")


class Member(NamedTuple):
    """One finished scan of a cohort."""

    path: Path  # of its record
    record: Record


def _checked(path: Path, record: Record) -> Record | str:
    """Return a record, or why its results do not count. A lost report does no harm."""
    record = with_file_states(path, record, ("mwf", IN_TEMPLATE + "mwf", "regions"))
    files = dict(record.files)
    if "report" in files and files["report"].state is State.MISSING:
        del files["report"]
        record = dataclasses.replace(record, files=files)
    if missing := record.file_names(State.MISSING):
        return f"{missing[0]} is gone. Fit the scan again."
    if edited := record.file_names(State.EDITED):
        return f"{edited[0]} was edited. Fit the scan again with --force."
    return record


def _records(out_dir: Path) -> Iterator[tuple[str, Path, Record | str]]:
    """Yield each scan's name and path, and its record or why that does not count."""
    for path in sorted(p for start in _PATTERNS for p in out_dir.glob(start + RECORD)):
        name = path.name.removesuffix(RECORD).rstrip("_") or path.parent.name
        if name.startswith(".") or is_kept(path.parent.name):
            continue
        try:
            record = read_seen_record(path)
        except (ValueError, OSError) as error:
            yield name, path, explain(error)
        else:
            if record.is_of_scan:  # One that `save_fit` wrote has none.
                name = record.name if path == out_dir / RECORD else name
                yield name, path, _checked(path, record)


def members(out_dir: Path) -> tuple[dict[str, Member], dict[str, str]]:
    """Return the finished scans by name, and why each other one was left out."""
    found: dict[str, Member] = {}
    left_out = {}
    names: dict[object, str] = {}
    # Of two folders of one scan, such as a backup, the one that we named counts.
    entries = sorted(
        _records(out_dir),
        key=lambda x: isinstance(x[2], str) or x[2].name != x[0],
    )
    for name, path, record in entries:
        if isinstance(record, str):
            left_out[name] = record
            continue
        key = record.scan_id, record.origin or path
        if key in names:
            logger.warning(
                "%s is a second fit of %s, and was left out.", path, names[key]
            )
            continue
        names[key] = name = (
            name if name not in found else f"{name} ({path.parent.name})"
        )
        found[name] = Member(path, record)
    return dict(sorted(found.items())), left_out
