"""What a cohort has besides its scans, made from their finished records alone."""

import contextlib
import logging
from collections.abc import Iterator, Mapping
from pathlib import Path

from .._errors import explain
from .._privacy import for_files
from .._types import Array
from ..io.write.files import is_own_file, replace_own_file
from ..stats.comparable import cohort_warnings
from ..store.locks import locked
from ..store.older import is_older_index
from ..store.reopen import read_stored_map
from .maps import COHORT_MAPS, write_cohort_maps
from .members import Member, members
from .table import TABLE, write_table

logger = logging.getLogger(__name__)
INDEX = "index.html"
_WAIT = 600  # seconds, for the summary of another job


def _thumbnail(scan: Member) -> bytes | None:
    from ..viz.thumbnails import mwf_thumbnail

    with contextlib.suppress(ValueError, OSError):
        values, header = read_stored_map(*scan, "mwf")
        mask = read_stored_map(*scan, "fit_mask")[0] > 0
        return mwf_thumbnail(values, header.get_best_affine(), mask)
    return None


def _write_index(
    out_dir: Path,
    scans: Mapping[str, Member],
    failures: Mapping[str, str],
    mean: tuple[Array, Array, Array] | None,
) -> None:
    from ..viz.index import Entry, index_page
    from ..viz.thumbnails import mean_map_picture

    path = out_dir / INDEX
    if path.exists() and not (is_own_file(path) or is_older_index(path)):
        raise FileExistsError("another page has that name")
    entries = {
        name: Entry(
            x.record, x.path.parent.relative_to(out_dir).as_posix(), _thumbnail(x)
        )
        for name, x in scans.items()
    }
    names = TABLE, Path(TABLE).with_suffix(".json").name, *COHORT_MAPS.values()
    files = [name for name in names if (out_dir / name).exists()]
    picture = mean_map_picture(*mean) if mean else None
    replace_own_file(path, index_page(entries, failures, files, picture))
    logger.info("The cohort's index is %s.", path)


@contextlib.contextmanager
def _noting_failure(name: str, faults: dict[str, str]) -> Iterator[None]:
    """Let the cohort's other files be written, whatever becomes of this one."""
    try:
        yield
    except Exception as error:
        logger.debug("%s failed here:", name, exc_info=True)
        faults[name] = explain(error)


def summarise(
    out_dir: Path, bids_root: Path | None, failures: Mapping[str, str], with_index: bool
) -> tuple[set[str], dict[str, str]]:
    """Bring the cohort's files up to date.

    Return the scans that have results, and why the table or the maps are not whole.
    `failures` are listed in the index, unless the scan has results of an earlier run.
    An index that exists is never left stale, even without `with_index`.
    """
    mean = None
    if not out_dir.is_dir():
        return set(), {}
    faults: dict[str, str] = {}
    with locked(out_dir / ".spanreg.summary.lock", _WAIT):
        scans, left_out = members(out_dir)
        for name, reason in left_out.items():
            logger.warning("%s was left out of the cohort: %s", name, reason)
        for text in cohort_warnings({name: x.record for name, x in scans.items()}):
            logger.warning("%s", text)
        unfinished = {
            name: for_files(reason)
            for name, reason in (left_out | dict(failures)).items()
            if name not in scans
        }
        with _noting_failure(TABLE, faults):
            write_table(out_dir, scans, bids_root)
        with _noting_failure(COHORT_MAPS["mean"], faults):
            mean = write_cohort_maps(out_dir, scans)
        if (with_index and scans) or (out_dir / INDEX).exists():
            with _noting_failure(INDEX, faults):
                _write_index(out_dir, scans, unfinished, mean)
    if INDEX in faults:  # Like a report, it holds no number that the others lack.
        logger.warning("%s was not written: %s", INDEX, faults.pop(INDEX))
    return set(scans), faults
