"""The record of a finished fit, and the state of its files."""

import dataclasses
from collections.abc import Collection
from pathlib import Path
from typing import Any

from ..io.identity import checksum
from ..io.text import read_json
from ..reconst.settings import SETTINGS
from .older import migrate_record
from .record import FORMAT_VERSION, RECORD, Record, State, from_json, is_file_name
from .steps import STEPS


def find_record(source: Path) -> Path:
    """Return the record that is this file, or the only one in this folder."""
    source = source.expanduser()
    if not source.is_dir():
        return source
    found = [p for p in source.glob(f"*{RECORD}") if not p.name.startswith(".")]
    if len(found) != 1:
        raise FileNotFoundError(
            f"{source} has {len(found)} files named *{RECORD}, and a finished fit has "
            "one. Name the folder or the record of one finished scan."
        )
    return found[0]


def _check_form(stored: dict[str, Any], path: Path) -> None:
    version = stored.get("format_version")
    if type(version) is int and version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade dipy_spanreg."
        )
    files = stored["files"]
    tables = stored.get("settings"), stored["options"], files
    if (
        version not in range(1, FORMAT_VERSION + 1)
        or not all(isinstance(table, dict) for table in tables)
        or not all(
            isinstance(x, dict) and is_file_name(x.get("name")) for x in files.values()
        )
    ):
        raise ValueError(
            f"{path} is not a {RECORD}, or is damaged: it needs a format_version and "
            "settings. Use one that dipy_fit_spanreg wrote."
        )
    if unknown := set(stored["settings"]) - set(SETTINGS):
        raise ValueError(
            f"{path} has the unknown setting {min(unknown)!r}. Use only these: "
            f"{', '.join(SETTINGS)}."
        )


def read_record(path: Path) -> Record:
    """Read and check a record of any release."""
    stored: dict[str, Any] = {"options": {}, "files": {}} | read_json(path)
    _check_form(stored, path)
    try:
        stored = migrate_record(stored, path)
        if unknown := set(stored["options"]) - set(STEPS):
            raise ValueError(f"it has the unknown option {min(unknown)!r}")
        return from_json(stored)
    except (TypeError, KeyError, AttributeError, ValueError) as error:
        raise ValueError(
            f"{path} is damaged ({error}). Correct it, or fit the scan again."
        ) from None


def with_file_states(
    path: Path, record: Record, summed: Collection[str] | None = None
) -> Record:
    """Return the record at `path` with the state of each file.

    Only the keys in `summed` are checked for edits, or by default all.
    """
    files = {}
    for key, file in record.files.items():
        state, own = State.INTACT, path.with_name(file.name)
        if not own.is_file():
            state = State.MISSING
        elif (summed is None or key in summed) and checksum(own) != file.sha256:
            state = State.EDITED
        files[key] = file._replace(state=state)
    return dataclasses.replace(record, files=files)
