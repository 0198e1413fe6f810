"""One scan with its masks and maps, read and checked before any step runs."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._notices import Notice, as_notice
from .._types import Array
from ..io.identity import values_hash
from ..io.scan import Provenance, Scan, late_echo
from ..preprocess.acquisition import is_auto
from ..preprocess.estimate import same_protocol_times
from ..reconst import SpanRegT2Model
from ..reconst.protocol import protocol_warnings
from ..relaxometry.kernels import is_epg
from ..store.record import AcquisitionRecord, Record, model_record
from ..store.reopen import quiet_model
from .anat_choice import choose_structural, has_structural
from .own_images import Space, map_on_scan
from .recipe import Recipe, is_path
from .region_inputs import RegionInputs, read_region_inputs


@dataclass(frozen=True)
class Inputs:
    """The inputs of the pipeline's steps."""

    scan: Scan
    recipe: Recipe
    model: SpanRegT2Model  # with defaults for the settings still to be estimated
    sigma: Any  # None, a number or a map
    angle: Any  # likewise, in degrees
    regions: RegionInputs
    planned: Record  # the fields of the record that are known before the fit
    files_read: tuple[Path, ...]  # absolute paths, which no result may replace

    def with_two_echoes(self) -> "Inputs":
        """Keep only the two echoes that the report shows, to free memory."""
        kept = [0, late_echo(self.scan.echo_times)]
        data, times = self.scan.data[..., kept], self.scan.echo_times[kept]
        scan = dataclasses.replace(self.scan, data=data, echo_times=times)
        return dataclasses.replace(self, scan=scan)


def _given_mask(regions: RegionInputs) -> tuple[Array | None, str]:
    """Return a mask on the scan's grid, or else the hashes of one that needs --anat."""
    if regions.mask is None:
        return None, ""
    if regions.mask.space is Space.SCAN:
        return regions.mask.values, ""
    return None, regions.mask.sha256 + str(regions.sources.anat)


def _to_estimate(model: SpanRegT2Model, wanted: tuple[str, ...]) -> tuple[str, ...]:
    """Return those of the wanted settings that this model uses."""
    useful = ["slice_profile", "control_angle"] if is_epg(model.kernel) else []
    if model.settings.noise != "gaussian":
        useful.append("n_coils")
    return tuple(name for name in wanted if name in useful)


def _acquired_times(scan: Scan) -> tuple[float, ...]:
    return *scan.dropped_times, *scan.echo_times.tolist(), *scan.dropped_late_times


def _echo_spacing(scan: Scan, saved: Record | None) -> float | None:
    """Return the echo spacing of a train with skipped echoes, as read or saved."""
    if scan.echo_spacing or saved is None:
        return scan.echo_spacing
    times = saved.acquired_echo_times or saved.echo_times
    is_same = same_protocol_times(times, _acquired_times(scan))
    return saved.settings.get("echo_spacing") if is_same else None


def _sigma_and_angle(scan: Scan, recipe: Recipe, nominal: float) -> tuple[Any, Any]:
    maps, steps = recipe.maps, recipe.steps
    sigma: Any = steps.sigma
    angle: Any = steps.refocusing_angle
    if maps.sigma is not None:
        sigma = map_on_scan("sigma", maps.sigma, scan)
    if maps.refocusing_angle is not None:
        angle = map_on_scan("refocusing_angle", maps.refocusing_angle, scan)
    if maps.b1 is not None:
        unit = 100.0 if steps.b1_units == "percent" else 1.0
        angle = map_on_scan("b1", maps.b1, scan) / unit * nominal
    return sigma, angle


def _inputs_hash(scan: Scan, sigma: Any, angle: Any, regions: RegionInputs) -> str:
    """Hash the values that shape the maps, whatever files they came in."""
    assert scan.provenance
    mask, key = _given_mask(regions)
    text = repr((scan.data.shape, scan.provenance.echo_sums)) + key
    return values_hash(text, (scan.affine, mask, sigma, angle))


def _named_sources(
    scan: Scan, provenance: Provenance, recipe: Recipe
) -> tuple[tuple[str, ...], Mapping[str, str]]:
    """Return the paths of a scan and of its maps. Those of DICOM may name a patient."""
    maps = {}
    for name, sources in recipe.maps.given().items():
        is_named = all(map(is_path, sources)) and not provenance.is_dicom
        maps[name] = ", ".join(map(str, sources)) if is_named else "given"
    maps.pop("label_names", None)
    if recipe.maps.lesions is False:
        del maps["lesions"]
    if provenance.is_dicom:
        return (f"DICOM {provenance.name}",), maps
    return tuple(map(str, scan.sources)), maps


def _warnings(scan: Scan, model: SpanRegT2Model, recipe: Recipe) -> tuple[Notice, ...]:
    notes = list(map(as_notice, scan.notes))
    if "kernel" in recipe.model:  # The user has stated the kind of echo.
        notes = [note for note in notes if note.code != "unknown_echo_kind"]
    saved = [x.code for x in recipe.saved.warnings] if recipe.saved else []
    if "gradient_echo" in saved and not (scan.gradient_echo or is_epg(model.kernel)):
        text = (
            "The saved settings are those of a gradient-echo scan, so stimulated "
            "echoes are not modelled. If this is a spin-echo scan, add --kernel epg."
        )
        notes.append(Notice("no_epg", text))
    return *notes, *protocol_warnings(scan.echo_times, model.settings)


def _with_found_anat(scan: Scan, recipe: Recipe) -> tuple[Recipe, list[Notice]]:
    """Find the T1-weighted image of a BIDS scan, on request or for its regions.

    Without it, atrophy reads as a loss of myelin.
    """
    maps = recipe.maps
    has_regions = recipe.to_template or maps.given().keys() & {"labels", "lesions"}
    is_needed = recipe.may_find_anat and has_regions and maps.white_matter is None
    if not (is_auto(maps.anat) or (is_needed and has_structural(scan))):
        return recipe, []
    path, warnings = choose_structural(scan, maps)
    maps = dataclasses.replace(maps, anat=path)
    return dataclasses.replace(recipe, maps=maps), warnings


def load_inputs(scan: Scan, recipe: Recipe, **identity: Any) -> Inputs:
    """Read a scan's maps and plan its record, whose fields `identity` overrides."""
    keywords = {"echo_spacing": _echo_spacing(scan, recipe.saved)} | recipe.model
    provenance = scan.provenance
    assert provenance
    if scan.gradient_echo:
        keywords = {"kernel": "exponential"} | keywords
    model = quiet_model(scan.echo_times, keywords)
    recipe, notices = _with_found_anat(scan, recipe)
    regions = read_region_inputs(scan, recipe)
    regions = dataclasses.replace(regions, warnings=(*notices, *regions.warnings))
    sigma, angle = _sigma_and_angle(scan, recipe, model.settings.nominal_angle)
    sources, given_maps = _named_sources(scan, provenance, recipe)
    fields = {
        "name": provenance.name or "scan",
        "sources": sources,
        **provenance.entities._asdict(),
        "scan_id": provenance.scan_id,
        "origin": provenance.origin,
        "file_stamp": provenance.file_stamp,
        "protocol": provenance.protocol,
        "acquired_echo_times": _acquired_times(scan),
        "options": recipe.steps,
        "given_maps": given_maps,
        "inputs_sha256": _inputs_hash(scan, sigma, angle, regions),
        "regions_from": regions.sources,
        "image_spaces": regions.spaces,
        "accepted": recipe.accept,
        "acquisition": AcquisitionRecord(_to_estimate(model, recipe.estimated)),
        "fit_warnings": _warnings(scan, model, recipe),
    }
    files = tuple(x.absolute() for x in (*scan.sources, *recipe.maps.paths()))
    planned = model_record(model, **fields | identity)
    return Inputs(scan, recipe, model, sigma, angle, regions, planned, files)
