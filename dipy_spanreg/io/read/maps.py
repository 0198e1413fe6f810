"""Masks, labels and maps, in MATLAB files or any format that nibabel reads."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import nibabel as nib
import numpy as np

from ..._types import Array
from ..geometry import affine_in_mm, has_unit, is_placed
from ..limits import check_present, check_size, reading
from ..nifti import checked_header, read_array
from .formats import MATLAB, NIFTI, file_format
from .matlab import read_matlab_array


class Map(NamedTuple):
    """The values of a map, and where they lie."""

    values: Array
    affine: Array | None  # to mm; None if the file has no geometry
    has_unit: bool = True  # Many tools copy an affine, and drop its unit.


def _from_image(image: Any) -> Map:
    values = np.asanyarray(image.dataobj)
    # Without SPM's file beside it, an Analyze image has no orientation.
    analyze = isinstance(image, nib.AnalyzeImage) and not isinstance(
        image, nib.Nifti1Pair
    )
    spm = image.file_map.get("mat")
    if analyze and not (spm and spm.filename and os.path.exists(spm.filename)):
        return Map(values, None)
    return Map(values, affine_in_mm(image.affine, image.header), has_unit(image.header))


def _read_other(path: Path) -> Map:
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
    with reading(path, "readable image"):
        found = _from_image(image)
        return found._replace(values=np.array(found.values, np.float32))


def read_map(source: Any) -> Map:
    """Read a path, or take a nibabel image."""
    if hasattr(source, "dataobj"):
        return _from_image(source)
    path = Path(source).expanduser()
    if file_format(path) is MATLAB:
        return Map(read_matlab_array(path, scan=False), None)
    if file_format(path) is not NIFTI:
        return _read_other(path)
    header = checked_header(path)
    affine = (
        affine_in_mm(header.get_best_affine(), header) if is_placed(header) else None
    )
    return Map(read_array(path, header), affine, has_unit(header))
