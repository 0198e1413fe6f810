"""The index of a cohort."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple
from urllib.parse import quote

import numpy as np

from .._types import Array
from ..preprocess.acquisition import PLAIN
from ..stats.comparable import outliers, settings_groups
from ..store.record import Record
from .pages import render
from .thumbnails import MWF_TOP

# The columns of the index: a title, a format, and the least SD between scans that is
# assumed, which is about what a rescan gives.
_COLUMNS = {
    "wm_mwf": ("White matter MWF", "{:.3f}", 0.003),
    "white_matter_mwf": ("MWF of the template's white matter", "{:.3f}", 0.003),
    "mask_ml": ("Mask (ml)", "{:,.0f}", 60.0),
    "lesion_ml": ("Lesions (ml)", "{:.1f}", 30.0),
    "mean_mwf": ("Mean MWF of the mask", "{:.3f}", 0.003),
    "median_snr": ("Median SNR", "{:.0f}", 10.0),
    "median_denoised_snr": ("SNR after denoising", "{:.0f}", 100.0),
    "median_angle": ("Median flip angle (°)", "{:.1f}", 2.0),
    "median_residual": ("Residual / σ", "{:.2f}", 0.05),
    "ghosting": ("Ghosting", "{:.1%}", 0.002),
    "undershoot": ("Undershoot", "{:.1%}", 0.02),
    "registration": ("Registration score", "{:.2f}", 0.03),
    "suspect_share": ("Suspect", "{:.1%}", 0.01),
}


class Entry(NamedTuple):
    """One scan of the index."""

    record: Record
    folder: str  # from that of the index
    thumbnail: bytes | None


class Cohort(NamedTuple):
    """What the index shows besides its scans."""

    failures: Mapping[str, str]  # each scan's reason
    excluded: Mapping[str, str]
    warnings: Sequence[str]
    files: Sequence[str]  # that it links to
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
        "links": {
            key: quote(f"./{entry.folder}/{files[key].name}", errors="replace")
            for key in ("report", "regions")
            if key in files
        },
        "thumbnail": entry.thumbnail,
        "warnings": record.warnings,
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
    records = {name: entry.record for name, entry in entries.items()}
    rows, strips = [_row(name, entry) for name, entry in entries.items()], []
    columns = dict(_COLUMNS)
    if all("wm_mwf" in row for row in rows if "white_matter_mwf" in row):
        del columns["white_matter_mwf"]  # It stands in where a scan lacks the other.
    for key, (title, form, least) in columns.items():
        values = np.array([row.get(key) for row in rows], float)
        if np.isfinite(values).any():
            odd = outliers(values, least)
            strips.append(_strip(title, form, least, values, odd))
            for row, x, is_odd in zip(rows, values, odd, strict=True):
                row["cells"].append((form.format(x) if x == x else "n/a", is_odd))
    groups = settings_groups(list(records.values()))
    return render(
        "index.html",
        strips=strips,
        rows=rows,
        groups=groups.numbers if groups.differing else None,
        **cohort._asdict(),
        top=MWF_TOP,
    )
