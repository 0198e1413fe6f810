"""The statistics of each map in each region."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._types import Array
from ..io.catalogue import MEASURES, get_map
from ..reconst import SpanRegT2Fit
from .regional import fit_regions

if TYPE_CHECKING:  # It is slow to import, and many runs make no table.
    import pandas as pd

WHITE_MATTER_MAPS = ("mwf", "ie_t2", "fwf")
REGION_FIT_MAPS = ("mwf", "iewf", "fwf", "myelin_t2", "ie_t2", "snr")
_MIN_VOXELS = 5  # voxels of pure white matter that a region needs for a mean
_MIN_SHARE = 0.1  # The smallest fraction of a region that must be pure white matter.
_STATISTICS: dict[str, Any] = {"mean": np.mean, "median": np.median, "sd": np.std}


def _statistics(
    fit: SpanRegT2Fit, name: str, regions: list[Array], prefix: str = ""
) -> dict[str, Any]:
    """Return the columns of one map. A mean T2 of 0 means no such water."""
    volume = get_map(fit, name).ravel()
    values = [volume[voxels] for voxels in regions]
    if name.endswith("_t2"):
        values = [x[x > 0] for x in values]
    return {
        f"{prefix}{name}_{key}": [float(find(x)) if x.size else np.nan for x in values]
        for key, find in _STATISTICS.items()
    }


class Regions(NamedTuple):
    """The table of regions.tsv, and the spectrum of each region's summed decay."""

    table: "pd.DataFrame"
    spectra: Array  # (n_regions, n_t2)


def region_table(
    fit: SpanRegT2Fit, regions: Mapping[int, Array], names: Mapping[int, str]
) -> Regions:
    """Measure regions, each given by the flat indices of its fitted voxels."""
    import pandas as pd

    flags, voxels = np.ravel(fit.flags), list(regions.values())
    columns: dict[str, Any] = {
        "index": list(regions),
        "name": [str(names.get(index, index)) for index in regions],
        "n_voxels": [x.size for x in voxels],
        "n_flagged": [np.count_nonzero(flags[x]) for x in voxels],
    }
    for name in MEASURES:
        columns |= _statistics(fit, name, voxels)
    summed = fit_regions(fit, voxels)
    for name in REGION_FIT_MAPS:
        values = get_map(summed, name)
        known = values > 0 if name.endswith("_t2") else summed.S0 > 0
        columns[f"pooled_{name}"] = np.where(known, values, np.nan).astype(float)
    return Regions(pd.DataFrame(columns), summed.t2_distribution)


def with_distinct_names(table: "pd.DataFrame") -> "pd.DataFrame":
    """Append the index to a name that two regions of one source and atlas share."""
    shared = table.duplicated(["source", "atlas", "name"], keep=False)
    if not shared.any():
        return table
    numbered = table["name"].astype(str) + " (" + table["index"].astype(str) + ")"
    return table.assign(name=table["name"].mask(shared, numbered))


def is_enough(n_pure: int, n_region: int) -> bool:
    """Say whether a region, counted with its lesions, has enough pure white matter."""
    return n_pure >= max(_MIN_VOXELS, _MIN_SHARE * n_region)


def white_matter_columns(
    fit: SpanRegT2Fit, regions: Mapping[int, Array], white: Array | None
) -> dict[str, Any]:
    """Return the columns that describe each region's voxels of `white` matter.

    The regions include their lesions here. One that is nearly all lesion gets NaN.
    """
    pure = [x[:0] if white is None else x[white.ravel()[x]] for x in regions.values()]
    counted = [
        x if is_enough(x.size, whole.size) else x[:0]
        for x, whole in zip(pure, regions.values(), strict=True)
    ]
    columns = {"wm_mwf_mean": None, "wm_n_voxels": [x.size for x in pure]}
    for name in WHITE_MATTER_MAPS:
        columns |= _statistics(fit, name, counted, "wm_")
    return columns
