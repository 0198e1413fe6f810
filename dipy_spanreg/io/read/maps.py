"""Masks, labels and maps, in MATLAB files or any format that nibabel reads."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._types import Array
from ..geometry import has_unit, stated_affine
from ..limits import reading
from ..nifti import checked_header, read_array, read_header
from .formats import MATLAB, NIFTI, file_format, why_unreadable
from .matlab import read_matlab_array
from .other import affine_of, check_data_present, open_image

_EXACT = 2**24  # float32 holds every whole number below this exactly


class Map(NamedTuple):
    """The values of a map, and its geometry."""

    values: Array
    affine: Array | None  # to mm; None if the file has no geometry
    has_unit: bool = True  # Many tools copy an affine, and drop its unit.


def name_of(source: Any) -> str:
    """Return the name of a path or an image, for messages."""
    return "The image" if hasattr(source, "dataobj") else str(source)


def header_of(source: Any) -> Any:
    """Return the header of an image or of a file, or None if it has none."""
    if hasattr(source, "dataobj"):
        return source.header
    path = Path(source).expanduser()
    if file_format(path) is MATLAB:
        return None
    return read_header(path) if file_format(path) is NIFTI else open_image(path).header


def _from_image(image: Any) -> Map:
    return Map(np.asanyarray(image.dataobj), affine_of(image), has_unit(image.header))


def _read_other(path: Path) -> Map:
    if problem := why_unreadable(path):
        raise ValueError(problem)
    image = open_image(path)
    check_data_present(image)
    with reading(path, "readable image"):
        found = _from_image(image)
        return found._replace(values=np.array(found.values, np.float32))


def read_map(source: Any) -> Map:
    """Read a path, or take a nibabel image."""
    if hasattr(source, "dataobj"):
        check_data_present(source)
        return _from_image(source)
    path = Path(source).expanduser()
    if file_format(path) is MATLAB:
        return Map(read_matlab_array(path, scan=False), None)
    if file_format(path) is not NIFTI:
        return _read_other(path)
    header = checked_header(path)
    return Map(read_array(path, header), stated_affine(header), has_unit(header))


def exact_values(values: Array, source: Any) -> Array:
    """Return a map's values, read again if single precision may have rounded any."""
    if hasattr(source, "dataobj") or not (np.abs(values) >= _EXACT).any():
        return values
    path = Path(source).expanduser()
    if file_format(path) is MATLAB:
        raise ValueError(f"{path} has labels above {_EXACT:,}. Save it as NIfTI.")
    return np.asanyarray(open_image(path).dataobj).reshape(values.shape)


def read_exact_map(source: Any) -> Map:
    """Read labels, of which single precision would round those above 2²⁴."""
    found = read_map(source)
    return found._replace(values=exact_values(found.values, source))
