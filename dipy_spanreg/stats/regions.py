"""The statistics of each map in each region."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._types import Array, FilePath, HasAffine, Numbers, OutputFile, Reference
from ..io.catalogue import MEASURES, as_volume, geometry_of, get_map
from ..io.inspect.maps import on_scan_grid
from ..io.parcellation import from_labels
from ..io.read.maps import name_of, read_exact_map
from ..io.read.names import region_names
from ..io.write.files import replace_file
from ..io.write.tables import table_bytes
from ..preprocess.arrays import on_grid
from ..reconst import SpanRegT2Fit
from ..reconst.quality import measured_voxels
from .regional import fit_regions

WHITE_MATTER_MAPS = ("mwf", "ie_t2", "fwf")
REGION_FIT_MAPS = ("mwf", "iewf", "fwf", "myelin_t2", "ie_t2", "snr")
_MIN_VOXELS = 5  # of pure white matter, for a region to have a mean
_MIN_SHARE = 0.1  # of the region. What lesions leave of less does not stand for it.
_NONE = (np.nan,) * 3


def _statistics(name: str, values: Array) -> dict[str, float]:
    """Return the columns of one map. A mean T2 of 0 says that there is no water."""
    if name.endswith("_t2"):
        values = values[values > 0]
    numbers = (values.mean(), np.median(values), values.std()) if values.size else _NONE
    titles = (f"{name}_{title}" for title in ("mean", "median", "sd"))
    return dict(zip(titles, map(float, numbers), strict=True))


class Regions(NamedTuple):
    """The rows of regions.tsv, and the spectrum of each region's summed decay."""

    rows: list[dict[str, Any]]
    spectra: Array  # (n_regions, n_t2)


def region_table(
    fit: SpanRegT2Fit, regions: Mapping[int, Array], names: Mapping[int, str]
) -> Regions:
    """Measure regions, each given by the flat indices of its fitted voxels.

    `region_stats` documents the rows.
    """
    flags = np.ravel(fit.flags)
    rows: list[dict[str, Any]] = [
        {
            "index": index,
            "name": str(names.get(index, index)),
            "n_voxels": voxels.size,
            "n_flagged": int(np.count_nonzero(flags[voxels])),
        }
        for index, voxels in regions.items()
    ]
    for name in MEASURES:
        volume = get_map(fit, name).ravel()
        for row, voxels in zip(rows, regions.values(), strict=True):
            row |= _statistics(name, volume[voxels])
    summed = fit_regions(fit if fit.shape else fit[None], regions.values())
    for name in REGION_FIT_MAPS:
        values = get_map(summed, name)
        known = values > 0 if name.endswith("_t2") else summed.S0 > 0
        for row, value in zip(
            rows, np.where(known, values, np.nan).tolist(), strict=True
        ):
            row[f"pooled_{name}"] = value
    return Regions(rows, summed.t2_distribution)


def distinct_names(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Add its index to a name that two regions of one source and atlas share."""
    keys = [(row["source"], row["atlas"], row["name"]) for row in rows]
    counts = Counter(keys)
    return [
        row | {"name": f"{row['name']} ({row['index']})"} if counts[key] > 1 else row
        for row, key in zip(rows, keys, strict=True)
    ]


def is_enough(n_pure: int, n_region: int) -> bool:
    """Say whether a region, counted with its lesions, has enough pure white matter."""
    return n_pure >= max(_MIN_VOXELS, _MIN_SHARE * n_region)


def white_matter_columns(
    fit: SpanRegT2Fit, regions: Mapping[int, Array], white: Array | None
) -> dict[int, dict[str, Any]]:
    """Return each region's count of voxels in `white`, and their statistics.

    The regions include their lesions, since too small a rest cannot stand for one.
    """
    maps = {name: get_map(fit, name).ravel() for name in WHITE_MATTER_MAPS}
    columns = {}
    for index, voxels in regions.items():
        own = voxels[:0] if white is None else voxels[white.ravel()[voxels]]
        counted = own if is_enough(own.size, voxels.size) else own[:0]
        row: dict[str, Any] = {"wm_mwf_mean": np.nan, "wm_n_voxels": own.size}
        for name, values in maps.items():
            row |= _statistics(f"wm_{name}", values[counted])
        columns[index] = row
    return columns


def region_stats(
    fit: SpanRegT2Fit,
    labels: Numbers | HasAffine | FilePath,
    reference: Reference | None = None,
    *,
    names: Mapping[int, str] | Iterable[str] | FilePath | None = None,
    output_file: OutputFile = None,
) -> list[dict[str, Any]]:
    """Return the mean, median and SD of each map in each region.

    Only voxels that are fitted and not clipped count, and for a mean T2 only those that
    hold such water.

    Parameters
    ----------
    fit : SpanRegT2Fit
    labels : array_like of shape (x, y, z), image or path
        Whole numbers on the grid of the fit. 0 is no region.
    reference : Scan, image, path or ndarray of shape (4, 4), optional
        The geometry of the fit. An image or a path needs it, to be checked against.
    names : dict, list, DataFrame or path, optional
        From each label to its name, a list in the order of the labels, or a table with
        the columns "index" and "name".
    output_file : str or Path, optional
        Save the rows there as a TSV.

    Returns
    -------
    list of dict
        A row for each label: "index", "name", "n_voxels", "n_flagged", then
        "mwf_mean", "mwf_median", "mwf_sd" and so on, as fractions, ms and degrees.
        "pooled_mwf" and the like follow: one fit of the region's summed decay, which
        has less bias than the mean, and needs a fit that has its decays.
        NaN stands where no voxel counts. `pandas.DataFrame` takes the list.
    """
    shape = as_volume(fit.mask, len(fit.shape)).shape
    if isinstance(labels, str | os.PathLike) or hasattr(labels, "dataobj"):
        found = read_exact_map(labels)
        labels = on_scan_grid(found, name_of(labels), shape, *geometry_of(reference))
    regions = from_labels(on_grid(np.asarray(labels), shape, "The label image"))
    voxels = regions.voxels(np.reshape(measured_voxels(fit), shape))
    rows = region_table(fit, voxels, region_names(names, regions)).rows
    if output_file is not None:
        replace_file(Path(output_file).expanduser(), table_bytes(rows))
    return rows
