"""A study's tables as typed DataFrames."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..stats.column_types import typed_column
from ..stats.columns import REGION_COLUMNS, SCAN_COLUMNS, Column
from ..stats.comparable import protocol_numbers, settings_groups
from ..stats.regions import with_distinct_names
from ..store.older import migrate_regions
from ..store.roster import Covariates
from ..store.saved import SavedScan
from .members import Members


def _typed_column(values: pd.Series, kind: type) -> pd.Series:
    values = values.astype(object).where(values.notna(), np.nan)
    if kind is str:
        return values
    numbers = values.astype(float)
    if kind is int:
        return numbers.astype("Int64" if numbers.isna().any() else "int64")
    return numbers


def typed_frame(data: Any, columns: Mapping[str, Column]) -> pd.DataFrame:
    """Return the declared columns of a DataFrame or of rows, each with its type."""
    table = pd.DataFrame(data, columns=list(columns), dtype=object)
    return pd.DataFrame(
        {name: _typed_column(table[name], x.kind) for name, x in columns.items()}
    )


def _with_covariates(frame: pd.DataFrame, covariates: Covariates) -> pd.DataFrame:
    """Add the user's columns, and convert their text to typed values."""
    rows = [covariates.cells.get(scan, {}) for scan in frame["scan"]]
    own = {
        column: typed_column(column, [row.get(column, "") for row in rows], meaning)
        for column, meaning in covariates.meanings.items()
    }
    return pd.concat([frame, pd.DataFrame(own)], axis=1)


def absent_frame(members: Members) -> pd.DataFrame:
    """Return the identity and covariates of the scans that are excluded or missing."""
    rows = [
        {"scan": name, **who._asdict()}
        for name, who in members.people.items()
        if name not in members.scans
    ]
    identity = {x: SCAN_COLUMNS[x] for x in ("scan", "participant_id", "session_id")}
    return _with_covariates(typed_frame(rows, identity), members.covariates)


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
            "early_noise": record.summary.early_noise,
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
    return _with_covariates(typed_frame(rows, SCAN_COLUMNS), members.covariates)


def regions_frame(scans: Iterable[SavedScan]) -> pd.DataFrame:
    """Return one row for each scan and region."""
    tables = [
        migrate_regions(x.record, x.read_table("regions")).assign(scan=x.name)
        for x in scans
        if x.has("regions")
    ]
    whole = (
        pd.concat(map(with_distinct_names, tables), ignore_index=True) if tables else []
    )
    return typed_frame(whole, {"scan": SCAN_COLUMNS["scan"]} | REGION_COLUMNS)
