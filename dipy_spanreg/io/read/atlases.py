"""Regions as they are distributed: labels, a 4-D image, or a folder of masks."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._types import Array
from ..geometry import reorder, stated_affine
from ..identity import values_hash
from ..nifti import checked_header, count_volumes, read_volumes
from ..parcellation import Parcellation, from_labels, from_masks
from .formats import NIFTI, file_format, stem
from .maps import Map, name_of, read_exact_map, read_map

# A voxel is in a tract from this probability on, as in FSL's "thr25" label images.
_MIN_PROBABILITY = 0.25
# The largest value allowed for probabilities as fractions, as percent and as bytes.
# It is above the scale, since resampling overshoots.
_MAX_BY_SCALE = {1: 1.5, 100: 125.0, 255: 320.0}
_CLEARLY_BYTES = 200.0  # Percentages never overshoot this far.


class Atlas(NamedTuple):
    """The regions of one source."""

    regions: Parcellation
    grid: Map  # Its values are the cells.
    names: dict[int, str]  # from the file names of a folder of masks
    sha256: str


def _largest(volumes: Iterator[Array]) -> float:
    return max(float(np.nan_to_num(x, posinf=0).max()) for x in volumes)


def _as_mask(values: Array, largest: float, name: str) -> Array:
    """Return a mask as it is, and a probability map above its threshold."""
    inside = values > 0
    found = values[inside]
    if not found.size or found.min() == found.max() >= 1:
        return inside
    scale = next((x for x, top in _MAX_BY_SCALE.items() if largest <= top), None)
    if scale == 255 and largest < _CLEARLY_BYTES and (found % 1).any():
        raise ValueError(
            f"{name} has values up to {largest:g}, which may be percent or bytes. "
            "Scale its probabilities to 0 to 1."
        )
    if scale is None or largest < _MIN_PROBABILITY * scale:
        raise ValueError(
            f"{name} has values up to {largest:g}, so it holds neither masks nor "
            "probabilities. Threshold each region to make a mask."
        )
    return values >= _MIN_PROBABILITY * scale


def _from_volumes(volumes: Any, grid: Map, names: dict[int, str], name: str) -> Atlas:
    """Build an atlas from `volumes()`. A first pass finds the scale of values."""
    largest = _largest(volumes())
    if not largest > 0:
        raise ValueError(f"{name} is 0 everywhere. Check the image.")
    regions = from_masks(_as_mask(x, largest, name) for x in volumes())
    members = [np.r_[index, cells] for index, cells in regions.members.items()]
    digest = values_hash(repr(names), [regions.cells, grid.affine, *members])
    return Atlas(regions, grid._replace(values=regions.cells), names, digest)


def _read_folder(folder: Path) -> Atlas:
    files = sorted(x for x in folder.glob("[!.]*") if file_format(x) is NIFTI)
    if not files:
        raise ValueError(f"{folder} holds no NIfTI masks. Name the folder that does.")
    first = read_map(files[0])

    def volumes() -> Iterator[Array]:
        for file in files:
            values, affine, _ = read_map(file)
            same: Array | None = None
            if values.ndim == 3 and affine is not None and first.affine is not None:
                same = reorder(values, affine, first.values.shape, first.affine)
            if same is None:
                raise ValueError(
                    f"{file} is not a 3-D mask on the grid of {files[0].name}. Keep "
                    "only the masks of one atlas in the folder."
                )
            yield same

    names = {index: stem(file) for index, file in enumerate(files, 1)}
    return _from_volumes(volumes, first, names, str(folder))


def read_atlas(source: Any) -> Atlas:
    """Read a path or a nibabel image. The volumes of a 4-D one are regions 1, 2, ..."""
    name = name_of(source)
    if not hasattr(source, "dataobj"):
        path = Path(source).expanduser()
        if path.is_dir():
            return _read_folder(path)
        if (
            file_format(path) is NIFTI
            and count_volumes(header := checked_header(path)) > 1
        ):
            grid = Map(np.zeros(0), stated_affine(header))
            return _from_volumes(lambda: read_volumes(path, header), grid, {}, name)
    found = read_exact_map(source)
    shape = (*found.values.shape, 1, 1)[:3]
    values = found.values.reshape(*shape, -1)
    if values.shape[3] > 1:
        return _from_volumes(lambda: iter(np.moveaxis(values, 3, 0)), found, {}, name)
    regions = from_labels(values[..., 0])
    digest = values_hash("", [found.values, found.affine])
    return Atlas(regions, found._replace(values=regions.cells), {}, digest)
