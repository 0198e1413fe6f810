"""The folder of each scan below out_dir. A scan keeps the one that it once got.

A scan is known by its `scan_id`, a hash of its voxel values. Where it lies matters only
to tell copies apart, and to notice that a file has changed.
"""

import os
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from ..io.identity import origin
from ..io.scan import Series
from ..store.raw_scans import ScanIds, is_file_there, relative_source
from ..store.record import RECORD, Record
from ..store.saved import SavedScan
from ..store.search import find_scans


class Finished(NamedTuple):
    """A folder with the results of a scan. Its name is "" for out_dir itself."""

    folder: str
    path: Path
    record: Record


def finished_folders(out_dir: Path) -> list[Finished]:
    """Return the finished fits in out_dir and in its folders."""
    return [
        Finished("" if path.parent == out_dir else path.parent.name, path, record)
        for _, path, record in find_scans(out_dir).scans
        if path.name == RECORD
    ]


class Folders:
    """Gives each scan of a run its folder."""

    def __init__(
        self, found: list[Series], finished: list[Finished], variable: str | None
    ) -> None:
        self._found, self._finished, self._names = found, finished, _names(found)
        self._ids = ScanIds((x.record for x in finished), variable)

    def claim(self) -> list[Finished | None]:
        """Return the results that each scan already has. No two share any."""
        origins = list(map(origin, self._found))
        claimed: dict[int, Finished | None] = dict.fromkeys(range(len(origins)))

        def same_scan(i: int, x: Finished) -> bool:
            return (x.record.scan_id or "") == self._ids.of(self._found[i])

        def same_origin(i: int, x: Finished) -> bool:
            return x.record.origin == origins[i]

        def same_name(i: int, x: Finished, depth: int) -> bool:
            before = {Path(p).parts[-depth:] for p in x.record.sources}
            return self._found[i].files[0].parts[-depth:] in before

        def same_place(i: int, x: Finished) -> bool:
            """Say whether it lies where that scan would, once their folder moved."""
            if self._found[i].dicom or not same_name(i, x, 1):
                return False
            if x.record.relative_source == relative_source(
                self._found[i].files, x.path.parent
            ):
                return True
            if is_file_there(SavedScan(*x), None):
                return False
            now, before = self._found[i].folder, Path(x.record.sources[0]).parent
            if before.is_absolute() and not before.exists() and same_name(i, x, 2):
                return True
            return any(
                _step(now, self._found[k].folder)
                == _step(before, Path(other.record.sources[0]).parent)
                for k, other in claimed.items()
                if other and same_name(k, other, 1)
            )

        rules: list[Callable[[int, Finished], bool]] = [
            lambda i, x: same_origin(i, x) and same_scan(i, x),
            # Copies of one scan that have moved together keep their own folders.
            lambda i, x: same_name(i, x, 2) and same_scan(i, x),
            lambda i, x: same_name(i, x, 1) and same_scan(i, x),
            same_scan,
            same_origin,  # Its file has changed, which the rerun will say.
            same_place,
        ]
        free = list(self._finished)
        for rule in rules:
            for i in (i for i, x in claimed.items() if x is None):
                if match := next((x for x in free if rule(i, x)), None):
                    claimed[i] = match
                    free.remove(match)
        return list(claimed.values())

    def new_folder(self, i: int, taken: set[str]) -> str:
        """Return a free name: the scan's own, or else one that tells it from others."""
        (plain, long), series = self._names, self._found[i]
        name, finished = plain[i], self._finished
        own = name.casefold()
        is_shared = own in taken or any(
            x.folder.casefold().endswith(f"_{own}") for x in finished
        )
        if is_shared or sum(x.casefold() == own for x in plain) > 1:
            name = long[i]
            if series.dicom:
                name += f"_{(self._ids.of(series) or origin(series))[:8]}"
            elif (
                name == plain[i] and finished
            ):  # Its folder tells it from earlier runs'.
                name = f"{series.folder.resolve().name}_{name}".lstrip("._")
        stem, count = name, 1
        while name.casefold() in taken:
            count += 1
            name = f"{stem}_{count}"
        return name


def _step(start: Path, end: Path) -> tuple[tuple[str, ...], ...]:
    """Return two folders without the start that their paths share."""
    shared = len(os.path.commonprefix([start.parts, end.parts]))
    return start.parts[shared:], end.parts[shared:]


def _names(found: list[Series]) -> tuple[list[str], list[str]]:
    """Return each scan's name, alone and after the folders that tell it from others.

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
