"""The record of a finished fit, and the state of its files."""

import dataclasses
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from .._notices import with_codes
from ..io.identity import checksum
from ..preprocess.acquisition import AUTO
from ..reconst.settings import SETTINGS
from .older import migrate_record
from .record import FORMAT_VERSION, RECORD, Record, State, StoredFile
from .steps import OFF
from .validation import stored_json, validate


def find_record(source: Path) -> Path:
    """Return the path of a record: this file, or the only one in this folder."""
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


@dataclasses.dataclass
class _Outline:
    """The fields that the migrations read, and the warnings as the file has them."""

    settings: dict[str, Any]
    options: dict[str, Any]
    files: dict[str, StoredFile]
    summary: dict[str, Any] | None = None
    regions_from: dict[str, Any] | None = None
    name: str = ""
    sources: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    warning_codes: tuple[str, ...] = ()
    n_fit_warnings: int | None = None


def _check_settings(settings: Mapping[str, Any]) -> None:
    """Apply the model's own check to each setting."""
    for name, value in settings.items():
        if name not in SETTINGS:
            raise ValueError(f"unknown setting {name!r}; use {', '.join(SETTINGS)}")
        is_word = value is None or value in (AUTO, OFF)
        try:
            if (check := SETTINGS[name].check) and not is_word:
                check(value, name)
        except (TypeError, ValueError) as error:
            raise ValueError(f"field settings.{name}: {error}") from None


def read_record(path: Path) -> Record:
    """Read a record of any release: migrate it, and then validate it."""
    remedy = "Correct it, or fit the scan again."
    with stored_json(path, FORMAT_VERSION, remedy) as content:
        content = {"options": {}, "files": {}} | content
        validate(_Outline, content)
        content = migrate_record(content, path)
        outline, record = validate(_Outline, content), validate(Record, content)
        _check_settings(record.settings)
        warnings = with_codes(outline.warning_codes, outline.warnings)
    fit = warnings[: outline.n_fit_warnings]
    return dataclasses.replace(
        record, fit_warnings=fit, region_warnings=warnings[len(fit) :]
    )


def with_file_states(
    path: Path, record: Record, checked: Collection[str] | None = None
) -> Record:
    """Return the record at `path` with the state of each file.

    Only the keys in `checked` are checked for edits, or by default all.
    """
    files = {}
    for key, file in record.files.items():
        state, own = State.INTACT, path.with_name(file.name)
        if not own.is_file():
            state = State.MISSING
        elif (checked is None or key in checked) and checksum(own) != file.sha256:
            state = State.EDITED
        files[key] = dataclasses.replace(file, state=state)
    return dataclasses.replace(record, files=files)
