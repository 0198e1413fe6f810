"""acquisitions.json: the pulses and coils of each protocol of a study."""

from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

from .._notices import Notice, code_of
from ..io.text import json_bytes, read_json
from ..io.write.files import replace_file
from ..preprocess import Acquisition
from .older import migrate_acquisitions
from .record import METHOD

ACQUISITIONS = "acquisitions.json"
_FORMAT_VERSION = 3


class Protocol(NamedTuple):
    """One estimate, and the scans that it holds for."""

    protocol: str  # a hash of the scanner and the voxel size
    echo_times: list[float]
    given: dict[str, Any]  # the keywords of `study_acquisition`
    n_scans: int  # that it was estimated from
    acquisition: Acquisition
    method: int = METHOD["acquisition"]


def _from_json(entry: dict[str, Any]) -> Protocol:
    values = entry["acquisition"]
    coded = zip(entry["warning_codes"], values.get("warnings", ()), strict=True)
    return Protocol(
        entry["protocol"],
        [float(time) for time in entry["echo_times"]],
        entry["given"],
        int(entry["n_scans"]),
        Acquisition(**values | {"warnings": [Notice(*pair) for pair in coded]}),
        int(entry["method"]),
    )


def _to_json(entry: Protocol) -> dict[str, Any]:
    return entry._asdict() | {
        "acquisition": asdict(entry.acquisition),
        "warning_codes": list(map(code_of, entry.acquisition.warnings)),
    }


def read_protocols(path: Path) -> list[Protocol]:
    """Read the file of any release, if there is one."""
    if not path.exists():
        return []
    stored = read_json(path)
    try:
        if stored["format_version"] > _FORMAT_VERSION:
            raise ValueError("a later release wrote it")
        return list(map(_from_json, migrate_acquisitions(stored)))
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise ValueError(
            f"{path} cannot be used ({error}). Restore it, or delete it and fit all "
            "scans again with --force."
        ) from None


def write_protocols(path: Path, protocols: Iterable[Protocol]) -> None:
    """Write the file in today's format."""
    entries = list(map(_to_json, protocols))
    whole = {"format_version": _FORMAT_VERSION, "protocols": entries}
    replace_file(path, json_bytes(whole))
