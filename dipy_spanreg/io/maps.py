"""Masks and maps that go with a scan."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from .._types import Array
from .geometry import reorder
from .matlab import read_matlab
from .names import file_format
from .nifti import checked_header, is_placed, read_array
from .scan import Scan


def _read(source: Any) -> tuple[Array, Array | None]:
    """Return the values of a file or an image, and its affine if it has one."""
    if hasattr(source, "dataobj"):
        return source.get_fdata(), source.affine
    path = Path(source).expanduser()
    if file_format(path) == "matlab":
        return read_matlab(path, scan=False), None
    header = checked_header(path)
    return read_array(path, header), header.get_best_affine() if is_placed(
        header
    ) else None


def read_on_grid(
    source: Any, shape: tuple[int, ...], affine: Array, header: Any
) -> Array:
    """Return a file or an image in the axis order of a grid, or refuse it."""
    values, own = _read(source)
    stored = values.shape
    if values.size == np.prod(stored[:3]):
        values = values.reshape((*stored, 1, 1)[:3])
    placed = (
        not np.array_equal(affine, np.eye(4)) if header is None else is_placed(header)
    )
    if own is not None and placed and values.ndim == 3:
        aligned = reorder(values, own, shape, affine)
    else:
        aligned = values if values.shape == shape else None
    if aligned is None:
        cause = (
            "has the scan's shape but another affine"
            if values.shape == shape
            else f"has shape {stored}, and the scan's voxels have shape {shape}"
        )
        raise ValueError(
            f"{'The image' if hasattr(source, 'dataobj') else source} {cause}: it lies "
            "on a different grid. Resample it to the scan, as with "
            "nilearn.image.resample_to_img (interpolation='nearest' for a mask)."
        )
    return aligned


def load_map(path: str | os.PathLike[str], scan: Scan) -> Array:
    """Read a mask, a label image or a map that lies on the grid of a scan.

    Its axes may be stored in another order or direction. Nothing is resampled.

    Parameters
    ----------
    path : str or Path
        A NIfTI or MATLAB file.
    scan : Scan

    Returns
    -------
    ndarray of float32, shape (x, y, z)
        In the scan's axis order, and in the file's own units.
    """
    return read_on_grid(path, scan.data.shape[:3], scan.affine, scan.header)
