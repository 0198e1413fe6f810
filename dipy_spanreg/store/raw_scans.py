"""Whether the raw scans of finished results are still there, and still the same."""

import contextlib
import os
from collections.abc import Collection, Iterable
from pathlib import Path

from .._errors import EXPECTED_ERRORS
from ..io.find.bids import find_mese
from ..io.identity import file_stamp, path_key, scan_id
from ..io.read.stack import read_stack
from ..io.scan import Series
from .record import Record
from .saved import SavedScan


class ScanIds:
    """Finds the `scan_id` of scans, without reading files that have not changed."""

    def __init__(self, records: Iterable[Record], variable: str | None) -> None:
        self._variable = variable
        self._seen = {x.file_stamp: x.scan_id for x in records if x.file_stamp}
        self._known: dict[tuple[Path, ...], str | None] = {}

    def of(self, series: Series) -> str | None:
        """Return a scan's ID, or None if it cannot be read. Its job reports why."""
        if series.files not in self._known:
            # One MATLAB file may hold several scans.
            stamp = None if self._variable else file_stamp(series)
            found = self._seen.get(stamp) if stamp else None
            with contextlib.suppress(*EXPECTED_ERRORS):
                found = found or scan_id(read_stack(series, self._variable).data)
            self._known[series.files] = found
        return self._known[series.files]


def relative_source(files: Iterable[Path], folder: Path) -> str | None:
    """Return the path from a folder to a scan, which holds if both move."""
    with contextlib.suppress(ValueError):  # They are on different Windows drives.
        first = min(files, key=lambda x: x.name)
        path = first.parent.resolve() / first.name
        return Path(os.path.relpath(path, folder.resolve())).as_posix()
    return None


def is_in_dataset(scan: SavedScan, root: Path) -> bool | None:
    """Say whether a dataset's scan of this name is the one that was fitted.

    Return None if the dataset has no such scan, or if the record has no ID.
    """
    record = scan.record
    if record.scan_id and record.participant_id:
        with contextlib.suppress(*EXPECTED_ERRORS):
            for series in find_mese(root, [record.participant_id]):
                if series.name == f"{scan.name}_MESE":
                    found = ScanIds([record], None).of(series)
                    return None if found is None else found == record.scan_id
    return None


def replaced_scans(scans: Collection[SavedScan], root: Path) -> list[str]:
    """Return the results whose name a dataset now gives to another scan."""
    known = {f"{x.name}_MESE": x for x in scans if x.record.scan_id}
    ids = ScanIds((x.record for x in scans), None)
    with contextlib.suppress(*EXPECTED_ERRORS):
        pairs = ((known[x.name], ids.of(x)) for x in find_mese(root) if x.name in known)
        return [x.name for x, found in pairs if found not in (None, x.record.scan_id)]
    return []


def was_fitted_from(scan: SavedScan, root: Path) -> bool:
    """Say whether a scan was in this dataset, or its origin is unknown."""
    record = scan.record
    if record.origin is None or record.scan_id is None:
        return True
    folder = root.joinpath(*filter(None, [record.participant_id, record.session_id]))
    first = min(Path(x).name for x in record.sources)
    return record.origin == path_key(folder / "anat", first)


def is_file_there(scan: SavedScan, root: Path | None) -> bool | None:
    """Say whether a scan's first file exists, or None if its path is unknown."""
    record = scan.record
    if root and record.is_bids:
        visit = filter(None, [record.participant_id, record.session_id])
        names = (
            x.name.split("_") for x in root.joinpath(*visit).glob("anat/*_MESE.nii*")
        )
        return any(set(scan.name.split("_")) <= set(words) for words in names)
    paths = [Path(x) for x in record.sources[:1] if Path(x).is_absolute()]
    if record.relative_source:
        paths.append(scan.path.parent / record.relative_source)
    return any(path.exists() for path in paths) if paths else None
