"""All that this release knows of older formats. No other file knows of them.

A record is migrated as it is read, and its file stays as it is. What cannot be said in
today's terms without the scan waits in the record's `older`, until `restate` has it:

``requested``
    Settings that were asked for, but were no part of that release's model.
``synonyms``
    For a setting, the value that the same flag gives today.
``inputs_sha256``, ``inputs_with_labels_sha256``
    The hash of the inputs as formats 1 to 3 took it, without or with the labels.
"""

import contextlib
import csv
import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._types import Array
from ..io.catalogue import ATLAS, file_label
from ..io.entities import entities_in_name
from ..io.identity import path_key, values_hash
from ..io.nifti import checked_header, read_array
from ..io.read.formats import stem
from ..io.text import read_json, read_text
from ..io.write.tables import from_cell
from ..preprocess.acquisition import PLAIN
from ..preprocess.arrays import spread
from ..relaxometry.prior import TissuePrior
from .record import FORMAT_VERSION, RECORD, Record, same_value
from .sources import NO_LESIONS

_Json = dict[str, Any]
_SAMPLE = 1000  # voxels
_ATLAS_MARK = 16  # characters of its hash followed each key of an atlas in format 4
_UNKNOWN = "other"  # the code of a warning that was stored without one
# How the warnings began that acquisitions.json has in format 1.
_ACQUISITION_CODES = {
    "The first echo seems": "missing_first_echo",
    "The pulses are uncertain": "uncertain_pulses",
    "The refocusing": "reduced_angles",
}


def _from_1(record: _Json) -> None:
    """Format 1 knew only the plain model, and only the paths as they were typed."""
    settings = record["settings"] = PLAIN | record["settings"]
    # Its plain values stand for estimates, so that an upgrade refits no cohort.
    record["acquisition"] = {"estimated": list(PLAIN)}
    if "nominal_angle" in record["options"]:
        record["requested"] = {"nominal_angle": record["options"].pop("nominal_angle")}
    if isinstance(settings.get("prior"), dict):
        record["synonyms"] = {"prior": asdict(TissuePrior())}  # "brain"
        settings["prior"] = asdict(TissuePrior()) | settings["prior"]
    files = [Path(source) for source in record.get("sources", ())]
    if files and files[0].is_absolute():
        record["origin"] = path_key(files[0].parent, min(x.name for x in files))


def _from_2(record: _Json, path: Path) -> None:
    """Format 2 had no identity, and after denoising only the denoised SNR."""
    sources = record.get("sources", ())
    if any(source.startswith("DICOM ") for source in sources):
        record.pop("origin", None)  # It changed when a study joined the folder.
    where = "_".join([record.get("name", ""), *sources[:1]])
    found = entities_in_name(where.replace("/", "_").replace("\\", "_"))
    record |= {"participant_id": found.participant_id, "session_id": found.session_id}
    record["in_cohort"] = record.get("name") == path.absolute().parent.name
    if "labels" in record.get("given_maps", ()) and "inputs_sha256" in record:
        record["inputs_with_labels_sha256"] = record.pop("inputs_sha256")
    options = record["options"]
    if "summary" in record and (options.get("denoise") or options.get("gibbs")):
        summary = record["summary"]
        summary.update(median_denoised_snr=summary["median_snr"], median_snr=None)


def _correct_identity(record: _Json, path: Path) -> None:
    """Format 3 cut a label at its first sign, and took it from anywhere in a path."""
    if path.name != RECORD:  # In BIDS, the name has all entities.
        found = entities_in_name(path.name)
        record["participant_id"] = found.participant_id
        record["session_id"] = found.session_id
        return
    for source in record.get("sources", ())[:1]:
        found = entities_in_name("_".join(reversed(Path(source).parts)))
        for key in ("participant_id", "session_id"):
            whole = getattr(found, key) or ""
            if record.get(key) and whole.startswith(record[key]):
                record[key] = whole


def _from_3(record: _Json, path: Path) -> None:
    """Format 3 had no codes for its warnings, and hashed a found mask as an input."""
    _correct_identity(record, path)
    if record["options"].get("brain_mask"):
        record["brain_finder"] = 1
    if "flagged" in (summary := record.get("summary", {})):  # Few have two flags.
        corrected = summary["flags"].get("SIGNED_FREE_WATER", 0)
        summary["suspect"] = summary["flagged"] - corrected
    waiting = "requested", "synonyms", "inputs_sha256", "inputs_with_labels_sha256"
    record["older"] = {key: record.pop(key) for key in waiting if key in record}
    hashes = record.get("regions_from", {})
    if "atlas" in hashes:  # There was one at most, and the names were its own.
        mark = hashes["atlas"][:_ATLAS_MARK]
        for flag in {"atlas", "label_names"}.intersection(hashes):
            hashes[f"{flag} {mark}"] = hashes.pop(flag)
    texts = record.get("warnings", [])
    of_regions = [
        x for each in record.get("registrations", ()) for x in each["warnings"]
    ]
    of_fit = [text for text in texts if text not in of_regions]
    record["warnings"], record["n_fit_warnings"] = of_fit + of_regions, len(of_fit)
    record["warning_codes"] = [_UNKNOWN] * len(record["warnings"])


def _atlas_names(record: _Json, path: Path) -> list[str]:
    """Return the names that the rows have, or else that of the only atlas's file."""
    with contextlib.suppress(KeyError, ValueError, OSError):
        text = read_text(path.with_name(record["files"]["regions"]["name"]))
        rows = csv.DictReader(text.splitlines(), delimiter="\t")
        names = (from_cell(x["atlas"]) for x in rows if x["source"] == "atlas")
        if found := list(dict.fromkeys(names)):
            return found
    given = record.get("given_maps", {}).get("atlas", "given")
    return [] if given == "given" or ", " in given else [stem(Path(given))]


def _from_4(record: _Json, path: Path) -> None:
    """Format 4 had no version of its denoising, and knew an atlas by its hash alone."""
    hashes, denoiser = record.get("regions_from", {}), record["options"].get("denoise")
    has_lesions = hashes.get("lesions", NO_LESIONS) != NO_LESIONS
    if denoiser == "pooled" or (denoiser and has_lesions):
        record["denoising_version"] = 1
    marks = [key.split()[1] for key in hashes if key.startswith("atlas ")]
    if not marks:
        return
    names = _atlas_names(record, path)
    hashes["atlases"] = [
        {
            "name": names[i] if len(names) == len(marks) else None,
            "sha256": hashes.pop(f"atlas {mark}"),
            "label_names": hashes.pop(f"label_names {mark}", None),
        }
        for i, mark in enumerate(marks)
    ]


def migrate_record(stored: _Json, path: Path) -> _Json:
    """Return the content of the spanreg.json at `path` in today's format."""
    record, version = dict(stored), stored["format_version"]
    if version < 2:
        _from_1(record)
    if version < 3:
        _from_2(record, path)
    if version < 4:
        _from_3(record, path)
    if version < 5:
        _from_4(record, path)
    return record | {"format_version": FORMAT_VERSION}


def migrate_acquisitions(stored: _Json) -> list[_Json]:
    """Return the protocols of an acquisitions.json in today's format."""
    if stored["format_version"] >= 2:
        return stored["protocols"]

    def code(text: str) -> str:
        codes = (x for start, x in _ACQUISITION_CODES.items() if text.startswith(start))
        return next(codes, _UNKNOWN)

    return [
        x | {"warning_codes": list(map(code, x["acquisition"].get("warnings", ())))}
        for x in stored["protocols"]
    ]


def requested_settings(record: Record) -> dict[str, Any]:
    """Return the settings that repeat a run."""
    return {**record.settings, **record.older.get("requested", {})}


def stored_key(record: Record, key: str) -> str:
    """Return the key of a label image, which up to format 4 could be "labels" alone."""
    if key in record.files or "labels" not in record.files:
        return key
    sources = record.regions_from
    atlases = [ATLAS + file_label(x.name or "") for x in sources.atlases]
    is_first = key in atlases or (key == "tissues" and sources.template and not atlases)
    return "labels" if is_first and sources.labels is None else key


def todays_row(record: Record, row: dict[str, str]) -> dict[str, str]:
    """Return a row of regions.tsv with its source and atlas, which formats 1-3 lack."""
    source, atlases = row.get("source", "labels"), record.regions_from.atlases
    atlas = atlases[0].name if source == "atlas" and atlases else None
    return row | {"source": source, "atlas": row.get("atlas", atlas or "n/a")}


def covariates_in_table(path: Path) -> tuple[dict[str, dict[str, str]], _Json]:
    """Return each scan's covariates and their meanings, from a cohort's table.

    Up to format 4 nothing else held them. They followed the last of our own columns.
    """
    with contextlib.suppress(ValueError, OSError, KeyError, IndexError):
        rows = list(csv.DictReader(read_text(path).splitlines(), delimiter="\t"))
        titles = list(rows[0])
        last = "lesion_ml" if "lesion_ml" in titles else "settings"
        own = titles[titles.index(last) + 1 :]
        described = read_json(path.with_suffix(".json"))
        cells = {
            row["scan"]: {from_cell(x): from_cell(row[x]) or "" for x in own}
            for row in rows
        }
        return cells, {from_cell(x): described.get(x, {}) for x in own}
    return {}, {}


def is_older_index(path: Path) -> bool:
    """Say whether a page is an index of a release that kept no checksum of it."""
    return b"Myelin water cohort" in path.read_bytes()


class FitInputs(NamedTuple):
    """The values that a new run would fit, to compare with an older hash."""

    data: Array
    affine: Array
    mask: Array | None  # as given on the scan's grid
    sigma: Any
    angle: Any
    mask_key: str = ""  # the hashes of a mask on a structural image, and of that image
    labels: Array | None = None  # as given on the scan's grid
    label_names: Mapping[int, str] | None = None


def _stored_map(path: Path, record: Record, key: str) -> Array | None:
    with contextlib.suppress(KeyError, ValueError, OSError):
        file = path.with_name(record.files[key].name)
        return read_array(file, checked_header(file))
    return None


def has_same_inputs(path: Path, old: Record, inputs: FitInputs) -> bool:
    """Say whether the record at `path` has an older hash, and one of these inputs."""
    with_labels = "inputs_with_labels_sha256" in old.older
    stored = old.older.get(
        "inputs_with_labels_sha256" if with_labels else "inputs_sha256"
    )
    if stored is None:
        return False
    names, labels = (inputs.label_names, inputs.labels) if with_labels else ({}, None)
    text, mask = repr(names or {}), inputs.mask
    if inputs.mask_key:
        text, mask = inputs.mask_key, np.zeros(0)
    elif mask is None:  # That release found one, which today's may not find again.
        if "mask" in old.given_maps:
            return False
        mask = _stored_map(path, old, "fit_mask")
    maps = inputs.affine, mask, inputs.sigma, inputs.angle, labels
    return stored == values_hash(text, (*np.moveaxis(inputs.data, -1, 0), *maps))


def restate(
    path: Path, old: Record, new: Record, inputs: Callable[[], FitInputs]
) -> Record:
    """Return the record at `path` as today's release would have planned that run."""
    if not old.older:
        return old
    settings = requested_settings(old)
    for name, value in old.older.get("synonyms", {}).items():
        if same_value(value, new.settings[name]):
            settings[name] = value
    changes: dict[str, Any] = {"settings": settings}
    if has_same_inputs(path, old, inputs()):
        changes["inputs_sha256"] = new.inputs_sha256
        if "inputs_with_labels_sha256" in old.older:
            changes["regions_from"] = dataclasses.replace(
                old.regions_from,
                labels=new.regions_from.labels,
                label_names=new.regions_from.label_names,
            )
    return dataclasses.replace(old, **changes)


def with_inputs_of(old: Record, new: Record) -> Record:
    """Return a record with today's hash of its inputs, which were found the same."""
    older = {k: x for k, x in old.older.items() if not k.endswith("_sha256")}
    return dataclasses.replace(old, inputs_sha256=new.inputs_sha256, older=older)


class StoredPeaks:
    """Knows the scan of a fit without a `scan_id`: SNR times σ is its largest echo."""

    def __init__(self, path: Path, record: Record) -> None:
        self._shape: tuple[int, ...] | None = None
        steps = record.options
        self._echoes = slice(steps.drop_echoes, -steps.drop_late_echoes or None)
        if steps.denoises:
            return
        snr, sigma = (_stored_map(path, record, key) for key in ("snr", "sigma"))
        if snr is None or sigma is None or snr.shape != sigma.shape:
            return
        peaks = snr * sigma
        flat = np.flatnonzero(peaks > 0)
        self._where = np.unravel_index(flat[spread(flat.size, _SAMPLE)], peaks.shape)
        self._shape, self._peaks = peaks.shape, peaks[self._where]

    def are_of(self, data: Array) -> bool:
        """Say whether they are those of all echoes of a scan, shape (x, y, z, echo)."""
        if data.shape[:3] != self._shape or not self._peaks.size:
            return False
        peaks = data[self._where][:, self._echoes].max(axis=1, initial=0)
        return bool(np.allclose(peaks, self._peaks, rtol=1e-5, atol=0))
