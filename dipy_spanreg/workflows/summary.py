"""What a cohort has besides its scans: an index, and one table of all regions."""

import contextlib
import csv
import io
import logging
from collections.abc import Mapping
from pathlib import Path

from ..io.text import read_text
from ..io.write.files import replace_file, replace_own_file
from ..io.write.layout import RECORD
from ..io.write.record import Record, read_record
from ..io.write.tables import table_bytes
from .errors import explain
from .jobs import Run

logger = logging.getLogger(__name__)
_INDEX, _TABLE = "index.html", "cohort_regions.tsv"
_PLACES = ("", "[!.]*/", "sub-*/anat/*_", "sub-*/ses-*/anat/*_")


def _identity(record: Record) -> object:
    """Return what two fits of one scan share. Format 1 has only the paths as typed."""
    sources = [Path(source) for source in record.get("sources", ())]
    if sources and sources[0].exists():
        return min(path.resolve() for path in sources)
    return record.get("origin", id(record))


def _records(run: Run, failures: Mapping[str, str]) -> dict[str, Record]:
    """Return one record for each finished scan, unless it has just failed."""
    current = {job.layout.path("record"): job for job in run.jobs}
    paths = [p for place in _PLACES for p in run.out_dir.glob(place + RECORD)]
    chosen = {}
    for path in sorted(paths, key=lambda path: path in current):
        with contextlib.suppress(ValueError, OSError):
            record = read_record(path)
            if "summary" in record and not path.name.startswith("."):
                chosen[_identity(record)] = path, record
    return {
        path.relative_to(run.out_dir).as_posix(): record
        for path, record in sorted(chosen.values(), key=lambda pair: pair[0])
        if path not in current or current[path].name not in failures
    }


def _write_index(
    path: Path, records: Mapping[str, Record], failures: Mapping[str, str]
) -> None:
    from ..viz.index import index_page

    if path.exists() and b"Myelin water cohort" not in path.read_bytes():
        raise FileExistsError("another page has that name")
    replace_file(path, index_page(records, failures))
    logger.info("The cohort's index is %s.", path)


def _write_table(path: Path, records: Mapping[str, Record]) -> None:
    rows = []
    for place, record in records.items():
        if regions := record["files"].get("regions"):
            text = read_text((path.parent / place).with_name(regions["name"]))
            table = csv.DictReader(io.StringIO(text), delimiter="\t")
            rows += [{"scan": record["name"], **row} for row in table]
    if rows:
        titles = dict.fromkeys(title for row in rows for title in row if title)
        whole = [{title: row.get(title) or "" for title in titles} for row in rows]
        replace_own_file(path, table_bytes(whole))
        logger.info("The regions of all scans are in %s.", path)


def summarise(run: Run, failures: Mapping[str, str], with_index: bool) -> int:
    """Write both files, and return how many scans have results. No failure is fatal."""
    records = _records(run, failures)
    try:
        _write_table(run.out_dir / _TABLE, records)
    except (ValueError, OSError) as error:
        logger.warning("%s was not written: %s", _TABLE, explain(error))
    if with_index and (records or (run.out_dir / _INDEX).exists()):
        try:
            _write_index(run.out_dir / _INDEX, records, failures)
        except Exception as error:
            logger.warning("%s was not written: %s", _INDEX, explain(error))
    return len(records)
