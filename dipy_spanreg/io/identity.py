"""The identity of a scan, and the other hashes that a record holds."""

import contextlib
import hashlib
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from isal import isal_zlib

from .._types import Array
from .read.formats import read_as
from .scan import Series


def volume_sums(volumes: Array) -> list[int]:
    """Return a checksum of each volume along the last axis, as float32."""
    return [
        isal_zlib.crc32(np.ascontiguousarray(volume.T, "<f4").data.cast("B"))
        for volume in np.moveaxis(volumes, -1, 0)
    ]


def scan_id(volumes: Array) -> str:
    """Return the identity of a scan: a hash of all its voxel values, as float32.

    It does not change if the files are moved, renamed, compressed or split by echo, or
    with the settings. `volumes` are all volumes of the files, along the last axis.
    """
    return id_of_sums(volume_sums(volumes))


def id_of_sums(sums: Iterable[int]) -> str:
    """Return the `scan_id` of volumes with these checksums."""
    return hashlib.sha256(repr(sorted(sums)).encode()).hexdigest()[:32]


def path_key(folder: Path, *inside: str) -> str:
    """Return a hash of a path, so that the path itself need not be stored."""
    path = os.path.normcase(folder.resolve().joinpath(*inside))
    return hashlib.sha256(os.fsencode(path)).hexdigest()[:16]


def origin(series: Series) -> str:
    """Return a hash of a scan's location. It tells copies of one scan apart."""
    if series.dicom:
        return path_key(series.folder, series.dicom.study, series.name)
    return path_key(series.folder, min(path.name for path in series.files))


def file_stamp(series: Series) -> str | None:
    """Return a key that changes whenever a scan's files do, without reading them."""
    if series.dicom:  # Its files are converted again in each run.
        return None
    try:
        states = [path.stat() for path in sorted(series.files)]
    except OSError:
        return None
    marks = [(x.st_size, x.st_mtime_ns, x.st_ctime_ns, x.st_ino) for x in states]
    return hashlib.sha256(repr(marks).encode()).hexdigest()[:16]


def protocol_key(series: Series) -> str:
    """Return a hash of the scanner and the voxel size, from the headers alone."""
    path, facts = series.images[0]
    sizes = None
    if grid := read_as(path).grid:
        with contextlib.suppress(ValueError, OSError):
            sizes = np.sort(np.linalg.norm(grid(path)[1][:3, :3], axis=0))
            sizes = np.rint(4 * np.log2(sizes + 1e-3)).tolist()  # in steps of 19 %
    text = repr((facts.scanner, facts.acquisition_type, sizes))
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def values_hash(text: str, arrays: Iterable[Any]) -> str:
    """Return the SHA-256 of a text and of some arrays, numbers or None, as float32."""
    digest = hashlib.sha256(text.encode())
    for values in arrays:
        array = np.asarray(np.nan if values is None else values, np.float32)
        digest.update(repr(array.shape).encode())
        digest.update(np.ascontiguousarray(array.T).data)
    return digest.hexdigest()


def checksum(path: Path) -> str:
    """Return the SHA-256 of a file."""
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
