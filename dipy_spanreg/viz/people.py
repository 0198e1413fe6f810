"""Plots of each person's value in a region: by group, around a slope, or by visit."""

import io
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.image import imread

from .._types import Array, OutputFile
from . import panels
from .figures import save_figure

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_N_SHOWN = 3  # regions in one figure
_TEXT: dict[str, Any] = {"parse_math": False}  # A user's $ is not TeX.
_Groups = Mapping[str, Array]


class Panel(NamedTuple):
    """One plot. Its points have the columns scan, group, colour, x and y."""

    points: pd.DataFrame
    lines: list[tuple[Array, Array, str]]  # x, y and colour
    labels: tuple[str, str]  # of the axes
    ticks: dict[float, str]


def _colours(groups: _Groups) -> list[str]:
    return [COLOURS[i % len(COLOURS)] for i in range(len(groups))]


def _numbers(groups: _Groups) -> Array:
    """Return the number of each person's group, or −1 for one who is in none."""
    return sum((i + 1) * rows for i, rows in enumerate(groups.values())) - np.array(1)


def _points(names: Sequence[str], groups: _Groups, x: Array, y: Array) -> pd.DataFrame:
    numbers = _numbers(groups)
    columns = {"scan": names, "x": np.asarray(x, float), "y": y}
    columns["group"] = np.array(list(groups))[numbers]
    columns["colour"] = np.array(_colours(groups))[numbers]
    return pd.DataFrame(columns)[(numbers >= 0) & np.isfinite(y)]


def group_panel(names: Sequence[str], groups: _Groups, y: Array, label: str) -> Panel:
    """Return the people of each group side by side."""
    x = _numbers(groups) + 0.5 * (0.618 * np.arange(len(y)) % 1 - 0.5)
    return Panel(_points(names, groups, x, y), [], ("", label), dict(enumerate(groups)))


def slope_panel(
    names: Sequence[str],
    groups: _Groups,
    x: Array,
    y: Array,
    grid: Array,
    curves: Array,
    labels: tuple[str, str],
) -> Panel:
    """Return the people around the fitted curve of each group."""
    lines = [(grid, *own) for own in zip(curves, _colours(groups), strict=True)]
    return Panel(_points(names, groups, x, y), lines, labels, {})


def visits_panel(
    names: Sequence[str], groups: _Groups, y: Array, visits: Sequence[str], label: str
) -> Panel:
    """Return each person's two visits, joined by a line. `y` has a row for each."""
    y = np.where(np.isfinite(y).all(axis=0), y, np.nan)
    ends = [_points(names, groups, 2 * _numbers(groups) + i, y[i]) for i in (0, 1)]
    xs, ys = (np.c_[ends[0][axis], ends[1][axis]] for axis in "xy")
    ticks = enumerate(f"{visit}\n{group}" for group in groups for visit in visits)
    lines = list(zip(xs, ys, ends[0]["colour"], strict=True))
    return Panel(pd.concat(ends), lines, ("", label), dict(ticks))


def _draw(axes: Any, panel: Panel, region: Any) -> None:
    for x, y, colour in panel.lines:
        axes.plot(x, y, color=colour, lw=0.8 if panel.ticks else 2, alpha=0.7)
    for name, own in panel.points.groupby("group", sort=False):
        axes.scatter(own["x"], own["y"], 18, own["colour"], alpha=0.8, label=name)
    if panel.ticks:
        axes.set_xticks(list(panel.ticks), list(panel.ticks.values()), **_TEXT)
        axes.set_xlim(-0.5, len(panel.ticks) - 0.5)
    elif panel.points["group"].nunique() > 1:
        for text in axes.legend(fontsize=8).get_texts():
            text.set(**_TEXT)
    axes.set_xlabel(panel.labels[0], **_TEXT)
    axes.set_ylabel(panel.labels[1], **_TEXT)
    result = f"effect {region.effect:+.3g}, q = {region.q:.2g}"
    result = result if np.isfinite(region.q) else "not tested"
    axes.set_title(f"{region.name:.44}\n{result}", size=10, **_TEXT)


def _draw_regions(figure: Any, regions: pd.DataFrame) -> None:
    rows = list(regions[:_N_SHOWN].itertuples())
    grid = figure.subplots(len(rows[0].panels), len(rows), squeeze=False)
    for column, region in zip(grid.T, rows, strict=True):
        for axes, panel in zip(column, region.panels, strict=True):
            _draw(axes, panel, region)


def _size(regions: pd.DataFrame) -> tuple[float, float]:
    """Return the inches that the strongest regions take."""
    rows = len(regions["panels"].iloc[0]) if len(regions) else 0
    return 3.7 * min(len(regions), _N_SHOWN), 3.1 * rows


def regions_picture(regions: pd.DataFrame) -> bytes:
    """Return the first few regions as a PNG file. Each row has its "panels"."""
    figure = Figure(_size(regions), layout="constrained")
    _draw_regions(figure, regions)
    return panels.png(figure)


def plot_findings(
    title: str,
    picture: bytes | None,
    regions: pd.DataFrame,
    axes: Any,
    output_file: OutputFile,
) -> Any:
    """Draw a PNG picture of the map above the first few regions, or one in `axes`."""
    import matplotlib.pyplot as plt

    if axes is not None:
        region = next(regions.itertuples())
        _draw(axes, region.panels[0], region)
        figure = axes.figure
    else:
        width, height = _size(regions)
        above = 2.1 if picture else 0
        size = max(width, 11.1 if picture else 6), height + above + 0.4
        figure = plt.figure(figsize=size, layout="constrained")
        figure.suptitle(title[0].upper() + title[1:], wrap=True, **_TEXT)
        heights = [x for x in (above, height) if x] or [1]
        parts = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)
        if picture:
            top = parts[0, 0].subplots()
            top.imshow(imread(io.BytesIO(picture)))
            top.set_axis_off()
        if height:
            _draw_regions(parts[-1, 0], regions)
    save_figure(figure, output_file, close=axes is None)
    return figure
