"""A study's tables as typed DataFrames."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..io.write.tables import from_cell
from ..stats.columns import REGION_COLUMNS, SCAN_COLUMNS, Column
from ..stats.comparable import protocol_numbers, settings_groups
from ..stats.regions import distinct_names
from ..store.older import todays_row
from ..store.saved import SavedScan
from .members import Members

_MISSING = ("", "n/a", "na", "nan", "#n/a")  # in a user's table, whatever their case


def _column(values: Sequence[Any], kind: type) -> pd.Series:
    if kind is str:
        return pd.Series([np.nan if x is None else x for x in values], dtype=object)
    numbers = pd.Series(
        [np.nan if x is None else float(x) for x in values], dtype=float
    )
    if kind is int:
        return numbers.astype("Int64" if numbers.isna().any() else "int64")
    return numbers


def typed_frame(
    rows: Sequence[Mapping[str, Any]], columns: Mapping[str, Column]
) -> pd.DataFrame:
    """Return the declared columns of rows, which hold values or the cells of a file."""
    return pd.DataFrame(
        {
            title: _column([from_cell(row.get(title)) for row in rows], column.kind)
            for title, column in columns.items()
        }
    )


def _covariate(cells: Iterable[str]) -> pd.Series:
    """Return numbers if every cell that is not missing is one, and else text."""
    values = [None if x.lower() in _MISSING else x for x in cells]
    try:
        is_number = not any("_" in x for x in values if x)  # Python allows 1_000.
        return _column(values, float if is_number else str)
    except ValueError:
        return _column(values, str)


def scans_frame(members: Members) -> pd.DataFrame:
    """Return one row for each scan: its identity, its quality and its covariates."""
    records = [x.record for x in members.scans.values()]
    groups, protocols = settings_groups(records), protocol_numbers(records)
    rows = [
        {
            "scan": name,
            **members.people[name]._asdict(),
            "ghosting": record.summary.ghosting,
            "undershoot": record.summary.undershoot,
            "scan_snr": record.summary.median_snr,
            "n_warnings": len(record.warnings),
            "settings_group": groups.numbers[i],
            "settings": groups.details[i] or None,
            "protocol": protocols.get(record.protocol),
            "wm_source": record.summary.wm_source,
            "mask_ml": record.summary.mask_ml,
            "lesion_ml": record.summary.lesion_ml,
        }
        for i, (name, _, record) in enumerate(members.scans.values())
    ]
    cells, titles = members.covariates
    own = {
        title: _covariate(cells.get(x, {}).get(title, "") for x in members.scans)
        for title in titles
    }
    return pd.concat([typed_frame(rows, SCAN_COLUMNS), pd.DataFrame(own)], axis=1)


def regions_frame(scans: Iterable[SavedScan]) -> pd.DataFrame:
    """Return one row for each scan and region."""
    rows = []
    for scan in scans:
        own = [todays_row(scan.record, row) for row in scan.read_rows("regions")]
        rows += [row | {"scan": scan.name} for row in distinct_names(own)]
    return typed_frame(rows, {"scan": SCAN_COLUMNS["scan"]} | REGION_COLUMNS)
