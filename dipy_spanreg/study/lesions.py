"""The lesions of all scans of a study, followed between each person's visits."""

import logging
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._notices import Notice
from .._threads import one_blas_thread
from ..io.geometry import affine_in_mm, has_geometry
from ..stats.columns import LESION_COLUMNS, SCAN_COLUMNS, TRACK_COLUMNS
from ..store.saved import SavedScan
from ..store.visits import Move
from .frames import typed_frame
from .tracks import Visit, follow_lesions
from .visits import visits_by_person

logger = logging.getLogger(__name__)
COLUMNS = {"scan": SCAN_COLUMNS["scan"]} | LESION_COLUMNS | TRACK_COLUMNS


class Followed(NamedTuple):
    """The table of a study's lesions, and how it came about."""

    table: pd.DataFrame
    moves: dict[str, Move]  # that were used
    unlinked: list[str]  # scans that match no earlier visit of their person
    warnings: list[Notice]


def _contrast(scan: SavedScan) -> Any:
    from ..align.visits import contrast_of_maps
    from ..align.volumes import Volume

    (ie_t2, header), (fwf, _), (s0, _) = map(scan.read_map, ("ie_t2", "fwf", "s0"))
    affine = affine_in_mm(header.get_best_affine(), header)
    if not has_geometry(affine, header):
        return None
    return Volume(contrast_of_maps(ie_t2, fwf, s0 > 0), affine)


class _Mover:
    """Registers a scan to another, unless that was stored."""

    def __init__(self, stored: Mapping[str, Move]) -> None:
        self._stored, self.used = stored, dict[str, Move]()

    def between(self, scan: SavedScan, first: SavedScan) -> Move:
        key = "-".join(x.record.files["mwf"].sha256[:16] for x in (scan, first))
        self.used[key] = self._stored.get(key) or self._found(scan, first)
        return self.used[key]

    def _found(self, scan: SavedScan, first: SavedScan) -> Move:
        from ..align.visits import register_visits

        logger.info("Registering %s to %s.", scan.name, first.name)
        brains = _contrast(scan), _contrast(first)
        if any(brain is None for brain in brains):
            return Move(np.eye(4), 0.0)
        with one_blas_thread():
            return Move(*register_visits(*brains))


def _own_rows(scan: SavedScan) -> list[dict[str, Any]]:
    """Return a scan's lesions. Every column of theirs is a number."""
    return [
        {"scan": scan.name}
        | {k: np.nan if x == "n/a" else float(x) for k, x in row.items()}
        for row in scan.read_rows("lesion_table")
    ]


def _linked(visits: list[Visit], mover: _Mover) -> list[list[Visit]]:
    """Group one person's visits: each joins the first group that it matches."""
    groups = [visits[:1]]
    for visit in visits[1:]:
        from ..align.visits import SAME_PERSON

        for group in groups:
            move = mover.between(visit.scan, group[0].scan)
            if move.score >= SAME_PERSON:
                group.append(visit._replace(move=move.affine))
                break
        else:
            groups.append([visit])
    return groups


def _mismatch(scan: str, first: str) -> Notice:
    return Notice(
        "visits_do_not_match",
        f"{scan} does not match {first}, so their lesions were not linked. Check that "
        "both are of the same person. Scans without real geometry, or under 15 mm "
        "thick, cannot be linked.",
    )


def follow_study(
    saved: Mapping[str, SavedScan], scans: pd.DataFrame, stored: Mapping[str, Move]
) -> Followed:
    """Follow the lesions of each person. A scan that was given no mask has no part."""
    measured = scans[[saved[name].has("lesion_table") for name in scans["scan"]]]
    sessions = dict(zip(scans["scan"], scans["session_id"], strict=True))
    mover, rows, unlinked, warnings = _Mover(stored), [], [], []
    for person, names in visits_by_person(measured).items() if len(measured) else ():
        times = [x if isinstance(x := sessions[name], str) else name for name in names]
        visits = [
            Visit(saved[name], _own_rows(saved[name]), times.index(time), np.eye(4))
            for name, time in zip(names, times, strict=True)
        ]
        count = 0
        for group in _linked(visits, mover):
            found = list(follow_lesions(group))
            rows += [row | {"track": f"{person}_{count + k + 1}"} for k, row in found]
            count += len({track for track, _ in found})
            if group[0] is not visits[0]:
                unlinked += [visit.scan.name for visit in group]
                warnings.append(_mismatch(group[0].scan.name, names[0]))
    return Followed(typed_frame(rows, COLUMNS), mover.used, unlinked, warnings)
