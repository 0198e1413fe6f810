"""Which scans of an output folder make up its study, and who each one is."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from ..io.entities import Entities
from ..store.bids import linked_dataset
from ..store.roster import Covariates, Roster, read_roster
from ..store.saved import SavedScan
from ..store.search import Found, find_scans, whole_scans
from .covariates import Tables
from .exclusions import excluded_scans

logger = logging.getLogger(__name__)


class Members(NamedTuple):
    """The scans of a study, each by its name."""

    scans: dict[str, SavedScan]  # those that count
    excluded: dict[str, str]  # by the user, with the reason
    left_out: dict[str, str]  # because their results are not whole, with the reason
    people: dict[str, Entities]  # of all of these
    covariates: Covariates
    roster: Roster  # to be stored
    lacking: dict[Path, list[str]]  # the scans that each table has no row for
    unreadable: Exception | None  # why the covariates are lacking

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


def _finished(folder: Path) -> Found:
    found = find_scans(folder)
    of_scans = [x for x in found.scans if x.record.is_of_scan]
    alone = [x for x in found.scans if x.path.parent == folder]  # as by `save_fit`
    return whole_scans(found._replace(scans=of_scans or alone))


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
    try:
        if root := dataset or linked_dataset(folder, fitted.values()):
            of_dataset = tables.of_dataset(root)
        elif of_dataset.meanings and not planned:
            logger.warning(
                "The BIDS dataset of %s was not found, so its covariates are those of "
                "the last run. If they have changed, run the group level with the "
                "dataset's new path.",
                folder,
            )
        covariates = tables.with_own(folder, of_dataset)
    except (ValueError, OSError) as error:
        unreadable = error

    excluded = excluded_scans(folder, tables.people)
    scans = {x.name: x for x in finished.scans if x.name not in excluded}
    kept = {k: x for k, x in known.items() if k in fitted or k in excluded}
    lacking = {k: [x for x in own if x in scans] for k, own in tables.lacking.items()}
    return Members(
        scans=scans,
        excluded=excluded,
        left_out={k: x for k, x in finished.left_out.items() if k not in excluded},
        people=tables.people,
        covariates=covariates,
        roster=Roster(kept, of_dataset),
        lacking={path: names for path, names in lacking.items() if names},
        unreadable=unreadable,
    )
