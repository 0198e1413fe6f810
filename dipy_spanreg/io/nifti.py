"""NIfTI files, read by nibabel from a fast gzip stream, one volume at a time."""

import logging
import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from isal import igzip
from nibabel.arrayproxy import ArrayProxy

from .._types import Array
from .limits import BEST_COMPRESSION, check_size, reading, truncated

_BLOCK = 2**24  # bytes
_QUIET = logging.Logger("repairs", logging.CRITICAL + 1)  # hides header repairs


def _open(path: Path) -> Any:
    """Open a file for nibabel. ISA-L decompresses twice as fast as its zlib."""
    with open(path, "rb") as file:
        compressed = file.read(2) == b"\x1f\x8b"
    return igzip.open(path) if compressed else open(path, "rb")


def _bytes_held(path: Path, claimed: int) -> int:
    """Return an upper bound on a file's size, if possible without decompressing.

    nibabel would allocate all that a damaged header claims before it found out.
    """
    size = path.stat().st_size
    with open(path, "rb") as raw:
        if raw.read(2) != b"\x1f\x8b":
            return size
        raw.seek(-4, 2)
        stated = int.from_bytes(raw.read(4), "little")  # the length, modulo 2³²
    if claimed > BEST_COMPRESSION * size or stated == claimed % 2**32:
        return min(claimed, BEST_COMPRESSION * size)
    with igzip.open(path) as file:
        return sum(map(len, iter(lambda: file.read(_BLOCK), b"")))


def read_header(path: Path) -> Any:
    """Return the header of a NIfTI file, with none of its data."""
    with reading(path, "NIfTI"), _open(path) as file:
        start = file.read(nib.Nifti2Header.sizeof_hdr)
        for kind in (nib.Nifti1Header, nib.Nifti2Header):
            if kind.may_contain_header(start):
                header = kind(start[: kind.sizeof_hdr], check=False)
                header.check_fix(logger=_QUIET)
                header.get_slope_inter()
                if not np.isfinite(header.get_best_affine()).all():
                    raise ValueError("its affine is not finite")
                return header
        raise ValueError("it has no NIfTI header")


def checked_header(path: Path) -> Any:
    """Return the header of a file that is within the limits, and holds its data."""
    header = read_header(path)
    shape, dtype = header.get_data_shape(), header.get_data_dtype()
    check_size(path, shape)
    if dtype.kind not in "iufc":
        raise ValueError(f"{path} holds colours, not numbers. Export it as a scan.")
    with reading(path, "NIfTI"):
        claimed = _offset(header) + math.prod(shape) * dtype.itemsize
        held = _bytes_held(path, claimed)
    if held < claimed:
        raise truncated(path, claimed, held)
    return header


def _offset(header: Any) -> int:
    return max(header.get_data_offset(), header.single_vox_offset)


def grid_shape(header: Any) -> tuple[int, ...]:
    """Return the sizes of the three spatial axes."""
    return (*header.get_data_shape(), 1, 1)[:3]


def count_volumes(header: Any) -> int:
    """Return how many 3-D volumes an image has."""
    return math.prod(header.get_data_shape()[3:])


def count_file_volumes(path: Path) -> int:
    """Return how many 3-D volumes a file has."""
    return count_volumes(read_header(path))


def read_volumes(path: Path, header: Any) -> Iterator[Array]:
    """Yield each volume, scaled. A complex one gives its magnitude."""
    shape = (*grid_shape(header), count_volumes(header))
    slope, intercept = header.get_slope_inter()
    layout = (
        shape,
        header.get_data_dtype(),
        _offset(header),
        slope or 1.0,
        intercept or 0.0,
    )
    with reading(path, "NIfTI"), _open(path) as file:
        proxy = ArrayProxy(file, layout, mmap=False)
        for i in range(shape[3]):
            volume = proxy[..., i]
            yield np.abs(volume) if volume.dtype.kind == "c" else volume
        while file.read(_BLOCK):  # The checksum is tested at the end.
            pass


def read_array(path: Path, header: Any) -> Array:
    """Return the data as float32: 4-D, or with fewer axes as the file has them."""
    shape = header.get_data_shape()
    if sum(n > 1 for n in shape[3:]) > 1:
        raise ValueError(
            f"{path} has shape {shape}, with more than one axis after the first three. "
            "Save one series as (x, y, z, echo)."
        )
    data = np.empty((*grid_shape(header), count_volumes(header)), np.float32, order="F")

    def store(i: int, volume: Array) -> None:
        with np.errstate(over="ignore"):
            data[..., i] = volume

    # Filling new memory takes half as long as decompressing, so both run in parallel.
    with ThreadPoolExecutor(1) as pool:
        storing = None
        for i, volume in enumerate(read_volumes(path, header)):
            if storing:
                storing.result()
            storing = pool.submit(store, i, volume)
        if storing:
            storing.result()
    return data if data.shape[3] > 1 else data[..., 0]
