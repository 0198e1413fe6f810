"""The stages of reading a scan: a series of files, a stack of volumes, a `Scan`."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from nibabel import Nifti1Header

from .._types import Array
from .entities import Entities, entities_of

_T2_WEIGHTED = 120.0  # ms


class Facts(NamedTuple):
    """The metadata of one file: from its sidecars, its header, or else its name."""

    times: tuple[float, ...] = ()  # as stated: in seconds, unless that is a mistake
    listed: bool = False  # whether they were stated as a list
    number: float | None = None  # of the echo
    part: str = "magnitude"  # or "phase", "real" or "imaginary"
    is_map: bool = False  # such as the scanner's own T2 map
    is_derived: bool = False  # A filtered echo may be marked so, too.
    gradient_echo: bool = False
    maybe_gradient_echo: bool = False  # The sidecar is ambiguous.
    echo_planar: bool = False
    acquisition_type: str | None = None  # "2D" or "3D"
    train_length: int | None = None
    series: str | None = None  # the scanner's number or UID
    person: str = ""  # the patient and the study, where a sidecar keeps them
    slice_spacing: float | None = None  # mm
    protocol: str = ""  # the fields that all echoes of one scan share
    scanner: str = ""  # the fields that all scans of one protocol and site share
    problem: str | None = None  # why the sidecars cannot be used


class Image(NamedTuple):
    """One file."""

    path: Path
    facts: Facts = Facts()


class Dicom(NamedTuple):
    """Where a series was converted from. None of this may reach a written file."""

    folder: Path
    study: str = ""  # its UID
    patient: tuple[str, ...] = ()  # the name, the ID and the time of the study


@dataclass(frozen=True)
class Series:
    """The files of one scan, in any order."""

    name: str
    images: tuple[Image, ...]
    notes: tuple[str, ...] = ()
    lost: str | None = None  # the sidecar of an echo that has no image
    problem: str | None = None  # why it cannot be read at all
    dicom: Dicom | None = None
    keep_alive: Any = field(default=None, compare=False)  # owns temporary files

    @property
    def files(self) -> tuple[Path, ...]:
        """The path of each image."""
        return tuple(image.path for image in self.images)

    @property
    def folder(self) -> Path:
        """Where the user keeps the scan."""
        return self.dicom.folder if self.dicom else self.files[0].parent

    @cached_property
    def entities(self) -> Entities:
        """The participant and session. DICOM has none: its folders may hold a name."""
        return Entities() if self.dicom else entities_of(self.files[0])

    @property
    def part(self) -> str:
        """Which part of a complex image the first file holds."""
        return self.images[0].facts.part


class Stack(NamedTuple):
    """The volumes of one or more files, and what is known of each."""

    data: Array  # float32, (x, y, z, n), or 3-D as one file has it
    affine: Array  # to mm
    header: Any
    images: tuple[Image, ...]  # one for all volumes, or one for each


def late_echo(echo_times: Array) -> int:
    """Return the echo that is most like a clinical T2-weighted image."""
    return int(np.abs(np.asarray(echo_times) - _T2_WEIGHTED).argmin())


class Provenance(NamedTuple):
    """The identity of a scan, as found when its files were read."""

    name: str
    scan_id: str
    echo_sums: tuple[int, ...]  # the checksum of each echo that was kept
    origin: str | None = None
    file_stamp: str | None = None
    entities: Entities = Entities()
    is_dicom: bool = False  # Its paths may then name the patient.
    keep_volumes: bool = False
    protocol: str | None = None  # a hash of the scanner and the voxel size


@dataclass(frozen=True)
class Scan:
    """A multi-echo scan, as `load_scan` returns it.

    Attributes
    ----------
    data : ndarray of float32, shape (x, y, z, n_echoes)
    affine : ndarray, shape (4, 4)
        From voxels to mm. The identity if the file has no geometry.
    echo_times : ndarray, shape (n_echoes,)
        In ms.
    header : nibabel header or None
        The NIfTI header whose geometry the maps keep.
    sources : tuple of Path
        The image files, in the order of the echoes. For DICOM, the folder.
    notes : tuple of str
        What was unusual about the files.
    dropped_times, dropped_late_times : tuple of float
        The times in ms of the early and of the late echoes that were dropped.
    clipped : ndarray of bool, shape (x, y, z), or None
        Where an echo was cut off at a ceiling, if any was. `SpanRegT2Model.fit` takes
        it.
    gradient_echo : bool
        Whether the files say so. Such a scan needs ``kernel="exponential"``.
    acquisition_type : "2D", "3D" or None
        As the files state it. `estimate_acquisition` takes it.
    provenance : object or None
        The scan's identity, by which a cohort recognises its saved results.
    echo_spacing : float or None
        The train's spacing in ms, if the scan skips echoes. `SpanRegT2Model` takes it.
    """

    data: Array
    affine: Array
    echo_times: Array
    header: Nifti1Header | None = None
    sources: tuple[Path, ...] = ()
    notes: tuple[str, ...] = ()
    dropped_times: tuple[float, ...] = ()
    dropped_late_times: tuple[float, ...] = ()
    clipped: Array | None = None
    gradient_echo: bool = False
    acquisition_type: str | None = None
    provenance: Provenance | None = field(default=None, repr=False)
    echo_spacing: float | None = None
