"""Scans and maps in the other formats that nibabel reads, such as MGZ and Analyze."""

import math
import os
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.arrayproxy import ArrayProxy
from nibabel.openers import ImageOpener

from ..._types import Array
from ..geometry import affine_in_mm, has_orientation
from ..limits import check_present, check_size, reading, truncated
from ..scan import Image, Stack

_BLOCK = 2**24  # bytes


def check_data_present(image: Any) -> None:
    """Refuse a header that claims more than its file has. nibabel would allocate it."""
    proxy = image.dataobj
    if not isinstance(proxy, ArrayProxy) or not isinstance(proxy.file_like, str):
        return
    path, shape = Path(proxy.file_like), tuple(map(int, proxy.shape))
    check_size(path, shape)
    claimed, held = int(proxy.offset) + math.prod(shape) * proxy.dtype.itemsize, 0
    with reading(path, "readable image"), ImageOpener(proxy.file_like) as file:
        while held < claimed and (block := file.read(_BLOCK)):
            held += len(block)
    if held < claimed:
        raise truncated(path, claimed, held)


def open_image(path: Path) -> Any:
    """Return a nibabel image that is within the limits, with none of its data."""
    check_present(path)
    try:
        image: Any = nib.load(path)
    except nib.filebasedimages.ImageFileError:
        image = None
    except Exception:
        with reading(path, "readable image"):
            raise
    if not isinstance(image, nib.spatialimages.SpatialImage):
        raise ValueError(
            f"{path} is in no volume format that nibabel reads, such as NIfTI, MGZ, "
            "Analyze or MINC. Convert it to NIfTI."
        )
    check_size(path, tuple(map(int, image.shape)))
    return image


def affine_of(image: Any) -> Array | None:
    """Return the affine to mm. Without SPM's file beside it, Analyze has none."""
    if image.affine is None or not has_orientation(image.header):
        return None
    analyze = isinstance(image, nib.AnalyzeImage) and not isinstance(
        image, nib.Nifti1Pair
    )
    spm = image.file_map.get("mat")
    if analyze and not (spm and spm.filename and os.path.exists(spm.filename)):
        return None
    return affine_in_mm(image.affine, image.header)


def _shape(image: Any) -> tuple[int, ...]:
    """Return the shape with the echoes last. MINC stores them first."""
    shape = tuple(map(int, image.shape))
    first = isinstance(image, nib.Minc1Image) and len(shape) == 4
    return (*shape[1:], shape[0]) if first else shape


def count_volumes(path: Path) -> int:
    """Return how many 3-D volumes a file has."""
    return math.prod(_shape(open_image(path))[3:])


def grid(path: Path) -> tuple[tuple[int, ...], Array]:
    """Return the shape of a volume, and the affine to mm."""
    image = open_image(path)
    return (*_shape(image), 1, 1)[:3], affine_in_mm(image.affine, image.header)


def read_other(source: Image, _: str | None = None) -> Stack:
    """Read all volumes of one file."""
    image = open_image(source.path)
    check_data_present(image)
    with reading(source.path, "readable image"):
        values = np.asanyarray(image.dataobj)
        values = np.abs(values) if values.dtype.kind == "c" else values
        if isinstance(image, nib.Minc1Image) and values.ndim == 4:
            values = np.moveaxis(values, 0, -1)
        data = np.array(values, np.float32, order="F")
    data = data[..., 0] if data.shape[3:] == (1,) else data
    header = image.header if isinstance(image, nib.Nifti1Pair) else None
    if affine_of(image) is None:  # The maps must not claim a left and a right.
        header = nib.Nifti1Header()
        header.set_data_shape(data.shape[:3])
        header.set_zooms(image.header.get_zooms()[:3])
        return Stack(data, header.get_best_affine(), header, (source,))
    return Stack(data, affine_in_mm(image.affine, image.header), header, (source,))
