"""spanreg.json: how a set of maps was made. It is written last, as their seal."""

import enum
import functools
import importlib.metadata
import platform
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._notices import Notice
from .._version import __version__
from ..reconst.forward import ForwardModel
from .sources import RegionSources
from .steps import Steps
from .summary import Summary

RECORD = "spanreg.json"
FORMAT_VERSION = 6
# The version of each stage. Raise one when it gives other numbers, and say in
# `_IMPROVEMENTS` of rerun.py what a user gains by fitting again.
METHOD = {"mask": 3, "acquisition": 4, "denoising": 3, "fit": 4, "regions": 4}
_ROUNDING = 1e-9  # Two builds of NumPy agree to 1e-15, and no user types nine digits.


class State(enum.Enum):
    """How a file was found, when its record was last compared with its folder."""

    INTACT = "intact"
    MISSING = "missing"
    EDITED = "edited"


class StoredFile(NamedTuple):
    """One file of the results. One that is only planned has no checksum."""

    name: str
    sha256: str = ""
    state: State = State.INTACT


@dataclass(frozen=True)
class AcquisitionRecord:
    """Which settings were found from the scan. `Acquisition` explains the evidence."""

    estimated: tuple[str, ...] = ()
    misfit_ratio: float | None = None
    mwf_shift: tuple[float, float] | None = None
    n_voxels: int = 0
    n_scans: int = 1
    of_study: bool = False
    text: str = ""
    notes: tuple[str, ...] = ()


class RegistrationRecord(NamedTuple):
    """One registration. `align.Registration` explains the fields."""

    target: str
    method: str
    score: float
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Record:
    """All that is known of one scan's results. doc/outputs.md explains the fields."""

    # The model. A record of `save_fit` has nothing else but its files.
    versions: Mapping[str, str]
    settings: Mapping[str, Any]
    kernel_used: str
    echo_times: tuple[float, ...]
    t2_grid: tuple[float, ...]
    method: Mapping[str, int] = field(default_factory=METHOD.copy)
    # The scan
    name: str = "scan"
    sources: tuple[str, ...] = ()
    participant_id: str | None = None
    session_id: str | None = None
    scan_id: str | None = None
    origin: str | None = None
    file_stamp: str | None = None
    relative_source: str | None = None  # its first file, from the folder of its results
    in_cohort: bool = False
    protocol: str | None = None
    acquired_echo_times: tuple[float, ...] = ()
    # What was asked for
    options: Steps = field(default_factory=Steps)
    given_maps: Mapping[str, str] = field(default_factory=dict)
    inputs_sha256: str | None = None
    regions_from: RegionSources = field(default_factory=RegionSources)
    # For each image of the person, by its flag: a value of `sources.Evidence`.
    image_spaces: Mapping[str, str] = field(default_factory=dict)
    accepted: tuple[str, ...] = ()  # the codes of --accept
    # What came of it
    acquisition: AcquisitionRecord = field(default_factory=AcquisitionRecord)
    summary: Summary = field(default_factory=Summary)
    registrations: tuple[RegistrationRecord, ...] = ()
    fit_warnings: tuple[Notice, ...] = ()
    region_warnings: tuple[Notice, ...] = ()  # They are replaced with the regions.
    files: Mapping[str, StoredFile] = field(default_factory=dict)
    # What an older release said, and today's fields cannot. Only `older` reads it.
    older: Mapping[str, Any] = field(default_factory=dict)

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """All warnings, in the order of the steps."""
        return self.fit_warnings + self.region_warnings

    @property
    def release(self) -> str:
        """The version of this package that fitted the maps."""
        return str(self.versions.get("dipy_spanreg", "unknown"))

    @property
    def is_bids(self) -> bool:
        """Whether its maps have the sidecars of a BIDS derivative."""
        return "mwf_sidecar" in self.files

    @property
    def is_of_scan(self) -> bool:
        """Whether the pipeline made it. One of `save_fit` is of a model's fit alone."""
        return self.summary.voxels > 0

    @property
    def earlier_stages(self) -> list[str]:
        """The stages whose method is not today's."""
        return [stage for stage, x in METHOD.items() if self.method[stage] != x]

    def file_names(self, state: State) -> list[str]:
        """Return the names of the files that were found in this state."""
        return [file.name for file in self.files.values() if file.state is state]


def is_file_name(name: object) -> bool:
    """Say whether this names a visible file, with no folder before it."""
    return isinstance(name, str) and Path(name).name == name and name[:1] not in "."


def same_value(a: Any, b: Any) -> bool:
    """Say whether two settings are equal, but for rounding and for JSON's forms."""
    if isinstance(a, Mapping) and isinstance(b, Mapping):
        return a.keys() == b.keys() and all(same_value(a[key], b[key]) for key in a)
    lists = [isinstance(x, list | tuple | np.ndarray) for x in (a, b)]
    if any(lists):
        return all(lists) and len(a) == len(b) and all(map(same_value, a, b))
    if isinstance(a, float) and isinstance(b, Real):
        return bool(abs(a - float(b)) <= _ROUNDING * max(abs(a), abs(float(b))))
    return bool(a == b)


@functools.cache
def _versions() -> dict[str, str]:
    libraries = ("dipy", "numpy", "scipy", "numba", "nibabel")
    ours = {"dipy_spanreg": __version__, "python": platform.python_version()}
    return ours | {name: importlib.metadata.version(name) for name in libraries}


def model_record(model: ForwardModel, **more: Any) -> Record:
    """Return the record of a model and of the software, with any `more` fields."""
    return Record(
        versions=dict(_versions()),
        settings=model.settings.keywords(),
        kernel_used=model.kernel,
        echo_times=tuple(model.echo_times.tolist()),
        t2_grid=tuple(model.t2_grid.tolist()),
        **more,
    )


def to_json(record: Record) -> dict[str, Any]:
    """Return a record as its file holds it. What is unknown is left out."""
    values = {x.name: getattr(record, x.name) for x in fields(Record)}
    del values["fit_warnings"], values["region_warnings"], values["files"]
    values |= {
        "options": asdict(record.options),
        "regions_from": record.regions_from.to_json(),
        "acquisition": asdict(record.acquisition),
        "summary": record.summary.known() if record.is_of_scan else {},
        "registrations": [each._asdict() for each in record.registrations],
        "warnings": record.warnings,
        "warning_codes": [notice.code for notice in record.warnings],
        "n_fit_warnings": len(record.fit_warnings),
        "older": record.older or None,
        "files": {
            key: {"name": file.name, "sha256": file.sha256}
            for key, file in record.files.items()
        },
    }
    known = {name: value for name, value in values.items() if value is not None}
    return {"format_version": FORMAT_VERSION, **known}


def _known_fields(kind: type, stored: Mapping[str, Any]) -> dict[str, Any]:
    """Return the stored values of a dataclass's fields, with tuples for lists."""
    values = {x.name: stored[x.name] for x in fields(kind) if x.name in stored}
    return {k: tuple(x) if isinstance(x, list) else x for k, x in values.items()}


def from_json(stored: Mapping[str, Any]) -> Record:
    """Return the record of a file in today's format. A wrong form raises."""
    # A file for --settings needs no more than the settings.
    values: dict[str, Any] = {"kernel_used": "", "echo_times": (), "t2_grid": ()}
    values |= _known_fields(Record, stored)
    for name in ("versions", "given_maps", "image_spaces", "older"):
        values[name] = dict(stored.get(name, {}))
    options = {k: x for k, x in stored.get("options", {}).items() if x is not None}
    acquisition = _known_fields(AcquisitionRecord, stored.get("acquisition", {}))
    coded = zip(
        stored.get("warning_codes", ()), stored.get("warnings", ()), strict=True
    )
    warnings = tuple(Notice(code, text) for code, text in coded)
    count = stored.get("n_fit_warnings", len(warnings))
    method = stored.get("method", METHOD)
    typed: dict[str, Any] = {
        "method": {stage: int(method[stage]) for stage in METHOD},
        "options": Steps(**options),
        "regions_from": RegionSources.from_json(stored.get("regions_from", {})),
        "acquisition": AcquisitionRecord(**acquisition),
        "summary": Summary(**_known_fields(Summary, stored.get("summary", {}))),
        "registrations": tuple(
            RegistrationRecord(**each) for each in stored.get("registrations", ())
        ),
        "fit_warnings": warnings[:count],
        "region_warnings": warnings[count:],
        "files": {
            key: StoredFile(file["name"], file.get("sha256", ""))
            for key, file in stored.get("files", {}).items()
        },
    }
    return Record(**values | typed)
