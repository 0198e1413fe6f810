"""The folder of each scan below out_dir. A scan keeps the one that it once got."""

import contextlib
import hashlib
import os
from pathlib import Path

from ..io.scan import Series
from ..io.write.layout import RECORD
from ..io.write.record import Record, read_record


def origin(series: Series) -> str:
    """Return a key of where a scan lies, which does not show the path."""
    inside = series.name if series.dicom else min(path.name for path in series.files)
    study = series.files[0].parent.name if series.dicom else ""
    place = os.path.normcase(series.folder.resolve() / study / inside)
    return hashlib.sha256(os.fsencode(place)).hexdigest()[:16]


def _records(out_dir: Path) -> dict[str, Record]:
    """Return the finished fits in the folders of out_dir, and as "" in itself."""
    found = {}
    for path in (out_dir / RECORD, *sorted(out_dir.glob(f"[!.]*/{RECORD}"))):
        name = "" if path.parent == out_dir else path.parent.name
        with contextlib.suppress(ValueError, OSError):
            found[name] = read_record(path)
    return found


def _is_of(record: Record, series: Series) -> bool:
    """Say whether a record is of this scan. Format 1 has only the paths as typed."""
    if "origin" in record:
        return record["origin"] == origin(series)
    own = {path.resolve() for path in series.files}
    return any(Path(source).resolve() in own for source in record.get("sources", ()))


def _may_have_moved(record: Record, series: Series) -> bool:
    """Say whether a record's files are gone, and were named as these are."""
    sources = [Path(source) for source in record.get("sources", ())]
    names = {path.name for path in series.files}
    return bool(sources) and not sources[0].exists() and sources[0].name in names


def _long_names(found: list[Series], names: list[str]) -> list[str]:
    """Put before each name the folders that tell its scan from the others."""
    folders = [Path(os.path.abspath(series.folder)).parts for series in found]
    shared = len(os.path.commonprefix(folders))
    return [
        "_".join([*(part.strip(":\\/") for part in parts[shared:]), name]).lstrip(".")
        for parts, name in zip(folders, names, strict=True)
    ]


def folder_names(found: list[Series], out_dir: Path) -> list[str]:
    """Return the folder of each scan, or "" for out_dir itself.

    A new scan is named by its file, and by its folders too if the name is not its own.
    """
    records = _records(out_dir)
    known = [next((k for k, x in records.items() if _is_of(x, s)), None) for s in found]
    if len(found) == 1:
        return [known[0] or ""]
    short = [series.name.strip(". ") or "scan" for series in found]
    clash = len({name.casefold() for name in short}) < len(short)
    long = _long_names(found, short)
    taken = {name.casefold() for name in known if name is not None}
    others = {name.casefold(): record for name, record in records.items()}

    def is_free(name: str, series: Series) -> bool:
        record = others.get(name.casefold())
        unused = record is None or _may_have_moved(record, series)
        return unused and name.casefold() not in taken

    names = []
    for series, name, plain, full in zip(found, known, short, long, strict=True):
        if name is None:
            name = plain if not clash and is_free(plain, series) else full
            count = 1
            while not is_free(name, series):
                count += 1
                name = f"{full}_{count}"
            taken.add(name.casefold())
        names.append(name)
    return names
