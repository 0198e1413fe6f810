"""The output folder of each scan. A scan keeps its folder in later runs.

A scan is recognised by its `scan_id`, a hash of its voxel values. Its path is used only
to tell copies apart, and to notice that a file has changed.
"""

import os
from collections.abc import Callable
from pathlib import Path

from ..io.identity import origin
from ..io.scan import Series
from ..store.raw_scans import ScanIds, is_file_there, relative_source
from ..store.record import RECORD
from ..store.saved import SavedScan
from ..store.search import find_scans


def finished_folders(out_dir: Path) -> list[SavedScan]:
    """Return the fits in out_dir, which get the name "", and in its folders."""
    return [
        SavedScan("" if path.parent == out_dir else path.parent.name, path, record)
        for _, path, record in find_scans(out_dir).scans
        if path.name == RECORD
    ]


class Folders:
    """Gives each scan of a run its folder."""

    def __init__(
        self, found: list[Series], finished: list[SavedScan], variable: str | None
    ) -> None:
        self._found, self._finished, self._names = found, finished, _names(found)
        self._ids = ScanIds((x.record for x in finished), variable)

    def claim(self) -> list[SavedScan | None]:
        """Return each scan's existing results, or None. No two scans share any."""
        origins = list(map(origin, self._found))
        claimed: dict[int, SavedScan | None] = dict.fromkeys(range(len(origins)))

        def same_scan(i: int, x: SavedScan) -> bool:
            return (x.record.scan_id or "") == self._ids.of(self._found[i])

        def same_origin(i: int, x: SavedScan) -> bool:
            return x.record.origin == origins[i]

        def same_name(i: int, x: SavedScan, depth: int) -> bool:
            before = {Path(p).parts[-depth:] for p in x.record.sources}
            return self._found[i].files[0].parts[-depth:] in before

        def same_relative_path(i: int, x: SavedScan) -> bool:
            """Say whether the paths match, if a parent folder has moved."""
            if self._found[i].dicom or not same_name(i, x, 1):
                return False
            if x.record.relative_source == relative_source(
                self._found[i].files, x.path.parent
            ):
                return True
            if is_file_there(x, None):
                return False
            now, before = self._found[i].folder, Path(x.record.sources[0]).parent
            if before.is_absolute() and not before.exists() and same_name(i, x, 2):
                return True
            return any(
                _relative_parts(now, self._found[k].folder)
                == _relative_parts(before, Path(other.record.sources[0]).parent)
                for k, other in claimed.items()
                if other and same_name(k, other, 1)
            )

        rules: list[Callable[[int, SavedScan], bool]] = [
            lambda i, x: same_origin(i, x) and same_scan(i, x),
            # Copies of one scan that have moved together keep their own folders.
            lambda i, x: same_name(i, x, 2) and same_scan(i, x),
            lambda i, x: same_name(i, x, 1) and same_scan(i, x),
            same_scan,
            same_origin,  # Its file has changed, which the rerun reports.
            same_relative_path,
        ]
        free = list(self._finished)
        for rule in rules:
            for i in (i for i, x in claimed.items() if x is None):
                if match := next((x for x in free if rule(i, x)), None):
                    claimed[i] = match
                    free.remove(match)
        return list(claimed.values())

    def new_folder(self, i: int, taken: set[str]) -> str:
        """Return an unused folder name: the scan's name, extended if it is taken."""
        (plain, long), series = self._names, self._found[i]
        name, finished = plain[i], self._finished
        own = name.casefold()
        is_shared = own in taken or any(
            x.name.casefold().endswith(f"_{own}") for x in finished
        )
        if is_shared or sum(x.casefold() == own for x in plain) > 1:
            name = long[i]
            if series.dicom:
                name += f"_{(self._ids.of(series) or origin(series))[:8]}"
            elif name == plain[i] and finished:  # An earlier run's scan has this name.
                name = f"{series.folder.resolve().name}_{name}".lstrip("._")
        stem, count = name, 1
        while name.casefold() in taken:
            count += 1
            name = f"{stem}_{count}"
        return name


def _relative_parts(start: Path, end: Path) -> tuple[tuple[str, ...], ...]:
    """Return the parts of two paths after their common start."""
    shared = len(os.path.commonprefix([start.parts, end.parts]))
    return start.parts[shared:], end.parts[shared:]


def _names(found: list[Series]) -> tuple[list[str], list[str]]:
    """Return each scan's name, without and with the folders that make it unique.

    The folders of DICOM are never used, since they may be named after the patient.
    """
    plain = [series.name.strip(". ") or "scan" for series in found]
    folders = [Path(os.path.abspath(series.folder)).parts for series in found]
    shared = len(os.path.commonprefix(folders))
    long = []
    for series, parts, name in zip(found, folders, plain, strict=True):
        own = () if series.dicom else parts[shared:]
        long.append("_".join([*(x.strip(":\\/") for x in own), name]).lstrip("."))
    return plain, long
