"""The search for finished scans in an output folder."""

import dataclasses
import logging
from pathlib import Path
from typing import NamedTuple

from .._errors import explain
from .._notices import Notice
from ..io.catalogue import IN_TEMPLATE
from ..io.write.files import is_kept
from .read import with_file_states
from .record import RECORD, Record, State
from .roster import INDEX, ROSTER, TABLE
from .saved import SavedScan
from .seen import read_seen_record
from .stopped import STOPPED

logger = logging.getLogger(__name__)
_PATTERNS = ("", "sub-*_", "[!.]*/", "sub-*/anat/*_", "sub-*/ses-*/anat/*_")
# The cohort's numbers come from these files. A scan is left out if one was edited.
_CHECKSUMMED = (
    *("mwf", "regions", "lesion_table"),
    *(IN_TEMPLATE + key for key in ("mwf", "fit_mask", "wm_mwf", "wm_weight")),
)


class Found(NamedTuple):
    """What an output folder holds."""

    scans: list[SavedScan]
    left_out: dict[str, str]  # the reason why each other scan is left out


def find_scans(out_dir: Path) -> Found:
    """Return the records in a folder, in its subfolders, and in a BIDS layout."""
    found = Found([], {})
    for path in sorted(p for start in _PATTERNS for p in out_dir.glob(start + RECORD)):
        name = path.name.removesuffix(RECORD).rstrip("_") or path.parent.name
        if name.startswith(".") or is_kept(path.parent.name):
            continue
        try:
            record = read_seen_record(path)
        except (ValueError, OSError) as error:
            found.left_out[name] = explain(error)
        else:
            name = record.name if path == out_dir / RECORD else name
            found.scans.append(SavedScan(name, path, record))
    return found


def stop_notes(out_dir: Path) -> dict[str, Path]:
    """Return the note of each scan of a cohort that a check has stopped."""
    paths = sorted(p for start in _PATTERNS[2:] for p in out_dir.glob(start + STOPPED))
    return {p.name.removesuffix(STOPPED).rstrip("_") or p.parent.name: p for p in paths}


def has_cohort_files(folder: Path) -> bool:
    """Say whether a run has written a cohort's own files into a folder."""
    return any((folder / name).exists() for name in (INDEX, TABLE, ROSTER))


def holds_cohort(out_dir: Path) -> bool:
    """Say whether the subfolders of a folder hold the scans of a cohort."""
    below = (x.record for x in find_scans(out_dir).scans if x.path.parent != out_dir)
    return any(record.in_cohort or record.is_bids for record in below)


def is_in_a_cohort(folder: Path) -> bool:
    """Say whether a folder holds one scan of a cohort that has files of its own."""
    own = (x for x in find_scans(folder).scans if x.path == folder / RECORD)
    has_files = has_cohort_files(folder.resolve().parent)
    return has_files and any(x.record.in_cohort for x in own)


def _checked(scan: SavedScan) -> Record | str:
    """Return a scan's record, or why it is left out. Its report may be missing."""
    record = with_file_states(scan.path, scan.record, _CHECKSUMMED)
    files = dict(record.files)
    if "report" in files and files["report"].state is State.MISSING:
        del files["report"]
        record = dataclasses.replace(record, files=files)
    if missing := record.file_names(State.MISSING):
        return f"{missing[0]} is gone. Fit the scan again."
    if edited := record.file_names(State.EDITED):
        return f"{edited[0]} was edited. Fit the scan again with --force."
    return record


def whole_scans(found: Found) -> Found:
    """Keep the scans with complete results, each once and with a unique name."""
    scans: dict[str, SavedScan] = {}
    left_out = dict(found.left_out)
    names: dict[object, str] = {}
    # If a scan has two folders, as with a backup, prefer the one with its own name.
    for scan in sorted(found.scans, key=lambda x: x.record.name != x.name):
        if isinstance(record := _checked(scan), str):
            left_out[scan.name] = record
            continue
        key = record.scan_id, record.origin or scan.path
        if key in names:
            text = f"{scan.path} is a second fit of {names[key]}, and was left out."
            logger.warning("%s", Notice("duplicate_results", text))
            continue
        name = scan.name
        if name in scans:
            name = f"{name} ({scan.path.parent.name})"
        names[key], scans[name] = name, SavedScan(name, scan.path, record)
    return Found([scans[name] for name in sorted(scans)], left_out)
