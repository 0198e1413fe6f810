"""NIfTI files, read and written one volume at a time."""

import logging
import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any

import nibabel as nib
import numpy as np
from isal import igzip

from .._types import Array
from .scan import BEST_COMPRESSION, check_size, reading, truncated

_GEOMETRY = (
    *("qform_code", "quatern_b", "quatern_c", "quatern_d"),
    *("qoffset_x", "qoffset_y", "qoffset_z"),
    *("sform_code", "srow_x", "srow_y", "srow_z"),
)
_BLOCK = 2**24  # bytes
_QUIET = logging.Logger("repairs", logging.CRITICAL + 1)  # of harmless header faults


def _open(path: Path) -> Any:
    with open(path, "rb") as file:
        compressed = file.read(2) == b"\x1f\x8b"
    return igzip.open(path) if compressed else open(path, "rb")


def _bytes_held(path: Path, claimed: int) -> int:
    """Return a bound on the file's content, without unpacking it if that can be."""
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


def is_placed(header: Any) -> bool:
    """Say whether an image has a place in space. Only NIfTI can deny it."""
    if not isinstance(header, nib.Nifti1Header):
        return True
    return bool(header["qform_code"] or header["sform_code"])


def grid_shape(header: Any) -> tuple[int, ...]:
    """Return the sizes of the three spatial axes."""
    return (*header.get_data_shape(), 1, 1)[:3]


def count_volumes(header: Any) -> int:
    """Return how many 3-D volumes an image has."""
    return math.prod(header.get_data_shape()[3:])


def read_volumes(path: Path, header: Any) -> Iterator[Array]:
    """Yield each volume, scaled. A complex one gives its magnitude."""
    shape, dtype = grid_shape(header), header.get_data_dtype()
    slope, intercept = header.get_slope_inter()
    with reading(path, "NIfTI"), _open(path) as file:
        file.read(_offset(header))
        for _ in range(count_volumes(header)):
            raw = file.read(math.prod(shape) * dtype.itemsize)
            volume = np.frombuffer(raw, dtype).reshape(shape, order="F")
            if slope is not None and (slope, intercept) != (1, 0):
                volume = volume * np.float64(slope) + intercept
            yield np.abs(volume) if dtype.kind == "c" else volume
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
    with np.errstate(over="ignore"):
        for i, volume in enumerate(read_volumes(path, header)):
            data[..., i] = volume
    return data if data.shape[3] > 1 else data[..., 0]


def make_header(shape: tuple[int, ...], affine: Array, like: Any = None) -> Any:
    """Return a float32 header that has nothing of `like` but its geometry."""
    wide = max(shape) > 32767 or isinstance(like, nib.Nifti2Header)
    header = nib.Nifti2Header() if wide else nib.Nifti1Header()
    header.set_data_dtype(np.float32)
    header.set_data_shape(shape)
    if isinstance(like, nib.Nifti1Header):
        for field in _GEOMETRY:
            header[field] = like[field]
        header["pixdim"][:4] = like["pixdim"][:4]
        header["xyzt_units"] = like["xyzt_units"] & 7
    if not np.allclose(header.get_best_affine(), affine, atol=1e-4):
        header.set_qform(affine, "unknown")
        header.set_sform(affine, "aligned")
        header.set_xyzt_units("mm")
    return header


def write_volumes(file: IO[bytes], header: Any, volumes: Iterable[Array]) -> None:
    """Write a compressed image. The same values always give the same bytes."""
    with igzip.IGzipFile("", "wb", 1, file, mtime=0) as packed:
        header.write_to(packed)
        for volume in volumes:
            packed.write(np.asfortranarray(volume, np.float32).T.data.cast("B"))
