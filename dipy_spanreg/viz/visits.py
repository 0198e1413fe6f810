"""One person's white matter and lesions over the visits, as lines for a page."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._types import Array

_MIN_TOP = 0.15  # The MWF axis reaches at least this value.


class Course(NamedTuple):
    """One person's visits."""

    person: str
    labels: Sequence[str]  # of the visits
    white_matter: Array  # its MWF at each visit
    lesions: pd.DataFrame  # rows of `Study.lesions`, with the number of their "visit"


def _track_means(lesions: pd.DataFrame, n_visits: int) -> dict[str, Array]:
    """Return each track's MWF at each visit, weighting its lesions by voxels."""
    rows = lesions.dropna(subset="mwf").assign(total=lambda x: x["mwf"] * x["n_voxels"])
    means = {}
    for track, own in rows.groupby("track", sort=False):
        total, count = (
            np.bincount(own["visit"], own[x].to_numpy(float), n_visits)
            for x in ("total", "n_voxels")
        )
        means[str(track)] = total / np.where(count > 0, count, np.nan)
    return means


def course_plot(course: Course) -> dict[str, Any]:
    """Return the lines of one person's plot, in a box of 240 × 130."""
    count = len(course.labels)
    means = _track_means(course.lesions, count)
    new = set(course.lesions["track"][course.lesions["status"] == "new"])
    top = np.nanmax([_MIN_TOP, *course.white_matter, *np.ravel(list(means.values()))])
    across = np.linspace(55, 215, count).round(1)

    def line(title: str, kind: str, values: Array) -> dict[str, Any]:
        known = np.isfinite(values)
        heights = (110 - 100 * values[known] / top).round(1)
        numbers = ", ".join(f"{x:.3f}" if x == x else "n/a" for x in values)
        points = list(zip(across[known], heights, strict=True))
        return {"title": f"{title}: {numbers}", "kind": kind, "points": points}

    lines = [line(k, "new" if k in new else "lesion", x) for k, x in means.items()]
    return {
        "person": course.person,
        "top": top,
        "ticks": list(zip(across, course.labels, strict=True)),
        "lines": [*lines, line("White matter", "white", course.white_matter)],
    }
