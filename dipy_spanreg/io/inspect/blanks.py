"""Echoes that the scanner left blank within a train."""

import numpy as np

from ..._types import Array
from ...preprocess.arrays import decays_at, subsample_indices

_SAMPLE = 500  # voxels: enough to rule out most volumes quickly


def blank_volumes(data: Array) -> Array:
    """Say which volumes of (x, y, z, echo) hold nothing but zeros or NaN."""
    rows = decays_at(data, subsample_indices(data[..., 0].size, _SAMPLE))
    blank = np.count_nonzero(np.abs(rows) > 0, axis=0) == 0
    for i in np.flatnonzero(blank):
        blank[i] = not (np.abs(data[..., i]) > 0).any()
    return blank


def blanks_error(name: str, blank: Array, times: Array | None) -> ValueError:
    """Return the error for blank volumes. `times` has one for each, in ms."""
    numbers = ", ".join(str(i + 1) for i in np.flatnonzero(blank))
    flags = "their times with --echo_times, and the train's --echo_spacing"
    if times is not None:
        listed = " ".join(f"{time:g}" for time in times[~blank])
        flags = f"--echo_times {listed} --echo_spacing {np.diff(times).min():g}"
    return ValueError(
        f"Volumes {numbers} of {name} are blank. If the scanner stored only the other "
        f"echoes of the train, give {flags}. If not, export the scan again."
    )
