"""The page of a comparison or of a model."""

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
from ..stats.linear import FDR
from ..store.comparison import Question
from .display import Upright
from .pages import render
from .panels import Montage
from .people import Panel, regions_picture
from .views import Views, slice_cuts

_ABNORMAL, _Z_TOP = 1.96, 5.0
_WIDE, _ROW = (1030, 300), (1030, 190)  # pixels at most, without the colour bar
_COLOURS = "RdBu"  # A loss is red.
_MAX_CLUSTERS = 20  # on the page
_SKETCH = 230, 54  # the pixels of the plot in a row of the table
_STALE = (
    b'<p class="warning">These results are out of date: the study has changed since '
    b"they were saved. Save them again from Python.</p>"
)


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
    """Draws the maps of a model over the template."""

    def __init__(
        self, anatomy: Array, affine: Array, n: Array, *maps: Array, label: str
    ) -> None:
        """`maps` are the effect, z and q. `label` says what the effect is."""
        self._box = bounding_box((anatomy > 0) | (n > 0))
        self._anatomy, self._label = anatomy[self._box], label.replace("$", r"\$")
        self._effect, self._z, self._q = (x[self._box] for x in maps)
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

    def group(self) -> GroupPictures | None:
        """Draw the effect, unless no voxel was tested."""
        effect, q, label = self._effect, self._q, self._label
        if not (tested := np.isfinite(effect)).any():
            return None
        top = float(np.percentile(np.abs(effect[tested]), 99.9))
        strength = self._grid.array(np.nan_to_num(np.abs(self._z)))
        smooth = ndimage.uniform_filter(
            strength, 5
        )  # A cluster counts, and not one voxel.
        peak = np.unravel_index(smooth.argmax(), smooth.shape)
        views = Views(self._grid, [(x, int(peak[x])) for x in (2, 1, 0)], _WIDE)
        found = np.where(q < FDR, effect, np.nan)
        return GroupPictures(
            self._draw(self._axial, effect, top, label),
            self._draw(views, found, top, label),
            int(tested.sum()),
            int(np.isfinite(found).sum()),
        )


def _sketch(panel: Panel) -> dict[str, Any]:
    """Return a panel's points and lines in the pixels of a small SVG picture."""
    points, (width, height) = panel.points, _SKETCH

    def scaled(values: Any, axis: str) -> Array:
        low, high = points[axis].min(), points[axis].max()
        if axis == "x" and panel.ticks:
            low, high = -0.5, len(panel.ticks) - 0.5
        share = (np.asarray(values) - low) / max(high - low, 1e-12)
        pixels = share * (width - 8) if axis == "x" else (1 - share) * (height - 8)
        return np.round(4 + pixels, 1)

    across, down = (scaled(points[axis], axis) for axis in "xy")
    lines = [
        (" ".join(map(str, np.c_[scaled(x, "x"), scaled(y, "y")].ravel())), colour)
        for x, y, colour in panel.lines
    ]
    dots = zip(across, down, points["colour"], points["scan"], points["y"], strict=True)
    return {"dots": list(dots), "lines": lines if len(points) else []}


def results_page(
    question: Question,
    description: str,
    people: pd.DataFrame,
    regions: pd.DataFrame,
    clusters: pd.DataFrame,
    pictures: Mapping[str, Any],
    warnings: Sequence[str],
    left_out: Mapping[str, str],
    methods: tuple[str, list[str]],
    index: str | None,
) -> bytes:
    """Return the page. Each region has its "panels", and `index` is a link."""
    labels = None
    if question.controls:
        labels = people[split_controls(question.controls)[0]][~people["is_control"]]
        labels = labels.astype(object).map(as_text).value_counts().to_dict()
    sketches = [list(map(_sketch, x)) for x in regions["panels"]]
    patients = pictures.get("patients", {}).items()
    return render(
        "comparison.html",
        question=question,
        absent=None,
        description=description,
        n_people=len(people),
        patients_by_label=labels,
        rows=list(zip(regions.itertuples(), sketches, strict=True)),
        strongest=regions_picture(regions) if len(regions) else None,
        sketch_size=_SKETCH,
        is_f_test="F" in regions,
        fdr=FDR,
        clusters=list(clusters[:_MAX_CLUSTERS].itertuples()),
        n_clusters=len(clusters),
        group=pictures.get("group"),
        patients=dict(sorted(patients, key=lambda x: -np.nan_to_num(x[1].low_share))),
        warnings=warnings,
        left_out=left_out,
        paragraph=methods[0],
        citations=methods[1],
        index=index,
    )


def absent_page(question: Question, reason: str) -> bytes:
    """Return the page that stands in for results which are out of date."""
    return render("comparison.html", question=question, absent=reason)


def marked_page(page: bytes, is_stale: bool) -> bytes:
    """Return a saved page with or without the warning that it is out of date."""
    return page.replace(_STALE, b"").replace(b"</h1>", b"</h1>" + _STALE * is_stale, 1)
