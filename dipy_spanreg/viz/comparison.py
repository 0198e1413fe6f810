"""The page of a comparison between patients and controls."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple
from urllib.parse import quote

import numpy as np
import pandas as pd
from scipy import ndimage

from .._types import Array
from ..preprocess.morphology import bounding_box
from ..stats.column_types import as_text
from ..stats.design import split_controls
from ..store.comparison import Question
from .display import Upright
from .pages import render
from .panels import Montage
from .views import Views, slice_cuts

_DISCOVERY = 0.05  # the false discovery rate that is marked
_ABNORMAL, _Z_TOP = 1.96, 5.0
_WIDE, _ROW = (1030, 300), (1030, 190)  # pixels at most, without the colour bar
_COLOURS = "RdBu"  # A loss is red.


class PersonPicture(NamedTuple):
    """One person's z-scores."""

    png: bytes
    low_share: float  # of the voxels with a z-score
    link: str


class GroupPictures(NamedTuple):
    """The effect: in axial slices, and in three planes through its strongest voxel."""

    slices: bytes
    peak: bytes
    n_tested: int
    n_found: int


class Slices:
    """Draws the maps of a comparison over the template."""

    def __init__(self, anatomy: Array, affine: Array, z: Array, n: Array) -> None:
        self._box = bounding_box((anatomy > 0) | (n > 0))
        self._anatomy, self._z = anatomy[self._box], z[self._box]
        self._grid = Upright(self._anatomy.shape, affine, None)
        cuts = slice_cuts(self._grid, n[self._box] > n.max() / 2, 7)
        self._axial = Views(self._grid, cuts, _ROW)

    def _draw(self, views: Views, values: Array, top: float, label: str) -> bytes:
        montage = Montage(views, np.isfinite(values), self._anatomy)
        return montage.overlay(np.nan_to_num(values), (-top, top), _COLOURS, label)

    def person(self, z: Array, file_name: str) -> PersonPicture:
        """Draw one person's z-scores, where they are beyond the normal range."""
        z, known = z[self._box], z[np.isfinite(z)]
        shown = np.where(np.abs(z) > _ABNORMAL, z, np.nan)
        share = float(np.mean(known < -_ABNORMAL)) if known.size else np.nan
        picture = self._draw(self._axial, shown, _Z_TOP, "z")
        return PersonPicture(picture, share, quote(file_name, errors="replace"))

    def group(self, effect: Array, q: Array) -> GroupPictures | None:
        """Draw the effect, unless no voxel was tested."""
        effect, q, label = effect[self._box], q[self._box], "Difference in MWF"
        if not (tested := np.isfinite(effect)).any():
            return None
        top = float(np.percentile(np.abs(effect[tested]), 99.9))
        strength = self._grid.array(np.nan_to_num(np.abs(self._z)))
        smooth = ndimage.uniform_filter(strength, 5)  # A cluster counts, and no speck.
        peak = np.unravel_index(smooth.argmax(), smooth.shape)
        views = Views(self._grid, [(x, int(peak[x])) for x in (2, 1, 0)], _WIDE)
        found = np.where(q < _DISCOVERY, effect, np.nan)
        return GroupPictures(
            self._draw(self._axial, effect, top, label),
            self._draw(views, found, top, label),
            int(tested.sum()),
            int(np.isfinite(found).sum()),
        )


def _region_rows(
    regions: pd.DataFrame, values: Array, people: pd.DataFrame
) -> tuple[list[dict[str, Any]], tuple[float, float]]:
    """Return each region that anyone has, with its dots on one scale of 0 to 100."""
    known = values[np.isfinite(values)]
    low, high = (known.min(), known.max()) if known.size else (0.0, 1.0)
    across = 2 + 96 * (values - low) / max(high - low, 1e-9)
    who = list(zip(people["scan"], people["is_control"], strict=True))
    rows = []
    for i, row in enumerate(regions.to_dict("records")):
        dots = [
            (name, is_control, round(x, 1), f"{value:.3f}")
            for (name, is_control), x, value in zip(
                who, across[:, i], values[:, i], strict=True
            )
            if np.isfinite(value)
        ]
        if dots:
            rows.append(row | {"dots": dots, "is_found": row["q"] < _DISCOVERY})
    return rows, (low, high)


def comparison_page(
    question: Question,
    people: pd.DataFrame,
    regions: pd.DataFrame,
    values: Array,
    pictures: Mapping[str, Any],
    warnings: Sequence[str],
    left_out: Mapping[str, str],
    methods: tuple[str, list[str]],
) -> bytes:
    """Return the page. `values` has shape (n_people, n_regions)."""
    rows, ends = _region_rows(regions, values, people)
    labels = people[split_controls(question.controls)[0]][~people["is_control"]]
    return render(
        "comparison.html",
        question=question,
        absent=None,
        n_controls=int(people["is_control"].sum()),
        n_patients=int((~people["is_control"]).sum()),
        patients_by_label=labels.astype(object).map(as_text).value_counts().to_dict(),
        rows=rows,
        ends=ends,
        group=pictures.get("group"),
        patients=pictures.get("patients", {}),
        warnings=warnings,
        left_out=left_out,
        paragraph=methods[0],
        citations=methods[1],
    )


def absent_page(question: Question, reason: str) -> bytes:
    """Return the page that stands in for a comparison which is out of date."""
    return render("comparison.html", question=question, absent=reason)
