"""Echoes that come as an array, checked as those of a file are."""

import numpy as np

from .._notices import Notice
from .._types import Array
from ..io.inspect.blanks import blank_volumes
from ..io.inspect.levels import bright_rows
from ..io.inspect.outliers import MAX_SEARCHED, is_rescaled, outlier_volumes
from ..io.inspect.train import rise_warnings


def without_masked_voxels(data: Array) -> Array:
    """Set voxels whose echoes are all masked to 0, as background."""
    if not np.ma.isMaskedArray(data):
        return data
    hidden = np.ma.getmaskarray(data)
    outside = hidden.all(axis=-1, keepdims=True)
    return np.ma.array(
        np.where(outside, 0, np.ma.getdata(data)), mask=hidden & ~outside
    )


def inspect_echoes(data: Array, times: Array) -> tuple[Notice, ...]:
    """Refuse blank or rescaled echoes, and warn of an outlier."""
    blank = blank_volumes(data)
    if blank.any() and not blank.all():
        numbers = ", ".join(str(i + 1) for i in np.flatnonzero(blank))
        raise ValueError(
            f"The scan is blank in echo {numbers}, which would bias the MWF. Leave "
            "that out of its data and its echo times. If the train then has a gap, "
            "give the Scan its echo_spacing."
        )
    if is_rescaled(data):
        raise ValueError(
            "Each echo of the scan was scaled to its own maximum, so the decay is "
            "lost. Give the echoes on one scale."
        )
    if times.size > MAX_SEARCHED:
        return ()
    if not (outliers := outlier_volumes(bright_rows(data), times)):
        return tuple(rise_warnings(data))
    text = (
        f"Echo {outliers[0] + 1} is an outlier: it lies off the decay, and would "
        "bias the MWF. Leave it out of the scan's data and its echo times."
    )
    return (Notice("outlier_echo", text),)
