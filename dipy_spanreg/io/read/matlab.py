"""MATLAB files, version 7.3 included. They have no times and no geometry."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import scipy  # It loads its subpackages when they are first used.

from ..._types import Array
from ..limits import BEST_COMPRESSION, check_size, reading, truncated
from ..scan import Image, Stack

_NUMERIC = ("double", "single", "logical", "int", "uint")
_Shapes = dict[str, tuple[int, ...]]


def _choose(path: Path, shapes: _Shapes, variable: str | None, scan: bool) -> str:
    """Return the name of the array that is a scan, or a map."""
    max_ndim = max(map(len, shapes.values()), default=0)
    if scan:
        found = [name for name, shape in shapes.items() if len(shape) == max_ndim >= 3]
    else:
        images = [name for name, s in shapes.items() if sum(n > 1 for n in s) >= 2]
        found = [name for name in images if len(shapes[name]) <= 3] or list(shapes)
    if variable is not None:
        found = [variable] if variable in shapes else []
    if len(found) != 1:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
        remedy = (
            "Name the one of shape (x, y, z, echo) with --variable."
            if scan
            else "Save the map in a file of its own."
        )
        raise ValueError(
            f"Cannot tell which array of {path} to read. It has: {listed or 'none'}. "
            + remedy
        )
    shape = shapes[found[0]]
    check_size(path, shape)
    if math.prod(shape) > (held := BEST_COMPRESSION * path.stat().st_size):
        raise truncated(path, math.prod(shape), held)
    return found[0]


def _real(values: Array) -> Array:
    if values.dtype.names:
        return np.hypot(values["real"], values["imag"])
    return np.abs(values) if values.dtype.kind == "c" else values


def _hdf5_arrays(file: Any) -> _Shapes:
    import h5py

    shapes = {}
    for name in file:
        if isinstance(file.get(name, getlink=True), h5py.HardLink):
            item = file[name]
            kind = np.asarray(item.attrs.get("MATLAB_class", "double")).astype(str)
            own = isinstance(item, h5py.Dataset) and not item.external
            if own and not item.is_virtual and kind.item().startswith(_NUMERIC):
                shapes[name] = item.shape[::-1]
    return shapes


def _read_hdf5(path: Path, variable: str | None, scan: bool) -> Array:
    import h5py

    with reading(path, "MATLAB"), h5py.File(path) as file:
        shapes = _hdf5_arrays(file)
    name = _choose(path, shapes, variable, scan)
    with reading(path, "MATLAB"), h5py.File(path) as file:
        stored = file[name]
        if not stored.id.get_storage_size():
            raise ValueError(f"{name} holds no data")
        data = np.empty(stored.shape, np.float32)
        step = stored.chunks[0] if stored.chunks else 1
        for start in range(0, len(stored), step):
            data[start : start + step] = _real(stored[start : start + step])
    return data.T


def _is_text(path: Path) -> bool:
    with reading(path, "MATLAB"), open(path, "rb") as file:
        start = file.read(64)
    return bool(start) and not start.strip(b"0123456789+-.eExXpPabcdf \t\r\n")


def count_volumes(path: Path) -> int:
    """Return the length of the last axis of a scan, or 0 for a transform or a mask."""
    import h5py

    if _is_text(path):
        return 0
    with reading(path, "MATLAB"):
        if h5py.is_hdf5(path):
            with h5py.File(path) as file:
                shapes = list(_hdf5_arrays(file).values())
        else:
            shapes = [shape for _, shape, _ in scipy.io.whosmat(path)]
    # SPM keeps one 4 × 4 matrix for each volume.
    scans = [s for s in shapes if len(s) > 3 or (len(s) == 3 and s[:2] != (4, 4))]
    return max((shape[-1] for shape in scans), default=0)


def read_matlab(image: Image, variable: str | None = None) -> Stack:
    """Read the scan of a file: the array with most axes, unless one is named."""
    data = read_matlab_array(image.path, variable, scan=True)
    return Stack(data, np.eye(4), None, (Image(image.path),))


def read_matlab_array(path: Path, variable: str | None = None, *, scan: bool) -> Array:
    """Return the file's scan, or else its map, as float32."""
    import h5py

    if _is_text(path):
        raise ValueError(
            f"{path} is text, such as a FLIRT matrix, and not a MATLAB file. Name an "
            "image."
        )
    with reading(path, "MATLAB"):
        listed = None if h5py.is_hdf5(path) else scipy.io.whosmat(path)
    if listed is None:
        return _read_hdf5(path, variable, scan)
    shapes = {name: shape for name, shape, kind in listed if kind.startswith(_NUMERIC)}
    name = _choose(path, shapes, variable, scan)
    with reading(path, "MATLAB"):
        values = scipy.io.loadmat(path, variable_names=[name])[name]
    return _real(values).astype(np.float32, copy=False)
