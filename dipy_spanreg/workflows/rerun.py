"""Whether a scan's results are already there, and whether they may be replaced."""

import json
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ..io.catalogue import MAPS
from ..io.write.destination import Destination
from ..io.write.record import Record, estimated_settings
from ..reconst.settings import SETTINGS
from ..relaxometry.prior import TissuePrior
from .flags import STEPS


def _as_saved(values: dict[str, Any]) -> dict[str, Any]:
    return json.loads(json.dumps(values))


def _differences(old: Record, new: Record) -> list[str]:
    # An option that a release did not have was at its default.
    defaults = {name: x.default for name, x in (SETTINGS | STEPS).items()}
    before, now = (
        _as_saved(defaults | x["settings"] | x["options"]) for x in (old, new)
    )
    # What is yet to be estimated will come out as before. Release 0.1 estimated nothing
    # and its results stand, so that an upgrade refits no cohort.
    pending = set(estimated_settings(new))
    repeated = pending if old["format_version"] == 1 else set(estimated_settings(old))
    if old["format_version"] == 1 and now["prior"] == _as_saved(asdict(TissuePrior())):
        now["prior"] = before["prior"] or now["prior"]  # "brain" had other numbers.
    changed = [
        name
        for name, value in now.items()
        if (name not in repeated if name in pending else before[name] != value)
    ]
    if old.get("echo_times") != new["echo_times"]:
        changed.append("the echo times")
    if old.get("inputs_sha256") != new["inputs_sha256"]:
        changed.append("the scan or its maps")
    return changed


def is_same_fit(old: Record | None, new: Record) -> bool:
    """Say whether an earlier record is of the same inputs and settings."""
    return old is not None and not _differences(old, new)


def protect_inputs(place: Destination, names: Iterable[str], read: list[Path]) -> None:
    """Refuse to write over a file that this fit reads, even when forced."""
    old = (place.previous() or {}).get("files", {})
    replaced = {*names, *(file["name"] for file in old.values())}
    targets = {(place.layout.folder / name).resolve() for name in replaced}
    for path in read:
        if path.resolve() in targets:
            raise ValueError(
                f"The results would replace the input {path}. Change out_dir."
            )


def finished_record(place: Destination, names: list[str], new: Record) -> Record | None:
    """Return the record of a finished fit like this one, or None to go ahead.

    Results that differ from those asked for raise an error. A fit like this one that
    lacks a file is simply made again.
    """
    old, folder = place.previous(), place.layout.folder
    present, cause = place.in_the_way(names), "is not part of a finished fit"
    if old is not None:
        if changed := _differences(old, new):
            raise FileExistsError(
                f"{folder} has results that differ in {', '.join(changed)}. Add "
                "--force to replace them, or choose another --out_dir."
            )
        missing, altered = place.damage(old)
        own = {place.layout.name("record"), *(x["name"] for x in old["files"].values())}
        later = [
            key for key, kind in MAPS.items() if kind.since > old["format_version"]
        ]
        excused = {*map(place.layout.name, later), *map(place.layout.sidecar, later)}
        if not missing and not altered and own >= set(names) - excused:
            return old
        present = altered or [name for name in present if name not in own]
        cause = "has changed since it was written" if altered else cause
    if present:
        raise FileExistsError(
            f"{folder / present[0]} exists, and {cause}. Add --force to replace it, or "
            "choose another --out_dir."
        )
    return None
