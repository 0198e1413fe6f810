"""index.html of a cohort."""

import contextlib
import logging
from collections.abc import Mapping, Sequence

from .._privacy import for_files
from .._types import Array
from ..io.write.files import is_own_file, replace_own_file
from ..store.older import is_older_index
from ..store.roster import INDEX
from ..store.saved import SavedScan
from .study import Study

logger = logging.getLogger(__name__)


def _thumbnail(scan: SavedScan) -> bytes | None:
    from ..viz.thumbnails import mwf_thumbnail

    with contextlib.suppress(ValueError, OSError):
        values, header = scan.read_map("mwf")
        mask = scan.read_map("fit_mask")[0] > 0
        return mwf_thumbnail(values, header.get_best_affine(), mask)
    return None


def write_index(
    study: Study,
    failures: Mapping[str, str],
    warnings: Sequence[str],
    files: Sequence[str],
    mean: tuple[Array, Array, Array] | None,
) -> None:
    """Write the page. A failure is listed unless the scan has earlier results."""
    from ..viz.index import Cohort, Entry, index_page
    from ..viz.thumbnails import mean_map_picture

    folder, members = study._folder, study._members
    path = folder / INDEX
    if path.exists() and not (is_own_file(path) or is_older_index(path)):
        raise FileExistsError("another page has that name")
    entries = {
        name: Entry(
            x.record, x.path.parent.relative_to(folder).as_posix(), _thumbnail(x)
        )
        for name, x in members.scans.items()
    }
    unfinished = {
        name: for_files(reason)
        for name, reason in (members.left_out | dict(failures)).items()
        if name not in members.scans and name not in members.excluded
    }
    cohort = Cohort(
        failures=unfinished,
        excluded=members.excluded,
        warnings=warnings,
        files=[name for name in files if (folder / name).exists()],
        mean_map=mean_map_picture(*mean) if mean else None,
    )
    replace_own_file(path, index_page(entries, cohort))
    logger.info("The cohort's index is %s.", path)
