"""index.html of a cohort."""

import contextlib
import logging
from collections.abc import Iterator, Mapping, Sequence
from typing import Any
from urllib.parse import quote

import numpy as np

from .._privacy import for_files
from .._types import Array
from ..io.write.files import is_own_file, replace_own_file
from ..stats.column_types import as_text
from ..store.older import is_older_index
from ..store.roster import INDEX
from ..store.saved import SavedScan
from ..store.search import stop_notes
from .contents import Contents
from .visits import visits_by_person

logger = logging.getLogger(__name__)


def _thumbnail(scan: SavedScan) -> bytes | None:
    from ..viz.thumbnails import mwf_thumbnail

    with contextlib.suppress(ValueError, OSError):
        values, header = scan.read_map("mwf")
        mask = scan.read_map("fit_mask")[0] > 0
        return mwf_thumbnail(values, header.get_best_affine(), mask)
    return None


def _time_courses(study: Contents) -> Iterator[dict[str, Any]]:
    """Yield a plot for each person who has several visits that match."""
    from ..viz.visits import Course, course_plot

    scans, followed = study.scans.set_index("scan"), study.followed
    for person, all_names in visits_by_person(study.scans).items():
        names = [name for name in all_names if name not in followed.unlinked]
        white = [study.members.scans[name].record.summary.wm_mwf for name in names]
        lesions = followed.table[followed.table["scan"].isin(names)]
        if len(names) > 1 and (any(white) or len(lesions)):
            labels = [
                x if isinstance(x, str) else "" for x in scans["session_id"][names]
            ]
            lesions = lesions.assign(visit=[names.index(x) for x in lesions["scan"]])
            yield course_plot(Course(person, labels, np.array(white, float), lesions))


def write_index(
    study: Contents,
    failures: Mapping[str, str],
    warnings: Sequence[str],
    files: Sequence[str],
    mean: tuple[Array, Array, Array] | None,
    group: str | None,
) -> None:
    """Write the page."""
    from ..viz.index import Cohort, Entry, index_page
    from ..viz.thumbnails import mean_map_picture

    folder, members = study.folder, study.members
    path = folder / INDEX
    if path.exists() and not (is_own_file(path) or is_older_index(path)):
        raise FileExistsError("another page has that name")
    scans, groups = study.scans.set_index("scan"), {}
    if group in scans:
        groups = scans[group].dropna().astype(object).map(as_text).to_dict()
    entries = {
        name: Entry(
            x.record,
            x.path.parent.relative_to(folder).as_posix(),
            _thumbnail(x),
            groups.get(name, ""),
        )
        for name, x in members.scans.items()
    }
    unfinished = {
        name: for_files(reason)
        + (" The table has its earlier results." if name in members.scans else "")
        for name, reason in (members.left_out | dict(failures)).items()
        if name not in members.excluded
    }
    cohort = Cohort(
        failures=unfinished,
        pictures={
            name: quote(f"./{png.relative_to(folder).as_posix()}", errors="replace")
            for name, note in stop_notes(folder).items()
            if (png := note.with_suffix(".png")).exists()
        },
        excluded=members.excluded,
        warnings=warnings,
        files=[name for name in files if (folder / name).exists()],
        courses=list(_time_courses(study)),
        mean_map=mean_map_picture(*mean) if mean else None,
    )
    replace_own_file(path, index_page(entries, cohort))
    logger.info("The cohort's index is %s.", path)
