"""Reading a folder of maps as a fit."""

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from .._types import Array
from ..io.catalogue import map_keys, stored_unit
from ..io.nifti import (
    checked_header,
    count_volumes,
    grid_shape,
    read_array,
    read_volumes,
)
from ..reconst import ProtocolWarning, SpanRegT2Fit, SpanRegT2Model
from ..reconst.summaries import SUMMARIES
from ..reconst.voxels import Results, new_results
from .read import find_record, read_record
from .record import RECORD, Record

# The file of each field of `Results`.
_FIELDS = {
    "distribution": "t2_distribution",
    "alpha": "alpha",
    "s0": "s0",
    "sigma": "sigma",
    "snr": "snr",
    "angle": "refocusing_angle",
    "lam": "lam",
    "flags": "flags",
    "negative_fwf": "negative_fwf",
    "quadrature_fwf": "quadrature_fwf",
}


def quiet_model(echo_times: Any, keywords: dict[str, Any]) -> SpanRegT2Model:
    """Make a model without repeating the warnings that its record already has."""
    with warnings.catch_warnings(action="ignore", category=ProtocolWarning):
        return SpanRegT2Model(echo_times, **keywords)


def load_fit(source: str | os.PathLike[str]) -> SpanRegT2Fit:
    """Reopen saved results, to plot them or to apply other windows.

    Parameters
    ----------
    source : str or Path
        The output folder of one scan, or its spanreg.json.

    Returns
    -------
    SpanRegT2Fit
        Of shape (x, y, z). It lacks the measured decays, and so `data`, `span` and
        `mwf_interval`.
    """
    path = find_record(Path(source))
    record = read_record(path)
    if "t2_distribution" not in record.files:
        raise ValueError(
            f"{path} lists no t2_distribution map, and a fit needs it. Fit the scan "
            "again without --no_distribution, or read single maps with nibabel."
        )
    return SpanRegT2Fit(*read_results(path, record))


def _path_and_header(path: Path, record: Record, key: str) -> tuple[Path, Any]:
    if key not in record.files:
        raise ValueError(
            f"{path} lists no {key} map. Fit the scan again, with --force."
        )
    file = path.with_name(record.files[key].name)
    return file, checked_header(file)


def read_stored_map(path: Path, record: Record, key: str) -> tuple[Array, Any]:
    """Return a 3-D map of the record at `path` in a fit's units, and its header."""
    file, header = _path_and_header(path, record, key)
    factor = stored_unit(key, path.name != RECORD)[0]
    return read_array(file, header) / np.float32(factor), header


def read_results(
    path: Path, record: Record, cache_dir: Path | None = None
) -> tuple[SpanRegT2Model, Array, Results]:
    """Return the model, the mask and the voxels' results of a saved fit."""
    model = quiet_model(record.echo_times, {**record.settings, "cache_dir": cache_dir})
    mask = np.array(read_stored_map(path, record, "fit_mask")[0] > 0, order="C")
    has_distribution = "t2_distribution" in record.files
    results = new_results(int(mask.sum()), model.settings, has_distribution)
    for field, key in _FIELDS.items():
        if key in map_keys(model.settings) and (
            has_distribution or field != "distribution"
        ):
            rows = getattr(results, field).reshape(len(results.s0), -1)
            file, header = _path_and_header(path, record, key)
            shape = (*grid_shape(header), count_volumes(header))
            if shape != (*mask.shape, rows.shape[1]):
                raise ValueError(
                    f"{file} does not belong to {path}. Fit the scan again."
                )
            for i, volume in enumerate(read_volumes(file, header)):
                rows[:, i] = volume[mask]
    for column, key in zip(results.maps.T, SUMMARIES, strict=False):
        column[:] = read_stored_map(path, record, key)[0][mask]
    return model, mask, results
