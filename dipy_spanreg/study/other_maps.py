"""A user's own map, measured in the white matter of a scan's stored regions."""

from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from ..io.catalogue import ATLAS, MASKS, file_label
from ..io.geometry import affine_in_mm
from ..io.inspect.maps import OtherGridError, on_scan_grid
from ..io.read.maps import name_of, read_map
from ..preprocess.arrays import on_grid
from ..store.registrations import read_registrations
from ..store.saved import SavedScan
from .images import read_values

KEY = ["scan", "source", "atlas", "name"]
_SPACES = {"structural": "anat", "template": "MNI"}
_MIN_DEFINED = 0.9  # A map must cover this fraction of a region's voxels.


def read_on_scan_grid(scan: SavedScan, image: Any) -> Array:
    """Return an image, a file or an array that has the scan's own grid."""
    like, header = scan.read_map("fit_mask")
    if isinstance(image, np.ndarray):
        return on_grid(image, like.shape, "The map")
    affine = affine_in_mm(header.get_best_affine(), header)
    try:
        return on_scan_grid(read_map(image), name_of(image), like.shape, affine, header)
    except OtherGridError as error:
        raise ValueError(
            f'{error.args[0]} Give its space, as space="anat" or space="MNI".'
        ) from None


def check_space(scan: SavedScan, image: Any, target: str) -> None:
    """Refuse a map that has the very grid of the other space, and not of its own."""
    from ..align.registration import has_target_grid
    from ..align.volumes import read_volume

    stored = read_registrations(scan.file("registrations"))
    volume = read_volume(image, "The map")
    found = {x: getattr(stored, x) for x in _SPACES}
    fitting = [k for k, x in found.items() if x and has_target_grid(x, volume)]
    if fitting and target not in fitting:
        raise ValueError(
            f'The map has the grid of space="{_SPACES[fitting[0]]}", and not that of '
            f'"{_SPACES[target]}". Give the space that it is in.'
        )


def _image_key(scan: SavedScan, source: str, atlas: Any) -> str | None:
    """Return the key of the image that holds some regions, if they have one."""
    if source == "tissue":
        return "tissues" if scan.has("tissues") else None
    if source == "atlas" and isinstance(atlas, str):
        keys = (start + file_label(atlas) for start in (MASKS, ATLAS))
        return next(filter(scan.has, keys), "labels")
    return "labels"


def region_masks(scan: SavedScan, rows: pd.DataFrame, white: Array) -> list[Array]:
    """Return which voxels of white matter each region of one source and atlas has."""
    source, atlas = rows.iloc[0][["source", "atlas"]]
    if (key := _image_key(scan, source, atlas)) is None:
        return [np.ones(white.sum(), bool)] * len(rows)
    labels = read_values(scan, key, None)[0][white]
    if key.startswith(MASKS):
        return list(labels.reshape(len(labels), -1).T > 0)
    indices = rows["index"].abs() if source == "tissue" else rows["index"]
    return [labels == index for index in indices]


def white_matter_means(
    scan: SavedScan, regions: pd.DataFrame, values: Array
) -> pd.DataFrame:
    """Return the mean of a map over the voxels of each row's "wm_mwf_mean"."""
    if not scan.has("white_matter") or regions.empty:
        raise ValueError(
            f"{scan.name} has no regions of white matter. Repeat the command with "
            "--atlas, --space MNI or --white_matter."
        )
    white = scan.read_map("white_matter")[0] > 0
    values, means = values[white].astype(np.float64), pd.Series(np.nan, regions.index)
    for (source, _), rows in regions.groupby(["source", "atlas"], dropna=False):
        if source == "lesions":
            continue
        for row, inside in zip(
            rows.index, region_masks(scan, rows, white), strict=True
        ):
            own = values[inside & np.isfinite(values)]
            if own.size >= max(_MIN_DEFINED * inside.sum(), 1):
                means[row] = own.mean()
    means = means.where(regions["wm_mwf_mean"].notna())
    return regions[KEY].assign(wm_mean=means).reset_index(drop=True)
