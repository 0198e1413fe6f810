"""The index of a cohort."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any, NamedTuple
from urllib.parse import quote

import numpy as np

from .._types import Array
from .._warning_codes import OF_WHOLE_STUDY
from ..preprocess.acquisition import PLAIN
from ..stats.comparable import outliers, settings_groups
from ..store.record import Record
from .pages import render, template_text
from .thumbnails import MWF_TOP


class _Column(NamedTuple):
    title: str
    form: str
    least: float  # the SD between scans that is assumed: about what a rescan gives
    bad_side: int = 0  # 1 if a high value is bad, −1 if a low one, and 0 for a result


# Only quality is marked. To mark a low MWF would invite people to exclude a finding.
_COLUMNS = {
    "wm_mwf": _Column("White matter MWF", "{:.3f}", 0.003),
    "white_matter_mwf": _Column("MWF of the template's white matter", "{:.3f}", 0.003),
    "mask_ml": _Column("Mask (ml)", "{:,.0f}", 60.0),
    "lesion_ml": _Column("Lesions (ml)", "{:.1f}", 3.0),
    "mean_mwf": _Column("Mean MWF of the mask or brain", "{:.3f}", 0.003),
    "median_snr": _Column("Median SNR", "{:.0f}", 10.0, -1),
    "early_noise": _Column("Early noise", "{:.1f}", 0.3, 1),
    "median_denoised_snr": _Column("SNR after denoising", "{:.0f}", 100.0, -1),
    "median_angle": _Column("Median flip angle (°)", "{:.1f}", 2.0, -1),
    "median_residual": _Column("Residual / σ", "{:.2f}", 0.05, 1),
    "ghosting": _Column("Ghosting", "{:.1%}", 0.002, 1),
    "undershoot": _Column("Undershoot", "{:.1%}", 0.02),
    "registration": _Column("Registration score", "{:.2f}", 0.05, -1),
    "suspect_share": _Column("Suspect", "{:.1%}", 0.01, 1),
}
# Quality control should be blind, so these are hidden until the reader asks for them.
_RESULTS = ("wm_mwf", "white_matter_mwf", "lesion_ml", "mean_mwf")
_GROUP_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#57606a")


class Entry(NamedTuple):
    """One scan of the index."""

    record: Record
    folder: str  # from that of the index
    thumbnail: bytes | None
    group: str  # or ""


class Cohort(NamedTuple):
    """What the index shows besides its scans."""

    failures: Mapping[str, str]  # each scan's reason
    pictures: Mapping[str, str]  # the path of a stopped scan's evidence
    excluded: Mapping[str, str]
    warnings: Sequence[str]
    files: Sequence[str]  # that it links to
    courses: Sequence[dict[str, Any]]  # of `course_plot`
    mean_map: bytes | None


def _acquisition(settings: Mapping[str, Any]) -> str:
    """Return the flags that would set a scan's acquisition, or "plain"."""
    flags = []
    for name, plain in PLAIN.items():
        if (value := settings[name]) != plain:
            words = (
                ["FILE"] if np.ndim(value) == 2 else [f"{x:g}" for x in np.ravel(value)]
            )
            flags.append(f"--{name} {':'.join(words)}")
    return " ".join(flags) or "plain"


def _row(name: str, entry: Entry) -> dict[str, Any]:
    record = entry.record
    numbers, files = record.summary.known(), record.files
    scores = [x.score for x in record.registrations]
    return {
        **numbers,
        "name": name,
        "group": entry.group,
        "links": {
            key: quote(f"./{entry.folder}/{files[key].name}", errors="replace")
            for key in ("report", "regions")
            if key in files
        },
        "thumbnail": entry.thumbnail,
        "warnings": [x for x in record.warnings if x.code not in OF_WHOLE_STUDY],
        "acquisition": _acquisition(record.settings),
        "suspect_share": record.summary.suspect / record.summary.voxels,
        "registration": scores[-1] if scores else None,
        "cells": [],
    }


def _strip(
    title: str, form: str, least: float, values: Array, odd: Array
) -> dict[str, Any]:
    """Return one dot for each scan, with its place in a box of 100 × 100."""
    low, high = np.nanmin(values), np.nanmax(values)
    margin = max(least - (high - low) / 6, 0.0) * 3  # Chance must not fill the axis.
    low, high = max(low - margin, 0.0), high + margin

    def height(x: float) -> float:
        return round(94 - 88 * (x - low) / (high - low), 1)

    across = 10 + 80 * (np.arange(values.size) + 0.5) / values.size
    return {
        "title": title,
        "ends": [form.format(x) for x in (high, low)],
        "median": height(float(np.nanmedian(values))),
        "dots": [
            (i, round(across[i], 1), height(x), form.format(x), odd[i])
            for i, x in enumerate(values)
            if np.isfinite(x)
        ],
    }


def index_page(entries: Mapping[str, Entry], cohort: Cohort) -> bytes:
    """Return index.html."""
    rows, strips = [_row(name, entry) for name, entry in entries.items()], []
    colours = dict(zip(sorted({row["group"] for row in rows}), cycle(_GROUP_COLOURS)))
    columns = dict(_COLUMNS)
    if all("wm_mwf" in row for row in rows if "white_matter_mwf" in row):
        del columns["white_matter_mwf"]  # It stands in where a scan lacks the other.
    for key, (title, form, least, bad_side) in columns.items():
        values = np.array([row.get(key) for row in rows], float)
        if np.isfinite(values).any():
            is_bad = bad_side * (values - np.nanmedian(values)) > 0
            odd = outliers(values, least) & is_bad
            strip = _strip(title, form, least, values, odd)
            strips.append(strip | {"is_result": key in _RESULTS})
            for row, x, is_odd in zip(rows, values, odd, strict=True):
                row["cells"].append((form.format(x) if x == x else "n/a", x, is_odd))
    groups = settings_groups([entry.record for entry in entries.values()])
    return render(
        "index.html",
        strips=strips,
        rows=rows,
        colours=colours,
        settings_groups=dict(zip(entries, groups.numbers, strict=True))
        if groups.differing
        else None,
        **cohort._asdict(),
        top=MWF_TOP,
        script=template_text("sort_table.js"),
    )
