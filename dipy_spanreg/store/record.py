"""spanreg.json: how maps were made. It is written last, and marks them as complete."""

import enum
import functools
import importlib.metadata
import platform
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from numbers import Real
from pathlib import Path
from typing import Any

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
    """The state of a file, when it was last compared with its record."""

    INTACT = "intact"
    MISSING = "missing"
    EDITED = "edited"


@dataclass(frozen=True)
class StoredFile:
    """One file of the results. A file that is only planned has no checksum."""

    name: str
    sha256: str = ""
    state: State = State.INTACT

    def __post_init__(self) -> None:
        if not is_file_name(self.name):
            raise ValueError(f"{self.name!r} is not a plain file name")


@dataclass(frozen=True)
class AcquisitionRecord:
    """Which settings were estimated. `Acquisition` explains the fields."""

    estimated: tuple[str, ...] = ()
    misfit_ratio: float | None = None
    mwf_shift: tuple[float, float] | None = None
    n_voxels: int = 0
    n_scans: int = 1
    of_study: bool = False
    text: str = ""
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class RegistrationRecord:
    """One registration. `align.Registration` explains the fields."""

    target: str
    method: str
    score: float
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Record:
    """All that is known of one scan's results. doc/outputs.md explains the fields."""

    __pydantic_config__ = {"arbitrary_types_allowed": True}  # for Notice

    # The model. A file for --settings needs only the settings, and a record of
    # `save_fit` has only these fields and its files.
    versions: Mapping[str, str] = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)
    kernel_used: str = ""
    echo_times: tuple[float, ...] = ()
    t2_grid: tuple[float, ...] = ()
    method: Mapping[str, int] = field(default_factory=METHOD.copy)
    # The scan
    name: str = "scan"
    sources: tuple[str, ...] = ()
    participant_id: str | None = None
    session_id: str | None = None
    scan_id: str | None = None
    origin: str | None = None
    file_stamp: str | None = None
    relative_source: str | None = None  # its first file, relative to its results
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
    # The results
    acquisition: AcquisitionRecord = field(default_factory=AcquisitionRecord)
    summary: Summary = field(default_factory=Summary)
    registrations: tuple[RegistrationRecord, ...] = ()
    fit_warnings: tuple[Notice, ...] = ()
    region_warnings: tuple[Notice, ...] = ()  # They are replaced with the regions.
    files: Mapping[str, StoredFile] = field(default_factory=dict)
    # Values of older formats that fit no current field. Only older.py reads them.
    older: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if missing := METHOD.keys() - self.method.keys():
            raise ValueError(f"field method lacks the stage {min(missing)}")

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """All warnings, in the order of the steps."""
        return self.fit_warnings + self.region_warnings

    @property
    def is_bids(self) -> bool:
        """Whether its maps have the sidecars of a BIDS derivative."""
        return "mwf_sidecar" in self.files

    @property
    def is_of_scan(self) -> bool:
        """Whether the pipeline made it, and not `save_fit`."""
        return self.summary.voxels > 0

    @property
    def earlier_stages(self) -> list[str]:
        """The stages whose method is not today's."""
        return [stage for stage, x in METHOD.items() if self.method[stage] != x]

    def file_names(self, state: State) -> list[str]:
        """Return the names of the files that were found in this state."""
        return [file.name for file in self.files.values() if file.state is state]


def is_file_name(name: object) -> bool:
    """Say whether this is the name of a visible file, without any folder."""
    return isinstance(name, str) and Path(name).name == name and name[:1] not in "."


def same_value(a: Any, b: Any) -> bool:
    """Say whether two settings are equal, ignoring rounding and list types."""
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
        "regions_from": {k: x for k, x in asdict(record.regions_from).items() if x},
        "acquisition": asdict(record.acquisition),
        "summary": record.summary.known() if record.is_of_scan else {},
        "registrations": [asdict(each) for each in record.registrations],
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
