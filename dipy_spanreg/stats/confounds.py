"""Differences between groups of scans that can pass for a loss of myelin."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import stats

from .._notices import Notice
from .._types import Array

# The smallest differences between the groups' means that get a warning, if chance does
# not explain them. Each moves the MWF by about 1 % or more.
_MIN_GHOSTING = 0.003
_MIN_SNR = 0.1  # of the SNR itself
_CHANCE = 0.05
_OBVIOUS = 4.0  # So many times that difference gets a warning whatever its p-value.
_MIN_SHARE = 0.15  # by which the groups' shares of a protocol or of settings differ


def _means_apart(
    column: pd.Series, groups: Mapping[str, Array], minimum: float, form: str
) -> str | None:
    """Describe the means of the first two groups that clearly differ, if any do."""
    values = {k: column[x].dropna().to_numpy(float) for k, x in groups.items()}
    for pair in combinations([k for k, x in values.items() if x.size], 2):
        first, second = (values[x] for x in pair)
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            p = stats.ttest_ind(first, second, equal_var=False).pvalue
        if abs(first.mean() - second.mean()) > minimum * (
            _OBVIOUS if p > _CHANCE else 1
        ):
            return " and ".join(f"{values[x].mean():{form}} for {x}" for x in pair)
    return None


def _shares_differ(column: pd.Series, groups: Mapping[str, Array]) -> bool:
    kinds = pd.get_dummies(column.astype(object), dummy_na=True).to_numpy(float)
    shares = [kinds[x].mean(axis=0) for x in groups.values()]
    return any(np.abs(a - b).sum() / 2 > _MIN_SHARE for a, b in combinations(shares, 2))


def confound_warnings(
    scans: pd.DataFrame,
    groups: Mapping[str, Array],
    settings: Sequence[str],
    subject: str = "The groups",
) -> Iterator[Notice]:
    """Yield a warning for each such difference between groups of rows of `scans`.

    `settings` are the names of those that differ among the scans.
    """
    # Undershoot follows the anatomy too, so it is no measure of motion between groups.
    if means := _means_apart(scans["ghosting"], groups, _MIN_GHOSTING, ".1%"):
        yield Notice(
            "groups_differ_in_motion",
            f"{subject} differ in ghosting, a sign of motion: {means}. Motion lowers "
            "the MWF. Exclude the worst scans, or add the covariate ghosting.",
        )
    snr = scans["scan_snr"]
    if means := _means_apart(snr, groups, _MIN_SNR * snr.mean(), ".0f"):
        yield Notice(
            "groups_differ_in_snr",
            f"{subject} differ in SNR: {means}. The SNR changes the MWF. Check that "
            "the finding stays with the covariate scan_snr.",
        )
    if _shares_differ(scans["protocol"], groups):
        yield Notice(
            "groups_differ_in_protocol",
            f"{subject} differ in their protocols: the scanner or the voxel size. That "
            "changes the MWF. Add the covariate protocol, or compare within one.",
        )
    if _shares_differ(scans["settings_group"], groups):
        yield Notice(
            "groups_differ_in_settings",
            f"{subject} differ in their settings: {', '.join(sorted(settings))}. That "
            "changes the MWF. Fit all scans alike.",
        )
