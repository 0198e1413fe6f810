"""What a rerun must do for a scan, decided from its stored and its planned record."""

import enum
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from ..reconst.settings import SETTINGS
from .layout import follows_from_maps
from .record import Record, State, same_value
from .sources import changes_between
from .steps import STEPS

_FORCE = "Add --force to replace them, or choose another --out_dir."
_INPUTS = "the scan or its maps"
_IMPROVEMENTS = {  # what the current method of each stage improves
    "mask": "a summary of the brain alone",
    "acquisition": "pulses and coils that are adopted only on clear evidence",
    "denoising": "denoising that follows the scan's own noise",
    "fit": "a fit that corrects ringing and motion, and stops if it would be wrong",
    "regions": "means without clipped voxels",
}


class Work(enum.Enum):
    """What a run does to a scan."""

    FIT = enum.auto()
    REGIONS = enum.auto()  # and the report; the maps are reused
    NONE = enum.auto()


class Obstacle(enum.Enum):
    """Why stored results may not be replaced without --force, as a message."""

    OTHER_FIT = "{folder} has results that differ in {names}. " + _FORCE
    OTHER_SCAN = (
        f"{{folder}} has the results of another scan: they differ in {_INPUTS}. Choose "
        "another --out_dir, or name both scans in one run."
    )
    OTHER_SCAN_IN_DATASET = (
        f"{{folder}} has results that differ in {_INPUTS}: they are of another scan "
        "than the dataset's {names}. " + _FORCE
    )
    FILES_CHANGED = (
        f"{{folder}} has results that differ in {_INPUTS}: the scan's files have "
        "changed since. If they are another scan, rename them. If they are the same "
        "one, add --force to replace its results."
    )
    OTHER_REGIONS = (
        f"{{folder}} has results that differ in {_INPUTS}: their regions came from "
        "another --{names}, or its file has changed. Give it as before, or add --force "
        "to replace the regions."
    )
    EDITED = (
        "In {folder}, {names} exists, and has changed since it was written. Add "
        "--force to replace it, or choose another --out_dir."
    )
    REGIONS_NOT_GIVEN = (
        "{folder} lacks {names}. To make it, give the flags of its regions as before, "
        "or add --force."
    )
    EARLIER_METHOD = (
        "{folder} has results of an earlier method, so {names} cannot be added to "
        "them. Repeat the whole study's command with --force, which fits every scan "
        "again, or choose another --out_dir."
    )


class RefusalError(FileExistsError):
    """Stored results would be overwritten, so nothing was changed."""


class Refusal(NamedTuple):
    """An obstacle, and the settings, flags or files that it is about."""

    obstacle: Obstacle
    names: tuple[str, ...] = ()

    def error(self, folder: Path | str) -> RefusalError:
        """Return the error for the results in a folder."""
        text = self.obstacle.value.format(folder=folder, names=", ".join(self.names))
        return RefusalError(text)


def gain_of_refit(records: Iterable[Record]) -> str:
    """Return a sentence on what --force would gain for results of an earlier method."""
    stages = {stage for record in records for stage in record.earlier_stages}
    gains = "; ".join(text for stage, text in _IMPROVEMENTS.items() if stage in stages)
    return f"Repeat the command with --force to fit again, and gain: {gains}."


def differences(old: Record, new: Record) -> list[str]:
    """Return what differs between a finished fit and the one that is asked for."""
    changed = []
    for name, setting in SETTINGS.items():
        if name in new.acquisition.estimated:  # It will come out as it did before.
            is_same = name in old.acquisition.estimated
        else:  # A setting that a release did not have was at its default.
            before = old.settings.get(name, setting.default)
            is_same = same_value(before, new.settings[name])
        if not is_same:
            changed.append(name)
    for name in STEPS:
        if not same_value(getattr(old.options, name), getattr(new.options, name)):
            changed.append(name)
    if not same_value(old.echo_times, new.echo_times):
        changed.append("the echo times")
    if old.inputs_sha256 != new.inputs_sha256:
        changed.append(_INPUTS)
    if new.options.denoise and not old.regions_from.same_lesions(new.regions_from):
        changed.append("the lesions, which the denoiser keeps apart")
    return changed


def is_same_fit(old: Record, new: Record) -> bool:
    """Say whether a new fit gives the maps of the old one."""
    return old.method == new.method and not differences(old, new)


def _other_fit(old: Record, new: Record, changed: list[str]) -> Refusal:
    if old.scan_id in (None, new.scan_id):
        return Refusal(Obstacle.OTHER_FIT, tuple(changed))
    if new.is_bids:
        return Refusal(Obstacle.OTHER_SCAN_IN_DATASET, (new.name,))
    if old.origin != new.origin and not new.in_cohort:
        return Refusal(Obstacle.OTHER_SCAN)
    return Refusal(Obstacle.FILES_CHANGED)


def lacking_files(old: Record, new: Record) -> dict[str, str]:
    """Return the name of each file that is asked for and not there, by its key."""
    there = {x.name for x in old.files.values() if x.state is not State.MISSING}
    return {key: x.name for key, x in new.files.items() if x.name not in there}


def _has_its_maps(old: Record, new: Record) -> bool:
    """Say whether all files are intact that only a new fit could make."""
    damaged = [key for key, x in old.files.items() if x.state is not State.INTACT]
    return all(map(follows_from_maps, [*damaged, *lacking_files(old, new)]))


def _forced_work(old: Record, new: Record) -> Work:
    """Fit again, unless other regions are all that is asked for."""
    regions = changes_between(old.regions_from, new.regions_from)
    is_reusable = is_same_fit(old, new) and _has_its_maps(old, new)
    if is_reusable and (regions.added or regions.replaced):
        return Work.REGIONS
    return Work.FIT


def _earlier_work(old: Record, added: list[str]) -> Work | Refusal:
    """Leave an earlier method's results as they are, or refuse to add to them."""
    lost = [
        x.name
        for k, x in old.files.items()
        if k != "report" and x.state is State.MISSING
    ]
    names = (*(f"--{flag}" for flag in added), *lost)
    return Refusal(Obstacle.EARLIER_METHOD, names[:1]) if names else Work.NONE


def _completing_work(old: Record, new: Record) -> Work | Refusal:
    """Return the work that makes missing and newly requested files."""
    # Some files of regions can never be made, such as the tissues of an animal's
    # template. So these count only if the stored record lists them.
    wanted = [
        name
        for key, name in lacking_files(old, new).items()
        if key == "report" or not follows_from_maps(key)
    ]
    absent = [*wanted, *old.file_names(State.MISSING)]
    if not absent:
        return Work.NONE
    if changes_between(old.regions_from, new.regions_from).left_out:
        return Refusal(Obstacle.REGIONS_NOT_GIVEN, (min(absent),))
    # A new fit gives the same values for the maps that are still there.
    return Work.REGIONS if _has_its_maps(old, new) else Work.FIT


def work_needed(old: Record | None, new: Record, force: bool) -> Work | Refusal:
    """Say what a scan needs, or why its stored results cannot be replaced.

    `old` has the state of its files, and `new` lists the files that are asked for.
    """
    if old is None:
        return Work.FIT
    if force:
        return _forced_work(old, new)
    if changed := differences(old, new):
        return _other_fit(old, new, changed)
    regions = changes_between(old.regions_from, new.regions_from)
    # Regions that this run omits are kept, unless added ones rewrite the table.
    lost = regions.replaced + (regions.left_out if regions.added else [])
    if lost:
        return Refusal(Obstacle.OTHER_REGIONS, (lost[0],))
    if edited := old.file_names(State.EDITED):
        return Refusal(Obstacle.EDITED, (edited[0],))
    if old.method != new.method:
        return _earlier_work(old, regions.added)
    # The study reads this code from the record when it compares a person's visits.
    is_accepted = "lesions_dropped" in set(new.accepted) - set(old.accepted)
    is_wanted = regions.added or (is_accepted and not regions.left_out)
    if is_wanted and _has_its_maps(old, new):
        return Work.REGIONS
    return _completing_work(old, new)
