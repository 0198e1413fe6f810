"""The report of a scan: a single page that works offline."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._types import Array
from ..denoise import Removed
from ..io.catalogue import (
    MAPS,
    MEASURES,
    geometry_of,
    get_map,
)
from ..io.scan import Scan, late_echo
from ..reconst import Quality, SpanRegT2Fit
from ..reconst.settings import Settings
from ..reconst.voxels import FLAG_MEANINGS, Flag
from ..stats.columns import WHITE_MATTER_SOURCES
from ..stats.regions import Regions
from ..store.record import Record
from ..store.sources import Evidence
from .display import Upright
from .methods_text import methods_text
from .pages import render
from .views import Views, slice_cuts, three_views

if TYPE_CHECKING:
    from ..align import Registration

_MAX_VALUE_LENGTH = 600  # characters of a setting that are shown
# The room for a picture in pixels, without its colour bar: across the page, and half.
_WIDE = 1030, 360
_HALF = 464, 320
_SPACES: Mapping[str, str] = {
    Evidence.SCAN: "the scan, since it has the scan's voxel grid",
    Evidence.SCAN_QFORM: "the scan, since it has the voxel grid of the scan's qform",
    Evidence.SHAPE: "the scan, since it has the scan's shape",
    Evidence.ANAT: "the structural image, since it has that image's voxel grid",
    Evidence.ANAT_QFORM: "the structural image, since it has the grid of its qform",
    Evidence.COORDINATES: "the structural image, by the coordinates in its header",
}


class Labels(NamedTuple):
    """One label image on the scan's grid."""

    title: str
    values: Array
    indices: Sequence[int]  # in the order of their rows


@dataclass(frozen=True)
class Extras:
    """What a run may have besides its fit."""

    brain: Array | None = None  # It sets the colour ranges, if the fit holds scalp too.
    intervals: Mapping[str, Array] = field(default_factory=dict)
    removed: Removed | None = None
    regions: Regions | None = None
    labels: Sequence[Labels] = ()  # Their regions are the first rows of the table.
    masks: Mapping[str, Array] = field(default_factory=dict)  # white matter and lesions
    lesions: Sequence[dict[str, Any]] = ()  # the rows of lesions.tsv
    lesion_numbers: Array | None = None
    registrations: Sequence[Registration] = ()


def _brief(value: Any) -> str:
    text = "none" if value is None else str(value)
    return text if len(text) < _MAX_VALUE_LENGTH else text[:_MAX_VALUE_LENGTH] + " …"


def _mask_text(record: Record) -> str:
    if "mask" in record.given_maps:
        return record.given_maps["mask"]
    if record.options.brain_mask:
        return "The brain was found from the scan. Check its outline below."
    text = "None was given, so the background was left out by its low signal."
    if count := record.summary.brain_voxels:
        text += (
            f" A brain of {count:,} voxels was found, and the means, the colour ranges "
            "and the checks are the brain's."
        )
    return text


def _region_rows(extras: Extras, settings: Settings) -> dict[str, Any]:
    """Return each region's row, with its spectrum as a line in a 100 × 100 box."""
    from .panels import region_colours

    if (regions := extras.regions) is None:
        return {"rows": []}
    across = np.linspace(0, 100, settings.n_t2)
    rows = []
    colours = (x for each in extras.labels for x in region_colours(len(each.indices)))
    for row, spectrum in zip(
        regions.table.to_dict("records"), regions.spectra, strict=True
    ):
        down = 98 - 94 * np.sqrt(spectrum / max(spectrum.max(), 1e-30))
        points = " ".join(f"{x:.1f},{y:.0f}" for x, y in zip(across, down, strict=True))
        rows.append(row | {"points": points, "colour": next(colours, None)})
    edges = settings.myelin_window[1], settings.free_water_t2
    return {"rows": rows, "edges": np.interp(edges, settings.t2_grid(), across)}


def _pictures(fit: SpanRegT2Fit, scan: Scan, extras: Extras) -> dict[str, Any]:
    """Return every picture of the scan's grid, under its name in the template."""
    from . import panels
    from .lesions import largest_lesions
    from .overlays import registration_picture

    mask = fit.mask
    grid = Upright(mask.shape, *geometry_of(scan))
    anatomy, late = (
        scan.data[..., 0],
        np.abs(scan.data[..., late_echo(scan.echo_times)]),
    )
    one_slice, three = min(mask.shape) == 1, three_views(grid, mask)
    large, small, slices, mixed = (
        panels.Montage(
            Views(grid, cuts, _HALF if one_slice else max_size), mask, anatomy
        )
        for cuts, max_size in (
            (three, _WIDE),
            (three, _HALF),
            (slice_cuts(grid, mask, 6), _WIDE),
            (three_views(grid, mask, 3), _WIDE),
        )
    )

    mwf = fit.mwf
    outlined = panels.Montage(large.views, mask, late)
    lesions = []
    if extras.lesion_numbers is not None:
        lesions = largest_lesions(
            extras.lesions, extras.lesion_numbers, grid, late, mwf
        )
    scaled = mask if extras.brain is None else extras.brain

    def draw(montage: panels.Montage, name: str, values: Array, scale: Array) -> bytes:
        return montage.draw(name, values, scale[scaled])

    maps = {name: draw(small, name, x, mwf) for name, x in extras.intervals.items()}
    for name in MEASURES:
        if name != "mwf":
            values = get_map(fit, name)
            maps[name] = draw(small, name, values, values)
    return {
        "sided": grid.has_sides,
        "mwf": draw(large, "mwf", mwf, mwf),
        "mwf_slices": None if one_slice else draw(slices, "mwf", mwf, mwf),
        "histogram": panels.mwf_histogram(mwf[scaled & (fit.S0 > 0)]),
        "outline": outlined.outline(extras.masks),
        "lesions": lesions,
        "n_lesions": len(extras.lesions),
        "legend": panels.legend(extras.masks),
        "flagged": mixed.flagged(fit.flags & ~np.uint16(Flag.SIGNED_FREE_WATER)),
        "removed": mixed.removed(extras.removed.map) if extras.removed else None,
        "labels": [
            (x.title, outlined.regions(x.values, x.indices)) for x in extras.labels
        ],
        "registrations": [
            (each, registration_picture(each, grid, _WIDE))
            for each in extras.registrations
        ],
        "maps": {MAPS[name].title: picture for name, picture in maps.items()},
    }


def report_page(
    fit: SpanRegT2Fit, scan: Scan, quality: Quality, record: Record, extras: Extras
) -> bytes:
    """Return report.html for one scan."""
    from . import panels

    model = fit.model
    settings = {
        "echo_times": list(record.echo_times),
        "kernel_used": record.kernel_used,
    }
    settings |= {**record.settings, **asdict(record.options), **record.versions}
    pictures = _pictures(fit, scan, extras)
    if "median_denoised_snr" in quality.numbers:
        noise = MAPS["snr"].title, MAPS["sigma"].title
        pictures["maps"] = {
            f"{title} after denoising" if title in noise else title: picture
            for title, picture in pictures["maps"].items()
        }
    paragraph, citations = methods_text(record, model.settings, fit.subspace_rank)
    return render(
        "report.html",
        record=record,
        wm_source=WHITE_MATTER_SOURCES.get(record.summary.wm_source or ""),
        mask_text=_mask_text(record),
        spaces={k: _SPACES.get(x, x) for k, x in record.image_spaces.items()},
        numbers=quality.numbers,
        **pictures,
        regions=_region_rows(extras, model.settings),
        spectrum=panels.spectrum_chart(model, quality),
        residual=panels.residual_chart(model, quality),
        snr_bins=panels.snr_chart(model, quality),
        flags=FLAG_MEANINGS,
        settings={name: _brief(value) for name, value in settings.items()},
        paragraph=paragraph,
        citations=citations,
    )
