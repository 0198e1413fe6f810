"""The scans of an output folder that make up its study, and their participants."""

import contextlib
import logging
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import NamedTuple

from .._notices import Notice
from .._warning_codes import STOPS
from ..io.entities import Entities
from ..io.text import read_text
from ..stats.comparable import failed_checks
from ..store.bids import linked_dataset
from ..store.raw_scans import is_file_there, is_in_dataset, was_fitted_from
from ..store.roster import Covariates, Roster, read_roster
from ..store.saved import SavedScan
from ..store.search import Found, find_scans, stop_notes, whole_scans
from .covariates import Tables
from .exclusions import EXCLUDED, excluded_scans

logger = logging.getLogger(__name__)


class Members(NamedTuple):
    """The scans of a study, each by its name."""

    scans: dict[str, SavedScan]  # the scans that are analysed
    excluded: dict[str, str]  # by the user, with the reason
    left_out: dict[str, str]  # stopped or incomplete, with the reason
    gone: list[str]  # analysed, although their raw files were deleted
    dataset: Path | None  # the BIDS dataset that they were fitted from, if it is there
    people: dict[str, Entities]  # the participant and session of each of these
    covariates: Covariates
    roster: Roster  # to be stored
    lacking: dict[Path, list[str]]  # the scans that each table has no row for
    unreadable: Exception | None  # the error in reading the covariates, if any

    def saved(self, scan: str) -> SavedScan:
        """Return a scan's results, or say why the study has none."""
        if scan in self.scans:
            return self.scans[scan]
        if scan in (reasons := self.excluded | self.left_out):
            raise ValueError(f"{scan} is left out of the study: {reasons[scan]}")
        raise ValueError(
            f"The study has no scan {scan!r}. Take a name from study.scans, such as "
            f"{next(iter(self.scans), 'sub-01')!r}."
        )


def gone_warnings(names: Collection[str]) -> list[Notice]:
    """Warn of scans that are analysed although their raw files are gone."""
    text = (
        f"The files of {', '.join(names)} are gone, but their results still count. If "
        "they have left the study, name them in excluded.tsv."
    )
    return [Notice("scan_file_gone", text)] if names else []


def _finished(folder: Path) -> Found:
    """Return the scans with usable results, and why each other one is left out."""
    found = find_scans(folder)
    of_scans = [x for x in found.scans if x.record.is_of_scan]
    alone = [x for x in found.scans if x.path.parent == folder]  # as by `save_fit`
    scans, left_out = whole_scans(found._replace(scans=of_scans or alone))
    if any(not x.record.earlier_stages for x in scans):
        for name, _, record in scans:  # Old results of a study that is being refitted.
            if codes := STOPS.intersection(failed_checks(record)):
                left_out[name] = (
                    f"It fails the check {min(codes)}. Fit it with --force."
                )
    scans = [x for x in scans if x.name not in left_out]
    stopped = {name: read_text(x).strip() for name, x in stop_notes(folder).items()}
    return Found(scans, stopped | left_out)


def _dataset_covariates(
    root: Path, read: Covariates, stored: Roster, scans: list[SavedScan]
) -> Covariates | None:
    """Return a dataset's covariates, or None if its scans are not ours.

    Only the scans whose covariates it would change are checked. A scan of another
    dataset, or one whose voxels have changed, keeps its stored covariates.
    """
    before = stored.covariates.cells
    changed = [x for x in scans if read.cells.get(x.name, {}) != before.get(x.name, {})]
    is_ours = {x.name: is_in_dataset(x, root) for x in changed}
    is_new = changed or read.meanings != stored.covariates.meanings
    if scans and is_new and not any(is_ours.values()):
        unchanged = (is_in_dataset(x, root) for x in scans if x.name not in is_ours)
        has_others = False in is_ours.values()
        is_original_path = not has_others and any(
            was_fitted_from(x, root) for x in changed or scans
        )
        if not (is_original_path or any(unchanged)):
            return None
    kept = {k: before.get(k, {}) for k, x in is_ours.items() if x is False}
    return read._replace(cells=read.cells | kept)


def _gone(
    scans: Collection[SavedScan], root: Path | None, planned: Collection[str]
) -> list[str]:
    """Return the scans whose files were deleted. If all are gone, assume a move."""
    is_there = {x.name: x.name in planned or is_file_there(x, root) for x in scans}
    return [k for k, x in is_there.items() if x is False] * any(is_there.values())


def has_earlier_method(folder: Path) -> bool:
    """Say whether a study has results of an earlier method that are not excluded."""
    earlier = [x for x in _finished(folder).scans if x.record.earlier_stages]
    if earlier and (folder / EXCLUDED).exists():
        with contextlib.suppress(ValueError):  # It may name a scan that is yet to come.
            return any(
                x.record.earlier_stages for x in find_members(folder).scans.values()
            )
    return bool(earlier)


def find_members(
    folder: Path,
    dataset: Path | None = None,
    planned: Mapping[str, Entities] | None = None,
) -> Members:
    """Find a folder's scans. A run adds its `dataset`, and the scans that it knows."""
    finished, stored = _finished(folder), read_roster(folder)
    known = dict.fromkeys(finished.left_out, Entities()) | stored.people
    known |= planned or {}
    for name, _, record in finished.scans:
        known[name] = Entities(record.participant_id, record.session_id)

    tables, unreadable = Tables(known), None
    of_dataset, covariates = stored.covariates, Covariates({}, {})
    fitted = {x.name: known[x.name] for x in finished.scans}
    root = dataset or linked_dataset(folder, fitted.values())
    try:
        read = root and _dataset_covariates(
            root, tables.of_dataset(root), stored, finished.scans
        )
        if read:
            of_dataset = read
        elif root or (of_dataset.meanings and not planned):
            cause = f" ({root} has other scans)" if root else ""
            text = (
                f"The BIDS dataset of {folder} was not found{cause}, so its covariates "
                "are those of the last run. If they have changed, run the group level "
                "with the dataset's new path."
            )
            logger.warning("%s", Notice("dataset_not_found", text))
            root, tables = None, Tables(known)
        covariates = tables.with_own(folder, of_dataset)
    except (ValueError, OSError) as error:
        unreadable = error

    excluded = excluded_scans(folder, tables.people)
    scans = {x.name: x for x in finished.scans if x.name not in excluded}
    listed = {*fitted, *excluded, *finished.left_out}
    kept = {k: x for k, x in known.items() if k in listed or x.session_id}
    lacking = {k: [x for x in own if x in scans] for k, own in tables.lacking.items()}
    return Members(
        scans=scans,
        excluded=excluded,
        left_out={k: x for k, x in finished.left_out.items() if k not in excluded},
        gone=_gone(scans.values(), root, planned or ()),
        dataset=root,
        people=tables.people,
        covariates=covariates,
        roster=Roster(kept, of_dataset),
        lacking={path: names for path, names in lacking.items() if names},
        unreadable=unreadable,
    )
