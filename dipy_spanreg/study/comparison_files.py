"""The folder of a cohort's comparison. It is up to date, or it is empty and says so."""

import contextlib
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import explain
from .._privacy import for_files
from .._types import Array
from .._version import __version__
from ..io.identity import values_hash
from ..io.write.files import replace_own_file
from ..io.write.nifti import image_bytes
from ..stats.columns import COMPARISON_COLUMNS, Z_SCORE_COLUMNS, sidecar_of
from ..store.comparison import (
    COMPARISON,
    Question,
    StoredComparison,
    read_comparison,
    write_comparison,
)
from ..store.reopen import quiet_model
from ..store.roster import INDEX
from .comparison import Comparison
from .study import FWHM, Study
from .table import rows_of, write_table

logger = logging.getLogger(__name__)
_MAPS = ("effect", "se", "z", "q", "n", "n_controls", "control_mean", "control_sd")
_LOGGED_BY_COHORT = (
    "not_comparable",
    "earlier_method",
    "scan_file_gone",
)
_TABLES = {"regions": COMPARISON_COLUMNS, "region_z_scores": Z_SCORE_COLUMNS}


def _study_hash(study: Study, question: Question) -> str:
    members = study._members
    files = {name: dict(x.record.files) for name, x in members.scans.items()}
    left_out = members.excluded, members.left_out, members.gone
    who = members.covariates, members.people
    facts = __version__, question, files, study.scans.to_dict("list"), left_out, who
    return values_hash(repr(facts), [])


def _z_file(scan: str) -> str:
    return f"z_scores_{scan}.nii.gz"


def _file_names(found: Comparison) -> Iterator[str]:
    if not found.regions.empty:
        yield from (f"{name}.{end}" for name in _TABLES for end in ("tsv", "json"))
    if found._mapped:
        yield from (f"{name}.nii.gz" for name in _MAPS)
        yield from map(_z_file, found._mapped)


def _write_image(path: Path, image: Any) -> Array:
    values = np.asarray(image.dataobj)
    replace_own_file(path, image_bytes(values, image.header))
    return values


def _anatomy(study: Study, found: Comparison, like: Any) -> Array:
    """Return the template on the grid of an image."""
    from ..align.volumes import Volume

    grid = Volume(np.zeros(like.shape), like.affine)
    scan = next((k for k, x in found._mapped.items() if x.has("registrations")), None)
    if scan is None:
        return grid.values
    return study.registration(scan, "template")._target.nearest(grid.points())


def _write_maps(folder: Path, study: Study, found: Comparison) -> dict[str, Any]:
    """Write the maps, and return the pictures of the page."""
    from ..viz.comparison import Slices

    maps = {x: _write_image(folder / f"{x}.nii.gz", getattr(found, x)) for x in _MAPS}
    like = found.n
    slices = Slices(_anatomy(study, found, like), like.affine, maps["z"], maps["n"])
    patients = {}
    for name, is_control in found.people[["scan", "is_control"]].to_numpy():
        if name in found._mapped:
            z = _write_image(folder / _z_file(name), found.z_scores(name))
            if not is_control:
                patients[name] = slices.person(z, _z_file(name))
    return {"group": slices.group(maps["effect"], maps["q"]), "patients": patients}


def _left_out(study: Study, found: Comparison) -> dict[str, str]:
    members = study._members
    return (
        {
            name: f"Excluded: {x or 'no reason given'}"
            for name, x in members.excluded.items()
        }
        | {name: for_files(x) for name, x in members.left_out.items()}
        | found._left_out
    )


def _methods(study: Study, found: Comparison) -> tuple[str, list[str]]:
    from ..viz.methods_text import overruled_codes, study_methods_text

    people = found.people
    usual = people["scan"][
        people["settings_group"] == people["settings_group"].mode()[0]
    ]
    records = [study._members.scans[name].record for name in usual]
    # One with lesions has had every step.
    record = max(records, key=lambda x: x.regions_from.has_lesions)
    overruled = {x.code for x in found.warnings}.union(
        *(overruled_codes(study._members.scans[x].record) for x in people["scan"])
    )
    return study_methods_text(
        record,
        quiet_model(record.echo_times, dict(record.settings)).settings,
        n_controls=int(people["is_control"].sum()),
        n_patients=int((~people["is_control"]).sum()),
        n_unlike=len(people) - len(usual),
        covariates=found._covariates,
        fwhm=found._fwhm if found._mapped else None,
        measure=next(iter(found.regions["measure"]), None),
        overruled=overruled,
        sessions=set(people["session_id"].fillna("")),
        lacks_baselines=any(x.code == "no_baseline" for x in found.warnings),
    )


def _write_files(study: Study, question: Question, found: Comparison) -> None:
    from ..viz.comparison import comparison_page

    folder = study._folder / COMPARISON
    for name, columns in _TABLES.items():
        rows = rows_of(getattr(found, name))
        write_table(folder / f"{name}.tsv", rows, sidecar_of(columns))
    pictures = _write_maps(folder, study, found) if found._mapped else {}
    page = comparison_page(
        question,
        found.people,
        found.regions,
        found._values,
        pictures,
        found.warnings,
        _left_out(study, found),
        _methods(study, found),
    )
    replace_own_file(folder / INDEX, page)


def _withdraw(out_dir: Path, stored: StoredComparison, reason: str) -> None:
    """Remove a comparison's files, and leave a page that says why."""
    from ..viz.comparison import absent_page

    folder = out_dir / COMPARISON
    write_comparison(out_dir, stored._replace(study_sha256=None))
    replace_own_file(folder / INDEX, absent_page(stored.question, reason))
    for name in stored.files:
        replace_own_file(folder / name, None)


def _compare(study: Study, question: Question) -> Comparison:
    if study._members.unreadable:
        raise study._members.unreadable
    return study._comparison(
        question.controls, question.covariates, None, FWHM, question.accept
    )


def update_comparison(study: Study, asked: Question | None, may_run: bool) -> None:
    """Make the comparison that is `asked` for, or else renew the one that is there.

    Unless it `may_run`, one that is out of date is only removed. A new question that
    has no answer, as after a misspelling, does not replace the earlier one.
    """
    out_dir, stored = study._folder, read_comparison(study._folder)
    if stored is None:
        if asked is None:
            return
        stored = StoredComparison(asked)
    question, folder = asked or stored.question, out_dir / COMPARISON
    state = _study_hash(study, question)
    is_whole = all((folder / name).exists() for name in (*stored.files, INDEX))
    if stored.study_sha256 == state and is_whole:
        logger.info("The comparison in %s is up to date.", folder / INDEX)
        return

    found = None
    if may_run and question != stored.question:
        try:
            found = _compare(study, question)
        except Exception:
            with contextlib.suppress(Exception):  # Its own page then says why.
                update_comparison(study, None, may_run)
            raise
    stored = stored._replace(question=question)
    _withdraw(out_dir, stored, "The study has changed, and the run was stopped.")
    if not may_run:
        return
    try:
        found = found or _compare(study, question)
        for text in found.warnings:
            if text.code not in _LOGGED_BY_COHORT:
                logger.warning("%s", text)
        stored = stored._replace(study_sha256=None, files=tuple(_file_names(found)))
        write_comparison(out_dir, stored)
        _write_files(study, question, found)
    except Exception as error:
        _withdraw(out_dir, stored, for_files(explain(error)))
        raise
    write_comparison(out_dir, stored._replace(study_sha256=state))
    logger.info("The comparison is in %s.", folder / INDEX)
