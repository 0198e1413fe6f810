"""Everything that the fit of one scan reads, loaded and checked before any writing."""

import logging
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from .._notices import code_of
from .._types import Array
from ..io.identity import origin, scan_id, values_hash
from ..io.inspect.train import Selection, inspect_stack
from ..io.read.stack import read_stack
from ..io.record import Record, new_record
from ..io.reopen.fit import quiet_model
from ..io.scan import Scan, Series
from ..preprocess.arrays import check_mask
from ..preprocess.brain import find_brain
from ..preprocess.survey import Survey
from ..reconst import SpanRegT2Model
from ..reconst.arguments import angle_rows, sigma_rows
from ..reconst.protocol import protocol_warnings
from .flags import Steps
from .job import Job
from .options import MAP_FLAGS, Options
from .region_files import RegionFiles, load_on_scan, read_region_files

# The median of a B1 map, as a ratio. A head's is near 1, and another unit is far off.
_PLAUSIBLE_B1 = 0.4, 1.6
logger = logging.getLogger(__name__)


@dataclass
class ScanInputs:
    """One scan with its model and maps."""

    scan_id: str
    scan: Scan
    survey: Survey | None  # It holds the raw echoes, so it goes when they do.
    model: SpanRegT2Model
    estimated: tuple[str, ...]  # the settings of the model that are yet to be found
    mask: Array  # One on the structural image's grid comes with the registration.
    sigma: Any  # None, a number or a map
    angle: Any  # likewise, in degrees
    regions: RegionFiles
    paths: dict[str, Path]  # of the maps that were given

    @cached_property
    def fit_hash(self) -> str:
        """The hash of all values that shape the maps."""
        return _fit_hash(self)


def _b1_ratio(b1: Array, mask: Array, steps: Steps) -> Array:
    ratio = b1 / (100.0 if steps.b1_units == "percent" else 1.0)
    known = ratio[mask & (ratio > 0)]
    typical = float(np.median(known)) if known.size else 0.0
    if not _PLAUSIBLE_B1[0] < typical < _PLAUSIBLE_B1[1]:
        nominal = 100 if steps.b1_units == "percent" else 1
        raise ValueError(
            f"The B1 map's values are around {typical * nominal:.3g}, but as a "
            f"{steps.b1_units} they would be near {nominal}. Check --b1_units; a map "
            "in degrees goes to --refocusing_angle."
        )
    return ratio


def survey_of(scan: Scan) -> Survey:
    """Survey a scan. Its clipped voxels were found as it was read."""
    clipped = np.zeros((), bool) if scan.clipped is None else scan.clipped
    return Survey(scan.data, scan.echo_times, clipped)


def _mask(scan: Scan, survey: Survey, given: Array | None, steps: Steps) -> Array:
    if given is not None:
        return check_mask(given, scan.data.shape[:3])
    if steps.brain_mask:
        sizes = np.linalg.norm(scan.affine[:3, :3], axis=0)
        return find_brain(survey, np.where(sizes > 0, sizes, 1.0))
    mask = survey.foreground
    logger.info(
        "No mask was given: leaving out the background, %s of %s voxels.",
        f"{mask.size - mask.sum():,}",
        f"{mask.size:,}",
    )
    return mask


def _to_estimate(model: SpanRegT2Model, wanted: tuple[str, ...]) -> tuple[str, ...]:
    """Return those of the wanted settings that mean something to this model."""
    useful = ["slice_profile", "control_angle"] if model.kernel == "epg" else []
    if model.settings.noise != "gaussian":
        useful.append("n_coils")
    return tuple(name for name in wanted if name in useful)


def read_scan(
    series: Series, options: Options, whole: bool = False
) -> tuple[str, Scan]:
    """Return a scan's identity, and the echoes that are wanted or else all of them."""
    steps, stack = options.steps, read_stack(series, options.request.variable)
    dropped = (0, 0) if whole else (steps.drop_echoes, steps.drop_late_echoes)
    selection = Selection(*dropped, steps.keep_volumes)
    return scan_id(stack.data), inspect_stack(series, stack, options.timing, selection)


def read_inputs(job: Job, options: Options) -> ScanInputs:
    """Read a scan and its maps, and refuse whatever the fit would."""
    steps, keywords = options.steps, options.model
    identity, scan = read_scan(job.series, options)
    if scan.gradient_echo:
        keywords = {"kernel": "exponential"} | keywords
    model = quiet_model(scan.echo_times, keywords)
    paths = {name: job.path(template) for name, template in options.maps.items()}
    survey = survey_of(scan)
    regions = read_region_files(paths, scan, options)
    on_scan = set(MAP_FLAGS) - {"labels", *regions.on_anat}
    maps = {name: load_on_scan(name, paths, scan) for name in paths if name in on_scan}
    if "mask" in regions.on_anat:
        maps["mask"] = survey.foreground
    mask = _mask(scan, survey, maps.get("mask"), steps)
    sigma = maps.get("sigma", steps.sigma)
    angle = maps.get("refocusing_angle", steps.refocusing_angle)
    if "b1" in maps:
        angle = _b1_ratio(maps["b1"], mask, steps) * model.settings.nominal_angle
    sigma_rows(sigma, mask, "sigma")
    angle_rows(angle, mask, model.kernel, model.settings.pulses())
    estimated = _to_estimate(model, options.estimated)
    return ScanInputs(
        identity, scan, survey, model, estimated, mask, sigma, angle, regions, paths
    )


def _fit_hash(inputs: ScanInputs, with_labels: bool = False) -> str:
    """Hash the values that a fit reads, whatever files they are in."""
    scan, regions = inputs.scan, inputs.regions
    names, labels = (regions.names, regions.labels) if with_labels else ({}, None)
    text, mask = repr(names), inputs.mask
    if "mask" in regions.on_anat:  # A rerun can then be skipped without a registration.
        text, mask = regions.hashes["mask"] + regions.hashes["anat"], np.zeros(0)
    maps = (scan.affine, mask, inputs.sigma, inputs.angle, labels)
    return values_hash(text, (*np.moveaxis(scan.data, -1, 0), *maps))


def is_fit_of(record: Record, inputs: ScanInputs) -> bool:
    """Say whether a record is of the same scan and maps."""
    if "inputs_with_labels_sha256" in record:
        return record["inputs_with_labels_sha256"] == _fit_hash(inputs, True)
    return record.get("inputs_sha256") == inputs.fit_hash


def _participant(job: Job) -> dict[str, str]:
    """Return the BIDS labels in a scan's path. Those of DICOM could be a name."""
    keys = {} if job.series.dicom else {"participant_id": "sub", "session_id": "ses"}
    return {name: f"{key}-{x}" for name, key in keys.items() if (x := job.entity(key))}


def start_record(job: Job, inputs: ScanInputs, options: Options) -> Record:
    """Return what can be said of a fit before it runs."""
    scan, model = inputs.scan, inputs.model
    times = [*scan.dropped_times, *scan.echo_times.tolist(), *scan.dropped_late_times]
    sources = [str(path) for path in scan.sources]
    maps = {name: str(path) for name, path in inputs.paths.items()}
    if job.series.dicom:  # Its folder, and its maps, may be named after the patient.
        sources, maps = [f"DICOM {job.series.name}"], dict.fromkeys(maps, "given")
    if job.simulated:
        sources, maps = ["a simulated brain"], dict.fromkeys(maps, "the simulated one")
    answered = ["unknown_echo_kind"] if "kernel" in options.model else []
    notes = [text for text in scan.notes if code_of(text) not in answered]
    return new_record(model) | {
        "name": job.name,
        "acquired_echo_times": times,
        "acquisition": {"estimated": list(inputs.estimated)},
        "options": asdict(options.steps),
        "sources": sources,
        **_participant(job),
        "scan_id": inputs.scan_id,
        "in_cohort": job.in_cohort,
        "origin": origin(job.series),
        "given_maps": maps,
        "inputs_sha256": inputs.fit_hash,
        "regions_from": {k: x for k, x in inputs.regions.hashes.items() if k != "mask"},
        "warnings": [*notes, *protocol_warnings(scan.echo_times, model.settings)],
    }
