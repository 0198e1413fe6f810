"""The statistics of each map in each region."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from .._types import Array
from ..io.catalogue import MEASURES, as_volume, geometry_of, get_map
from ..io.destination import replace_file
from ..io.labels import read_label_names, table_bytes
from ..io.maps import read_on_grid
from ..reconst import SpanRegT2Fit
from ..reconst.arguments import on_grid
from .figures import OutputFile

_STATISTICS = {"mean": "mean", "median": "median", "sd": "standard_deviation"}
_LARGEST_LABEL = 2**24  # that single precision holds exactly


def check_labels(values: Array) -> Array:
    """Return labels as integers, with 0 where they are not finite."""
    labels = np.nan_to_num(np.asarray(values, np.float64), posinf=0, neginf=0)
    whole = np.rint(labels)
    if (
        np.abs(labels - whole).max() > 0.01
        or not 0 < np.abs(whole).max() < _LARGEST_LABEL
    ):
        raise ValueError(
            f"Labels must be whole numbers below {_LARGEST_LABEL:,}, and not all 0. "
            "Resample a label image with nearest-neighbour interpolation."
        )
    return whole.astype(np.int32)


def _reduce(values: Array, labels: Array, strategy: str) -> dict[int, float]:
    """Return one statistic of a volume for each label in it."""
    from nilearn.maskers import NiftiLabelsMasker

    present = np.unique(labels[labels > 0])
    if not present.size:
        return {}
    # Both lie on one grid, so the masker has nothing to resample.
    image, atlas = (nib.Nifti1Image(x, np.eye(4)) for x in (values[..., None], labels))
    masker = NiftiLabelsMasker(
        atlas,
        strategy=strategy,
        resampling_target=None,
        standardize=None,
        reports=False,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = np.ravel(masker.fit_transform(image))
    return dict(zip(present.tolist(), result.tolist(), strict=True))


def region_stats(
    fit: SpanRegT2Fit,
    labels: Any,
    reference: Any = None,
    *,
    names: Mapping[int, str] | str | os.PathLike[str] | None = None,
    output_file: OutputFile = None,
) -> list[dict[str, Any]]:
    """Return the mean, median and SD of each map in each region.

    Only fitted voxels count, and for a mean T2 only those that hold such water.

    Parameters
    ----------
    fit : SpanRegT2Fit
    labels : array_like of shape (x, y, z), image or path
        Whole numbers on the grid of the fit. 0 is no region.
    reference : Scan, image, path or ndarray of shape (4, 4), optional
        The geometry of the fit. An image or a path needs it, to be checked against.
    names : dict or path, optional
        From each label to its name, or a table with the columns "index" and "name".
    output_file : str or Path, optional
        Save the rows there as a TSV.

    Returns
    -------
    list of dict
        A row for each label: "index", "name", "n_voxels", "n_flagged", then
        "mwf_mean", "mwf_median", "mwf_sd" and so on, as fractions, ms and degrees.
        NaN stands where no voxel counts. `pandas.DataFrame` takes the list.
    """
    fitted = as_volume(fit.S0 > 0, len(fit.shape))
    if isinstance(labels, str | os.PathLike) or hasattr(labels, "dataobj"):
        labels = read_on_grid(labels, fitted.shape, *geometry_of(reference))
    whole = check_labels(on_grid(labels, fitted.shape, "The label image"))
    if isinstance(names, str | os.PathLike):
        names = read_label_names(Path(names))
    indices = np.unique(whole[whole != 0])
    ranks = np.where(fitted & (whole != 0), np.searchsorted(indices, whole) + 1, 0)
    ranks = ranks.astype(np.int32)
    flagged = ranks[np.reshape(fit.flags, ranks.shape) != 0]
    counts = [
        np.bincount(x.ravel(), minlength=indices.size + 1) for x in (ranks, flagged)
    ]
    rows = [
        {
            "index": index,
            "name": str((names or {}).get(index, index)),
            "n_voxels": int(counts[0][rank]),
            "n_flagged": int(counts[1][rank]),
        }
        for rank, index in enumerate(indices.tolist(), 1)
    ]
    for name in MEASURES:
        values = get_map(fit, name).reshape(ranks.shape)
        counted = ranks * (values > 0) if name.endswith("_t2") else ranks
        for title, strategy in _STATISTICS.items():
            found = _reduce(values, counted, strategy)
            for rank, row in enumerate(rows, 1):
                row[f"{name}_{title}"] = found.get(rank, np.nan)
    if output_file is not None:
        replace_file(Path(output_file), table_bytes(rows))
    return rows
