"""Differences between two groups' scans that can pass for a loss of myelin."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import stats

from .._notices import Notice
from .._types import Array

# The least differences between the groups' means that are told, if chance does not
# explain them. Each moves the MWF by about 1 % or more.
_MIN_GHOSTING = 0.003
_MIN_SNR = 0.1  # of the SNR itself
_CHANCE = 0.05
_OBVIOUS = 4.0  # times such a difference is told even of groups too small for a test
_MIN_SHARE = 0.15  # by which the groups' shares of a protocol or of settings differ


def _means_apart(
    column: pd.Series, is_control: Array, least: float
) -> tuple[float, float] | None:
    """Return the controls' mean and the others', if they clearly differ."""
    groups = [column[x].dropna().to_numpy(float) for x in (is_control, ~is_control)]
    if not all(x.size for x in groups):
        return None
    first, second = (float(x.mean()) for x in groups)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        p = stats.ttest_ind(*groups, equal_var=False).pvalue
    is_apart = abs(first - second) > least * (_OBVIOUS if p > _CHANCE else 1)
    return (first, second) if is_apart else None


def _shares_differ(column: pd.Series, is_control: Array) -> bool:
    kinds = pd.get_dummies(column.astype(object), dummy_na=True).to_numpy(float)
    apart = kinds[is_control].mean(axis=0) - kinds[~is_control].mean(axis=0)
    return bool(np.abs(apart).sum() / 2 > _MIN_SHARE)


def confound_warnings(people: pd.DataFrame, is_control: Array) -> Iterator[Notice]:
    """Yield a warning for each such difference. `people` are rows of `Study.scans`."""
    # Undershoot follows the anatomy too, so it is no measure of motion between groups.
    if means := _means_apart(people["ghosting"], is_control, _MIN_GHOSTING):
        yield Notice(
            "groups_differ_in_motion",
            f"The groups differ in ghosting, a sign of motion: {means[0]:.1%} in the "
            f"controls and {means[1]:.1%} in the others. Motion lowers the MWF. "
            "Exclude the worst scans, or add the covariate ghosting.",
        )
    snr = people["scan_snr"]
    if means := _means_apart(snr, is_control, _MIN_SNR * snr.mean()):
        yield Notice(
            "groups_differ_in_snr",
            f"The groups differ in SNR: {means[0]:.0f} in the controls and "
            f"{means[1]:.0f} in the others. The SNR changes the MWF. Check that the "
            "finding stays with the covariate scan_snr.",
        )
    if _shares_differ(people["protocol"], is_control):
        yield Notice(
            "groups_differ_in_protocol",
            "The groups differ in their protocols: the scanner or the voxel size. That "
            "changes the MWF. Add the covariate protocol, or compare within one.",
        )
    if _shares_differ(people["settings_group"], is_control):
        names = {x.split("=")[0] for row in people["settings"] for x in row.split("; ")}
        yield Notice(
            "groups_differ_in_settings",
            f"The groups differ in their settings: {', '.join(sorted(names))}. That "
            "changes the MWF. Fit all scans alike.",
        )
