"""A cohort's tables as files: each row with its scan's columns, and a sidecar."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from ..io.cells import as_number
from ..io.text import json_bytes
from ..io.write.files import replace_own_file
from ..io.write.tables import as_cell, table_bytes
from ..stats.column_types import as_text
from ..stats.columns import SCAN_COLUMNS, sidecar_of
from ..store.roster import Covariates

_Rows = list[dict[str, Any]]


def rows_of(frame: pd.DataFrame) -> _Rows:
    """Return a DataFrame's rows, with None for what is missing."""
    return frame.astype(object).where(frame.notna(), None).to_dict("records")


def write_table(path: Path, rows: _Rows, meanings: Mapping[str, Any]) -> None:
    """Write a table and the meaning of its columns. Without rows, remove both."""
    sidecar = {as_cell(title): meanings[title] for row in rows[:1] for title in row}
    replace_own_file(path, table_bytes(rows) if rows else None)
    replace_own_file(path.with_suffix(".json"), json_bytes(sidecar) if rows else None)


def _covariate_cell(value: Any, typed: str) -> str | None:
    """Return a typed column's value. A plain number keeps its digits, as 007 does."""
    if value is None:
        return None
    return typed if as_number(typed) == value and typed.isascii() else as_text(value)


def write_cohort_table(
    path: Path,
    frame: pd.DataFrame,
    meanings: Mapping[str, Any],
    scans: pd.DataFrame,
    covariates: Covariates,
) -> None:
    """Write a table with the columns of each row's scan.

    A covariate whose title is taken gets a prefix.
    """
    names = {x: f"scan_{x}" if x in frame else x for x in covariates.meanings}
    of_scan = {}
    for row in rows_of(scans):
        cells = covariates.cells.get(row["scan"], {})
        of_scan[row["scan"]] = {x: row[x] for x in SCAN_COLUMNS} | {
            name: _covariate_cell(row[title], cells.get(title, ""))
            for title, name in names.items()
        }
    described = {name: covariates.meanings[title] for title, name in names.items()}
    rows = [row | of_scan[row["scan"]] for row in rows_of(frame)]
    write_table(path, rows, {**sidecar_of(SCAN_COLUMNS), **meanings, **described})
