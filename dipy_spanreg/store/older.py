"""Migrations from older formats. No other module knows about those formats.

A record is migrated as it is read, and its file is not changed. Its field `older` keeps
what the current fields cannot hold: under "requested", the settings that the user gave
but that the model of that release did not have.
"""

import contextlib
import dataclasses
from collections.abc import Collection
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..io.catalogue import ATLAS, file_label
from ..io.entities import entities_in_name
from ..io.identity import path_key
from ..io.read.formats import stem
from ..io.text import read_json
from ..io.write.tables import as_cell, read_table
from ..preprocess.acquisition import PLAIN
from ..relaxometry.prior import TissuePrior
from .record import RECORD, Record
from .sources import NO_LESIONS

if TYPE_CHECKING:
    import pandas as pd

_Json = dict[str, Any]
_HASH_PREFIX = 16  # characters of an atlas's hash that format 4 put in its key
_UNKNOWN = "other"  # the code of a warning that was stored without one
# Format 1 of acquisitions.json had no codes, so they follow from how each text begins.
_ACQUISITION_CODES = {
    "The first echo seems": "missing_first_echo",
    "The pulses are uncertain": "uncertain_pulses",
    "The refocusing": "reduced_angles",
}


def _from_1(record: _Json) -> None:
    """Format 1 knew only the plain model, and only the paths as they were typed."""
    settings = record["settings"] = PLAIN | record["settings"]
    # Its defaults count as estimated, so that an upgrade does not refit a cohort.
    record["acquisition"] = {"estimated": list(PLAIN)}
    if "nominal_angle" in record["options"]:
        record["requested"] = {"nominal_angle": record["options"].pop("nominal_angle")}
    if isinstance(settings.get("prior"), dict):
        settings["prior"] = asdict(TissuePrior()) | settings["prior"]
    files = [Path(source) for source in record.get("sources", ())]
    if files and files[0].is_absolute():
        record["origin"] = path_key(files[0].parent, min(x.name for x in files))


def _from_2(record: _Json, path: Path) -> None:
    """Format 2 had no identity, and after denoising only the denoised SNR."""
    record["settings"] = {"signed_free_water": False} | record["settings"]
    sources = record.get("sources", ())
    if any(source.startswith("DICOM ") for source in sources):
        record.pop("origin", None)  # It changed when a study joined the folder.
    where = "_".join([record.get("name", ""), *sources[:1]])
    found = entities_in_name(where.replace("/", "_").replace("\\", "_"))
    record |= {"participant_id": found.participant_id, "session_id": found.session_id}
    record["in_cohort"] = record.get("name") == path.absolute().parent.name
    options = record["options"]
    if "summary" in record and (options.get("denoise") or options.get("gibbs")):
        summary = record["summary"]
        summary.update(median_denoised_snr=summary["median_snr"], median_snr=None)


def _correct_identity(record: _Json, path: Path) -> None:
    """Format 3 cut an ID at punctuation, and took it from anywhere in a path."""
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
    record.pop("inputs_sha256", None)
    if "requested" in record:
        record["older"] = {"requested": record.pop("requested")}
    hashes = record.get("regions_from", {})
    if "atlas" in hashes:  # There was one at most, and the names were its own.
        prefix = hashes["atlas"][:_HASH_PREFIX]
        for flag in {"atlas", "label_names"}.intersection(hashes):
            hashes[f"{flag} {prefix}"] = hashes.pop(flag)
    texts = record.get("warnings", [])
    region_warnings = [
        x for each in record.get("registrations", ()) for x in each["warnings"]
    ]
    fit_warnings = [text for text in texts if text not in region_warnings]
    record["warnings"], record["n_fit_warnings"] = (
        fit_warnings + region_warnings,
        len(fit_warnings),
    )
    record["warning_codes"] = [_UNKNOWN] * len(record["warnings"])


def _atlas_names(record: _Json, path: Path) -> list[str]:
    """Return the atlases' names from regions.tsv, or else from the only file."""
    with contextlib.suppress(KeyError, ValueError, OSError):
        table = read_table(path.with_name(record["files"]["regions"]["name"]))
        if found := table["atlas"][table["source"] == "atlas"].unique().tolist():
            return found
    given = record.get("given_maps", {}).get("atlas", "given")
    return [] if given == "given" or ", " in given else [stem(Path(given))]


def _from_4(record: _Json, path: Path) -> None:
    """Format 4 had no version of its denoising, and knew an atlas by its hash alone."""
    hashes, denoiser = record.get("regions_from", {}), record["options"].get("denoise")
    has_lesions = hashes.get("lesions", NO_LESIONS) != NO_LESIONS
    if denoiser == "pooled" or (denoiser and has_lesions):
        record["denoising_version"] = 1
    prefixes = [key.split()[1] for key in hashes if key.startswith("atlas ")]
    if not prefixes:
        return
    names = _atlas_names(record, path)
    hashes["atlases"] = [
        {
            "name": names[i] if len(names) == len(prefixes) else None,
            "sha256": hashes.pop(f"atlas {prefix}"),
            "label_names": hashes.pop(f"label_names {prefix}", None),
        }
        for i, prefix in enumerate(prefixes)
    ]


def _from_5(record: _Json, version: int) -> None:
    """Format 5 stored the versions of two stages. The others follow from the format."""
    record["method"] = {
        "mask": record.pop("brain_finder", 2),
        "acquisition": min(version, 3),
        "denoising": record.pop("denoising_version", 2),
        "fit": (1, 2, 2, 3, 3)[version - 1],
        "regions": (1, 1, 1, 2, 3)[version - 1],
    }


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
    if version < 6:
        _from_5(record, version)
    options = {name: x for name, x in record["options"].items() if x is not None}
    return record | {"options": options}


def migrate_acquisitions(stored: _Json) -> list[_Json]:
    """Return the protocols of an acquisitions.json in today's format."""
    if stored["format_version"] >= 3:
        return stored["protocols"]
    protocols = [x | {"method": 3} for x in stored["protocols"]]
    if stored["format_version"] == 2:
        return protocols

    def code(text: str) -> str:
        codes = (x for start, x in _ACQUISITION_CODES.items() if text.startswith(start))
        return next(codes, _UNKNOWN)

    return [
        x | {"warning_codes": list(map(code, x["acquisition"].get("warnings", ())))}
        for x in protocols
    ]


def requested_settings(record: Record) -> dict[str, Any]:
    """Return the settings that repeat a run."""
    return {**record.settings, **record.older.get("requested", {})}


def stored_key(record: Record, key: str) -> str:
    """Return the key of a label image. Up to format 4, it could be just "labels"."""
    if key in record.files or "labels" not in record.files:
        return key
    sources = record.regions_from
    atlases = [ATLAS + file_label(x.name or "") for x in sources.atlases]
    is_first = key in atlases or (key == "tissues" and sources.template and not atlases)
    return "labels" if is_first and sources.labels is None else key


def migrate_regions(record: Record, table: "pd.DataFrame") -> "pd.DataFrame":
    """Add the columns "source" and "atlas", which formats 1 to 3 may lack."""
    if "source" not in table:
        table = table.assign(source="labels")
    if "atlas" not in table:
        name = next((x.name for x in record.regions_from.atlases), None)
        table = table.assign(atlas=table["source"].map({"atlas": name}))
    return table


def covariates_in_table(path: Path) -> tuple[dict[str, dict[str, str]], _Json]:
    """Return each scan's covariates and their meanings, from a cohort's table.

    Up to format 4 nothing else held them. They followed the last of our own columns.
    """
    with contextlib.suppress(ValueError, OSError, KeyError, IndexError):
        table = read_table(path).drop_duplicates("scan").set_index("scan")
        last = "lesion_ml" if "lesion_ml" in table else "settings"
        own = table.loc[:, last:].iloc[:, 1:].fillna("")
        described = read_json(path.with_suffix(".json"))
        return own.to_dict("index"), {x: described.get(as_cell(x), {}) for x in own}
    return {}, {}


def is_older_index(path: Path) -> bool:
    """Say whether a page is an index from before we stored its checksum."""
    return b"Myelin water cohort" in path.read_bytes()


def is_too_old_to_rerun(record: Record) -> bool:
    """Say whether a record is of format 1 to 3, which hashed other inputs."""
    return record.is_of_scan and record.inputs_sha256 is None


def with_todays_defaults(old: Record, new: Record, given: Collection[str]) -> Record:
    """Return an old record with the current default of a changed setting."""
    name = "signed_free_water"  # It was off by default up to version 3 of the fit.
    if old.method["fit"] > 3 or name in given or old.settings.get(name):
        return old
    return dataclasses.replace(old, settings={**old.settings, name: new.settings[name]})
