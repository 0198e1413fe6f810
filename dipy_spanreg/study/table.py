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
from .contents import Contents


def write_table(path: Path, table: pd.DataFrame, meanings: Mapping[str, Any]) -> None:
    """Write a table and the sidecar of its columns. If it is empty, remove both."""
    content = sidecar = None
    if not table.empty:
        content = table_bytes(table)
        sidecar = json_bytes({as_cell(name): meanings[name] for name in table})
    replace_own_file(path, content)
    replace_own_file(path.with_suffix(".json"), sidecar)


def _covariate_cell(value: Any, typed: str) -> str | None:
    """Return a covariate as text. A plain number keeps its digits, as 007 does."""
    if pd.isna(value):
        return None
    return typed if as_number(typed) == value and typed.isascii() else as_text(value)


def write_cohort_table(
    path: Path, table: pd.DataFrame, meanings: Mapping[str, Any], study: Contents
) -> None:
    """Write a table, joined with each scan's quality and covariates.

    A covariate whose name is a column of the table gets the prefix "scan_".
    """
    scans, covariates = study.scans[list(SCAN_COLUMNS)].copy(), study.members.covariates
    meanings = {**sidecar_of(SCAN_COLUMNS), **meanings}
    for column, meaning in covariates.meanings.items():
        name = f"scan_{column}" if column in table else column
        typed = (covariates.cells.get(x, {}).get(column, "") for x in scans["scan"])
        scans[name] = list(map(_covariate_cell, study.scans[column], typed))
        meanings[name] = meaning
    write_table(path, table.merge(scans, "left", "scan"), meanings)
