"""The table of all regions of all scans, and its sidecar."""

import csv
import io
import logging
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ..io.read.participants import (
    read_column_meanings,
    read_participants,
    read_sessions,
)
from ..io.text import json_bytes, read_text
from ..io.write.files import replace_own_file
from ..io.write.tables import as_cell, table_bytes
from ..stats.columns import column_meanings
from ..stats.comparable import protocol_numbers, settings_groups
from .members import Member

logger = logging.getLogger(__name__)
TABLE = "cohort_regions.tsv"
_Rows = list[dict[str, Any]]


class _Table(NamedTuple):
    rows: _Rows
    meanings: dict[str, Any]  # of each column, for the sidecar


def _region_rows(scans: Mapping[str, Member]) -> _Rows:
    groups, rows = settings_groups([x.record for x in scans.values()]), []
    protocols = protocol_numbers(x.record for x in scans.values())
    for i, (name, (path, record)) in enumerate(scans.items()):
        if regions := record.files.get("regions"):
            of_scan = {
                "participant_id": record.participant_id,
                "session_id": record.session_id,
                "ghosting": record.summary.ghosting,
                "undershoot": record.summary.undershoot,
                "scan_snr": record.summary.median_snr,
                "n_warnings": len(record.warnings),
                "settings_group": groups.numbers[i],
                "settings": groups.details[i],
                "protocol": protocols.get(record.protocol),
                **{
                    x: getattr(record.summary, x)
                    for x in ("wm_source", "mask_ml", "lesion_ml")
                },
            }
            text = read_text(path.with_name(regions.name))
            table = csv.DictReader(io.StringIO(text), delimiter="\t")
            rows += [{"scan": name, **row, **of_scan} for row in table]
    return rows


def _joined(
    table: _Table,
    cells_of: Callable[[dict[str, Any]], dict[str, str]],
    described: Mapping[str, Any],
    kind: str,
) -> _Table:
    """Add the user's columns. One whose title is taken gets its `kind` as a prefix."""
    added = [cells_of(row) for row in table.rows]
    meanings, names = dict(table.meanings), {}
    for title in dict.fromkeys(title for cells in added for title in cells):
        name = title
        while name in meanings:
            name = f"{kind}_{name}"
        names[title] = name
        meanings[name] = described.get(title, {"Description": f"From {kind}s.tsv."})
    rows = [
        row | {name: cells.get(title) for title, name in names.items()}
        for row, cells in zip(table.rows, added, strict=True)
    ]
    return _Table(rows, meanings)


def _with_participants(table: _Table, root: Path) -> _Table:
    path = root / "participants.tsv"
    if not path.exists():
        return table
    people = read_participants(path)
    if absent := sorted({str(x["participant_id"]) for x in table.rows} - set(people)):
        logger.warning("%s has no row for %s.", path, ", ".join(absent))
    nobody = dict.fromkeys(next(iter(people.values()), ()), "")
    return _joined(
        table,
        lambda row: people.get(row["participant_id"], nobody),
        read_column_meanings(path),
        "participant",
    )


def _with_sessions(table: _Table, root: Path) -> _Table:
    visits: dict[tuple[str, str], dict[str, str]] = {}
    described = read_column_meanings(root / "sessions.tsv")
    scanned = {(x["participant_id"], x["session_id"]) for x in table.rows}
    for person in sorted({person for person, session in scanned if session}):
        path = root / person / f"{person}_sessions.tsv"
        if path.exists():
            own = {(person, name): x for name, x in read_sessions(path).items()}
            visits |= own
            described |= read_column_meanings(path)
            if absent := sorted(
                x[1] for x in scanned - set(own) if x[0] == person and x[1]
            ):
                logger.warning("%s has no row for %s.", path, ", ".join(absent))
    return _joined(
        table,
        lambda row: visits.get((row["participant_id"], row["session_id"]), {}),
        described,
        "session",
    )


def _write(table: _Table, path: Path) -> None:
    longest_first = sorted(table.rows, key=len, reverse=True)  # An older row has fewer.
    titles = dict.fromkeys(title for row in longest_first for title in row if title)
    whole = [{title: row.get(title) for title in titles} for row in table.rows]
    sidecar = json_bytes({as_cell(x): table.meanings.get(x, {}) for x in titles})
    replace_own_file(path, table_bytes(whole) if whole else None)
    replace_own_file(path.with_suffix(".json"), sidecar if whole else None)


def write_table(
    out_dir: Path, scans: Mapping[str, Member], bids_root: Path | None
) -> None:
    """Write the table, or remove it if no scan has regions.

    If a part cannot be read, the error comes after what is known has been written. So
    no earlier table stays.
    """
    sources = {x.record.summary.wm_source for x in scans.values()}
    table, path = _Table([], column_meanings(sources)), out_dir / TABLE
    try:
        table = table._replace(rows=_region_rows(scans))
        if table.rows and bids_root:
            table = _with_participants(table, bids_root)
            table = _with_sessions(table, bids_root)
    finally:
        _write(table, path)
    if table.rows:
        logger.info("The regions of all scans are in %s.", path)
        if without := sorted(set(scans) - {row["scan"] for row in table.rows}):
            logger.warning(
                "%s lacks scans without regions: %s.", TABLE, ", ".join(without)
            )
