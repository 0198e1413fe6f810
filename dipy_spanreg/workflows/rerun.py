"""Whether a scan's results are already there, and whether they may be replaced."""

import enum
import logging
from collections.abc import Iterable
from pathlib import Path

from .._version import __version__
from ..io.record import Record, estimated_settings, release_of
from ..io.reopen.record import changed_files, missing_files
from ..io.write.destination import Destination
from ..io.write.layout import Layout
from ..reconst.settings import SETTINGS
from ..stats.comparable import same_value
from .flags import STEPS
from .inputs import ScanInputs, is_fit_of
from .job import Job
from .regions import is_document

logger = logging.getLogger(__name__)
_FORCE = "Add --force to replace them, or choose another --out_dir."


class Work(enum.Enum):
    """What a scan still needs."""

    FIT = "fitted"
    REGIONS = "updated"  # and the report; the maps are reused
    NONE = "skipped"


def differences(old: Record, new: Record, inputs: ScanInputs) -> list[str]:
    """Return what differs between a finished fit and the one that is asked for."""
    # An option that a release did not have was at its default.
    defaults = {name: x.default for name, x in (SETTINGS | STEPS).items()}
    before, now = (
        defaults | x["settings"] | x["options"] | x.get("requested", {})
        for x in (old, new)
    )

    def is_same(name: str) -> bool:
        if name in estimated_settings(new):  # It will come out as it did before.
            return name in estimated_settings(old)
        values = before[name], old.get("synonyms", {}).get(name, before[name])
        return any(same_value(value, now[name]) for value in values)

    changed = [name for name in now if not is_same(name)]
    if not same_value(old.get("echo_times"), new["echo_times"]):
        changed.append("the echo times")
    if not is_fit_of(old, inputs):
        changed.append("the scan or its maps")
    return changed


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


def protect_other_scans(job: Job, old: Record | None, new: Record) -> None:
    """Refuse a cohort's folder that another run has just filled, even when forced."""
    if job.is_new and old and old.get("scan_id") != new["scan_id"]:
        raise FileExistsError(
            f"Another run has just put another scan into {job.layout.folder}. Run "
            "this command again, and this scan gets a folder of its own."
        )


def _refusal(layout: Layout, old: Record, new: Record, changed: list[str]) -> str:
    folder = layout.folder
    if old.get("scan_id", new["scan_id"]) == new["scan_id"]:
        return f"{folder} has results that differ in {', '.join(changed)}. {_FORCE}"
    if layout.entities:
        return (
            f"{folder} has results that differ in the scan or its maps: they are of "
            f"another scan than the dataset's {layout.entities}. {_FORCE}"
        )
    if old.get("origin") != new["origin"]:
        return (
            f"{folder} has the results of another scan: they differ in the scan or its "
            "maps. Choose another --out_dir, or name both scans in one run."
        )
    return (
        f"{folder} has results that differ in the scan or its maps: the scan's files "
        "have changed since. If they are another scan, rename them. If they are the "
        "same one, add --force to replace its results."
    )


def _region_changes(old: Record, new: Record) -> tuple[list[str], list[str]]:
    """Return the flags of regions that are new, and those that would replace some."""
    before, now = old.get("regions_from", {}), new["regions_from"]
    if "inputs_with_labels_sha256" in old:  # That has matched, so they are the same.
        before = {key: now[key] for key in ("labels", "label_names") if key in now}
    added = [key for key in now if key not in before]
    # Regions that are only left out stay, unless the table is made anew.
    lost = [key for key, x in before.items() if now.get(key, None if added else x) != x]
    return added, lost


def _check_free(place: Destination, names: Iterable[str], own: set[str]) -> None:
    if present := [name for name in place.in_the_way(names) if name not in own]:
        raise FileExistsError(
            f"{place.layout.folder / present[0]} exists, and is not part of a finished "
            "fit. Add --force to replace it, or choose another --out_dir."
        )


def _check_nothing_replaced(folder: Path, lost: list[str], altered: list[str]) -> None:
    """Refuse to replace regions of other flags, or files that were edited."""
    if lost:
        raise FileExistsError(
            f"{folder} has results that differ in the scan or its maps: their regions "
            f"came from another --{lost[0]}. Give that flag as before, or add --force "
            "to replace the regions."
        )
    if altered:
        raise FileExistsError(
            f"{folder / altered[0]} exists, and has changed since it was written. Add "
            "--force to replace it, or choose another --out_dir."
        )


def _check_regions_given(
    folder: Path, old: Record, new: Record, absent: list[str]
) -> None:
    """Refuse to make `absent` files without the regions that the others have."""
    if absent and not old.get("regions_from", {}).keys() <= new["regions_from"].keys():
        raise FileExistsError(
            f"{folder} lacks {min(absent)}. To make it, give the flags of its regions "
            "as before, or add --force."
        )


def work_needed(
    place: Destination,
    names: dict[str, str],
    new: Record,
    inputs: ScanInputs,
    force: bool,
) -> Work:
    """Say what a scan needs. Results that would be replaced unasked raise an error.

    `names` are the files that are asked for. A fit of this release that only lacks a
    map is made again, since its maps come out the same.
    """
    old = place.previous()
    folder, path = place.layout.folder, place.layout.path("record")
    if old is None:
        if not force:
            _check_free(place, names.values(), set())
        return Work.FIT
    changed, (added, lost) = differences(old, new, inputs), _region_changes(old, new)
    missing, altered = missing_files(path, old), changed_files(path, old, old["files"])
    own = {path.name, *(x["name"] for x in old["files"].values())}
    lacking = {key: x for key, x in names.items() if x not in own or x in missing}
    documents = {x["name"] for key, x in old["files"].items() if is_document(key)}
    is_ours = release_of(old) == __version__
    has_maps = documents.issuperset([*missing, *altered]) and (
        not is_ours or all(map(is_document, lacking))
    )
    if force:
        reusable = is_ours and has_maps and not changed
        return (
            Work.REGIONS
            if reusable and new["regions_from"] and (added or lost)
            else Work.FIT
        )
    if changed:
        raise FileExistsError(_refusal(place.layout, old, new, changed))
    _check_nothing_replaced(folder, lost, altered)
    _check_free(place, names.values(), own)
    if added and has_maps:
        return Work.REGIONS
    if not is_ours:
        _check_older(place, old, missing, sorted(lacking.values()))
        return Work.NONE
    _check_regions_given(folder, old, new, [*lacking.values(), *missing])
    # A template without tissue maps gives fewer files than were asked for.
    wanted = missing or [
        key for key in lacking if key == "report" or not is_document(key)
    ]
    return (Work.REGIONS if has_maps else Work.FIT) if wanted else Work.NONE


def _check_older(
    place: Destination, old: Record, missing: list[str], never_made: list[str]
) -> None:
    """Say what another release's results lack. A new fit could give other numbers."""
    folder, release = place.layout.folder, release_of(old)
    if lost := [name for name in missing if name != place.layout.name("report")]:
        raise FileExistsError(
            f"{folder} has results of release {release}, but {lost[0]} is gone. "
            + _FORCE
        )
    lacking = [x for x in never_made if not x.endswith(".json")]
    logger.warning(
        "An older release (%s) made the results in %s%s. The manual's page on "
        "upgrading says which numbers differ. Add --force to fit the scan again.",
        release,
        folder,
        f", without {', '.join(lacking)}" if lacking else "",
    )
