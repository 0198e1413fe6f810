"""The report of a scan and the index of a cohort: single pages that work offline."""

import base64
from collections.abc import Mapping
from typing import Any
from urllib.parse import quote

import jinja2
import numpy as np

from .._types import Array
from ..io.catalogue import MAPS, MEASURES, get_map
from ..io.record import Record
from ..reconst import SpanRegT2Fit
from ..reconst.quality import Quality
from ..reconst.voxels import FLAG_MEANINGS
from .display import Upright
from .methods_text import methods_text

# The columns of the index: a title, a format, and the least difference that counts.
_COLUMNS = {
    "mean_mwf": ("Mean MWF", "{:.3f}", 0.003),
    "median_snr": ("Median SNR", "{:.0f}", 10.0),
    "median_angle": ("Median angle (°)", "{:.1f}", 2.0),
    "median_residual": ("Residual / σ", "{:.2f}", 0.05),
    "flagged_share": ("Flagged", "{:.1%}", 0.01),
}
_OUTLYING = 3.5  # robust SDs from the cohort's median


def _render(template: str, **values: Any) -> bytes:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters["png"] = lambda png: base64.b64encode(png).decode()
    return environment.get_template(template).render(values).encode(errors="replace")


def _brief(value: Any) -> str:
    text = "none" if value is None else str(value)
    return text if len(text) < 600 else text[:600] + " …"


def report_page(
    fit: SpanRegT2Fit,
    grid: Upright,
    first_echo: Array,
    intervals: Mapping[str, Array],
    quality: Quality,
    record: Record,
) -> bytes:
    """Return report.html for one scan."""
    from . import panels

    montage, model = panels.Montage(grid, fit.mask, first_echo), fit.model
    names = ["mwf", *intervals, *MEASURES[1:], "flags"]
    maps = {}
    for name in names:
        scale = get_map(fit, "mwf" if name in intervals else name)
        maps[name] = montage.draw(name, intervals.get(name, scale), scale)
    settings = {
        "echo_times": record["echo_times"],
        "kernel_used": record["kernel_used"],
    }
    settings |= record["settings"] | record["options"] | record["versions"]
    paragraph, citations = methods_text(record, model.settings.corrects_floor())
    return _render(
        "report.html",
        record=record,
        numbers=quality.numbers,
        maps=maps,
        titles={name: MAPS[name].title for name in names},
        sided=grid.sided,
        charts={
            "Mean T2 spectrum": panels.spectrum_chart(model, quality),
            "Residual by echo": panels.residual_chart(model, quality),
            "SNR bins": panels.snr_chart(model, quality),
        },
        flags=FLAG_MEANINGS,
        settings={name: _brief(value) for name, value in settings.items()},
        paragraph=paragraph,
        citations=citations,
    )


def _outliers(values: Array, least: float) -> Array:
    """Say which values lie far from the median, by the median absolute deviation."""
    if values.size < 3:
        return np.zeros(values.size, bool)
    distance = np.abs(values - np.median(values))
    return distance > _OUTLYING * max(1.4826 * np.median(distance), least)


def index_page(records: Mapping[str, Record], failures: Mapping[str, str]) -> bytes:
    """Return index.html. `records` are keyed by their paths from the index's folder."""
    rows = []
    for path, record in records.items():
        numbers, report = record["summary"], record["files"].get("report")
        folder = path.rpartition("/")[0]
        link = (
            quote(f"./{folder}/{report['name']}", errors="replace") if report else None
        )
        share = {"flagged_share": numbers["flagged"] / numbers["voxels"]}
        rows.append({"record": record, "link": link, "cells": [], **numbers, **share})
    for key, (_, form, least) in _COLUMNS.items():
        values = np.array([row[key] for row in rows])
        for row, odd in zip(rows, _outliers(values, least), strict=True):
            row["cells"].append((form.format(row[key]), odd))
    protocols = {repr((r["settings"], r["echo_times"])) for r in records.values()}
    return _render(
        "index.html",
        titles=[title for title, _, _ in _COLUMNS.values()],
        rows=rows,
        failures=failures,
        mixed=len(protocols) > 1,
    )
