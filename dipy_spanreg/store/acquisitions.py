"""acquisitions.json: the pulses and coils of each protocol of a study."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from .._files import replace_file
from .._notices import code_of, with_codes
from ..io.text import json_bytes
from ..preprocess import Acquisition
from .older import migrate_acquisitions
from .record import METHOD
from .validation import stored_json, validate

ACQUISITIONS = "acquisitions.json"
_FORMAT_VERSION = 3


@dataclass(frozen=True)
class Protocol:
    """One estimate of the acquisition, and the scans that it applies to."""

    protocol: str  # a hash of the scanner and the voxel size
    echo_times: list[float]
    given: dict[str, Any]  # the keywords of `study_acquisition`
    n_scans: int  # the number of scans that it was estimated from
    acquisition: Acquisition
    method: int = METHOD["acquisition"]


def _from_json(entry: dict[str, Any]) -> Protocol:
    found = validate(Protocol, entry)
    warnings = with_codes(entry["warning_codes"], found.acquisition.warnings)
    return replace(found, acquisition=replace(found.acquisition, warnings=warnings))


def read_protocols(path: Path) -> list[Protocol]:
    """Read the file of any release, if there is one."""
    if not path.exists():
        return []
    remedy = "Restore it, or delete it and fit all scans again with --force."
    with stored_json(path, _FORMAT_VERSION, remedy) as content:
        return list(map(_from_json, migrate_acquisitions(content)))


def write_protocols(path: Path, protocols: Iterable[Protocol]) -> None:
    """Write the file in the current format."""
    entries = [
        asdict(x) | {"warning_codes": list(map(code_of, x.acquisition.warnings))}
        for x in protocols
    ]
    content = {"format_version": _FORMAT_VERSION, "protocols": entries}
    replace_file(path, json_bytes(content))
