"""The lesions of all scans of a study, followed between each person's visits."""

import logging
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._notices import Notice
from .._threads import one_blas_thread
from ..io.geometry import affine_in_mm, has_geometry
from ..stats.columns import LESION_COLUMNS, SCAN_COLUMNS, TRACK_COLUMNS
from ..store.saved import SavedScan
from ..store.visits import VisitTransform
from .frames import typed_frame
from .tracks import Visit, follow_lesions
from .visits import find_visits

logger = logging.getLogger(__name__)
COLUMNS = {"scan": SCAN_COLUMNS["scan"]} | LESION_COLUMNS | TRACK_COLUMNS
_MIN_KEPT = 0.25  # A later mask must keep this fraction of lesions, by count or volume.
_MANY_LESIONS = 3  # This many lesions never all vanish.
# Fewer may vanish, if their MWF has recovered this fraction of its deficit. That is
# measured against the white matter around them, or else against a typical MWF.
_RECOVERED, _USUAL_MWF = 0.8, 0.1


class Followed(NamedTuple):
    """The table of a study's lesions, and any problems in linking its visits."""

    table: pd.DataFrame
    moves: dict[str, VisitTransform]  # the transforms that were used
    unlinked: list[str]  # scans that match no earlier visit of their person
    warnings: list[Notice]
    unordered: list[Notice]  # why the table lacks a person
    incomplete: dict[str, Notice]  # the scans whose masks lack the earlier lesions

    def check(self) -> None:
        """Refuse a table that lacks any person or scan, and say why."""
        if problems := [*self.unordered, *self.incomplete.values()]:
            raise ValueError(" ".join(problems))


def check_masks(scans: Iterable[str], incomplete: Mapping[str, Notice]) -> None:
    """Refuse scans whose lesion masks lack the lesions of an earlier visit."""
    if problems := [incomplete[x] for x in scans if x in incomplete]:
        raise ValueError(" ".join(problems))


def _contrast(scan: SavedScan) -> Any:
    from ..align.visits import contrast_of_maps
    from ..align.volumes import Volume

    (ie_t2, header), (fwf, _), (s0, _) = map(scan.read_map, ("ie_t2", "fwf", "s0"))
    affine = affine_in_mm(header.get_best_affine(), header)
    if not has_geometry(affine, header):
        return None
    return Volume(contrast_of_maps(ie_t2, fwf, s0 > 0), affine)


class _VisitRegistrations:
    """Registers a scan to another, unless that was stored."""

    def __init__(self, stored: Mapping[str, VisitTransform]) -> None:
        self._stored, self.used = stored, dict[str, VisitTransform]()

    def transform(self, scan: SavedScan, first: SavedScan) -> VisitTransform:
        key = "-".join(x.record.files["mwf"].sha256[:16] for x in (scan, first))
        self.used[key] = self._stored.get(key) or self._register(scan, first)
        return self.used[key]

    def _register(self, scan: SavedScan, first: SavedScan) -> VisitTransform:
        from ..align.visits import register_visits

        logger.info("Registering %s to %s.", scan.name, first.name)
        brains = _contrast(scan), _contrast(first)
        if any(brain is None for brain in brains):
            return VisitTransform(np.eye(4).tolist(), 0.0)
        with one_blas_thread():
            affine, score = register_visits(*brains)
        return VisitTransform(affine.tolist(), score)


def _own_rows(scan: SavedScan) -> list[dict[str, Any]]:
    """Return the rows of a scan's lesions.tsv."""
    table = scan.read_table("lesion_table").astype(float)
    return table.assign(scan=scan.name).to_dict("records")


def _linked(
    visits: list[Visit], registrations: _VisitRegistrations
) -> list[list[Visit]]:
    """Group one person's visits: each joins the first group that it matches."""
    groups = [visits[:1]]
    for visit in visits[1:]:
        from ..align.visits import SAME_PERSON

        for group in groups:
            transform = registrations.transform(visit.scan, group[0].scan)
            if transform.score >= SAME_PERSON:
                group.append(visit._replace(transform=np.array(transform.affine)))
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


def _has_dropped(earlier: pd.DataFrame, later: pd.DataFrame) -> bool:
    """Say whether a later mask lacks nearly all earlier lesions that its scan covers.

    A lesion that is marked only where it has grown counts as lacking.
    """
    before, after = (
        x.groupby("track")["volume_ml"].sum(min_count=1).dropna()
        for x in (earlier, later)
    )
    before = before[(before > 0) & before.index.isin(after.index)]
    is_kept = after[before.index] >= _MIN_KEPT * before
    if before.empty or max(is_kept.mean(), np.average(is_kept, 0, before)) >= _MIN_KEPT:
        return False
    if len(before) >= _MANY_LESIONS:
        return True
    gone = later["track"][later["status"] == "gone"]
    then, now = (x[x["track"].isin(gone)] for x in (earlier, later))
    start, normal = then["mwf"].mean(), now["rim_mwf"].fillna(_USUAL_MWF).mean()
    if np.isnan(gain := now["mwf"].mean() - start):  # They are too small to measure.
        return bool((later["status"] == "new").any())
    return bool(gain < _RECOVERED * (normal - start))


def _incomplete_masks(group: list[Visit], table: pd.DataFrame) -> dict[str, Notice]:
    """Return the scans whose masks seem to mark only what is new."""
    found, earlier = {}, group[0]
    for visit in group[1:]:
        name = visit.scan.name
        own = (table[table["scan"] == x.scan.name] for x in (earlier, visit))
        if "lesions_dropped" in visit.scan.record.accepted or not _has_dropped(*own):
            earlier = visit
            continue
        found[name] = Notice(
            "lesions_dropped",
            f"The lesion mask of {name} marks almost none of the lesions of "
            f"{earlier.scan.name}, as when it marks only new ones. They would count as "
            "gone, and as normal white matter. Give a mask of all lesions at that "
            "visit. If they have gone, repeat the command that fitted that scan with "
            "--accept lesions_dropped.",
        )
    return found


def _rows(person: str, group: list[Visit], first_track: int) -> list[dict[str, Any]]:
    return [
        row | {"track": f"{person}_{first_track + track}"}
        for track, row in follow_lesions(group)
    ]


def follow_study(
    saved: Mapping[str, SavedScan],
    scans: pd.DataFrame,
    stored: Mapping[str, VisitTransform],
) -> Followed:
    """Link each person's lesions across visits. Scans without a mask are ignored."""
    measured = scans[[saved[name].has("lesion_table") for name in scans["scan"]]]
    registrations, rows = _VisitRegistrations(stored), []
    found = Followed(pd.DataFrame(), registrations.used, [], [], [], {})
    for person, own in find_visits(measured).items() if len(measured) else ():
        visits = [
            Visit(saved[name], _own_rows(saved[name]), time, np.eye(4))
            for time, runs in enumerate(own.scans.values())
            for name in runs
        ]
        count = 0
        for group in _linked(visits, registrations):
            own_rows = _rows(person, group, count + 1)
            if own.problem and any(x["status"] in ("new", "gone") for x in own_rows):
                found.unordered.append(own.problem)
                continue
            if len(group) > 1:
                incomplete = _incomplete_masks(group, typed_frame(own_rows, COLUMNS))
                found.incomplete.update(incomplete)
                if incomplete:
                    whole = [x for x in group if x.scan.name not in incomplete]
                    own_rows = _rows(person, whole, count + 1)
            rows += own_rows
            count += len({row["track"] for row in own_rows})
            if group[0] is not visits[0]:
                found.unlinked.extend(visit.scan.name for visit in group)
                found.warnings.append(
                    _mismatch(group[0].scan.name, visits[0].scan.name)
                )
    return found._replace(table=typed_frame(rows, COLUMNS))
