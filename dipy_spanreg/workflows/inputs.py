"""Everything that the fit of one scan reads, loaded and checked before any writing."""

import hashlib
import logging
import warnings
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._types import Array
from ..io.labels import read_label_names
from ..io.load import read_series
from ..io.maps import load_map
from ..io.record import Record, checked_model, new_record
from ..io.scan import Scan
from ..reconst import ProtocolWarning, SpanRegT2Model
from ..reconst.arguments import angle_rows, check_mask, sigma_rows
from ..reconst.background import foreground
from ..reconst.protocol import protocol_warnings
from ..viz.regions import check_labels
from .jobs import Job
from .options import Options, Steps

logger = logging.getLogger(__name__)


@dataclass
class ScanInputs:
    """One scan with its model and maps."""

    scan: Scan
    model: SpanRegT2Model
    mask: Array
    sigma: Any  # None, a number or a map
    angle: Any  # likewise, in degrees
    labels: Array | None
    label_names: dict[int, str]
    paths: dict[str, Path]  # of the maps that were given


def _angle_from_b1(b1: Array, mask: Array, steps: Steps) -> Array:
    ratio = b1 / (100.0 if steps.b1_units == "percent" else 1.0)
    known = ratio[mask & (ratio > 0)]
    typical = float(np.median(known)) if known.size else 0.0
    if not 0.4 < typical < 1.6:
        nominal = 100 if steps.b1_units == "percent" else 1
        raise ValueError(
            f"The B1 map's values are around {typical * nominal:.3g}, but as a "
            f"{steps.b1_units} they would be near {nominal}. Check --b1_units; a map "
            "in degrees goes to --refocusing_angle."
        )
    return ratio * steps.nominal_angle


def read_inputs(job: Job, options: Options) -> ScanInputs:
    """Read a scan and its maps, and refuse whatever the fit would."""
    steps = options.steps
    scan = read_series(job.series, options.timing, steps.drop_echoes, options.variable)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ProtocolWarning)  # They go into the record.
        model = checked_model(scan.echo_times, options.model)
    paths = {name: job.path(template) for name, template in options.maps.items()}
    maps = {name: load_map(path, scan) for name, path in paths.items()}
    if "mask" in maps:
        mask = check_mask(maps["mask"], scan.data.shape[:3])
    else:
        mask = foreground(scan.data)
        logger.info(
            "No mask was given: leaving out the background, %s of %s voxels.",
            f"{mask.size - mask.sum():,}",
            f"{mask.size:,}",
        )
    sigma = maps.get("sigma", steps.sigma)
    angle = maps.get("refocusing_angle", steps.refocusing_angle)
    if "b1" in maps:
        angle = _angle_from_b1(maps["b1"], mask, steps)
    sigma_rows(sigma, mask, "sigma")
    angle_rows(angle, mask, model.kernel, model.settings.pulses())
    labels = check_labels(maps["labels"]) if "labels" in maps else None
    names = read_label_names(Path(options.label_names)) if options.label_names else {}
    return ScanInputs(scan, model, mask, sigma, angle, labels, names, paths)


def _digest(inputs: ScanInputs) -> str:
    """Hash the values that were read, so that a moved or converted file is the same."""
    scan, digest = inputs.scan, hashlib.sha256(repr(inputs.label_names).encode())
    volumes = np.moveaxis(scan.data, -1, 0)
    maps = (scan.affine, inputs.mask, inputs.sigma, inputs.angle, inputs.labels)
    for values in (*volumes, *maps):
        array = np.asarray(np.nan if values is None else values, np.float32)
        digest.update(repr(array.shape).encode())
        digest.update(np.ascontiguousarray(array.T).data)
    return digest.hexdigest()


def start_record(job: Job, inputs: ScanInputs, options: Options) -> Record:
    """Return what can be said of a fit before it runs."""
    scan, model = inputs.scan, inputs.model
    return new_record(model) | {
        "name": job.name,
        "acquired_echo_times": [*scan.dropped_times, *scan.echo_times.tolist()],
        "options": asdict(options.steps),
        "sources": [str(path) for path in scan.sources],
        "given_maps": {name: str(path) for name, path in inputs.paths.items()},
        "inputs_sha256": _digest(inputs),
        "warnings": [*scan.notes, *protocol_warnings(scan.echo_times, model.settings)],
    }
