"""The questions that a cohort's folder keeps. Each is up to date, or says it is not."""

import contextlib
import dataclasses
import logging
from pathlib import Path

from .._errors import explain
from .._notices import stop_unless_accepted
from .._privacy import for_files
from ..io.write.files import replace_own_file
from ..stats.design import split_controls
from ..store.comparison import (
    OWN_FOLDER,
    QUESTION_FILE,
    Question,
    StoredComparison,
    read_comparison,
    write_comparison,
)
from ..store.roster import INDEX
from .comparison import Comparison
from .contents import Contents
from .model import ModelResults
from .model_files import study_hash

logger = logging.getLogger(__name__)
_LOGGED_BY_COHORT = ("not_comparable", "earlier_method", "scan_file_gone")


def _folders(out_dir: Path) -> list[str]:
    paths = (x for n in (1, 2) for x in out_dir.glob("[!.]*/" * n + QUESTION_FILE))
    return sorted(x.parent.relative_to(out_dir).as_posix() for x in paths)


def _answer(study: Contents, question: Question) -> ModelResults:
    if study.members.unreadable:
        raise study.members.unreadable
    return (ModelResults if question.controls is None else Comparison)(study, question)


def _withdraw(folder: Path, question: Question, reason: str) -> None:
    """Remove a folder's maps and tables, and leave a page that says why."""
    from ..viz.comparison import absent_page

    stored = read_comparison(folder.parent, folder.name) or StoredComparison(question)
    emptied = dataclasses.replace(stored, question=question, study_sha256=None)
    write_comparison(folder, emptied)
    replace_own_file(folder / INDEX, absent_page(question, reason))
    for name in stored.files:
        replace_own_file(folder / name, None)


def _update(
    study: Contents, name: str, question: Question, may_run: bool, *, is_asked: bool
) -> None:
    """Answer a question of the command. Unless it `may_run`, only remove what is stale.

    A new question that has no answer, as after a misspelling, changes nothing. A
    stored one that is only renewed accepts just the stops that it had.
    """
    folder, stored = study.folder / name, read_comparison(study.folder, name)
    is_current = stored and stored.study_sha256 == study_hash(study.members, question)
    files = (*stored.files, INDEX) if stored else ()
    if is_current and not study.replaced and all((folder / x).exists() for x in files):
        logger.info("The results in %s are up to date.", folder / INDEX)
        return
    is_new = stored is None or stored.question != question
    found = _answer(study, question) if may_run and is_new else None
    _withdraw(folder, question, "The study has changed, and the run was stopped.")
    if not may_run:
        return
    try:
        found = found or _answer(study, question)
        if stored and not is_asked:
            stops = (x for x in found.warnings if x not in stored.overruled)
            stop_unless_accepted(stops, ())
        for text in found.warnings:
            if text.code not in _LOGGED_BY_COHORT:
                logger.warning("%s", text)
        logger.info("The test of %s is in %s.", found.description, found.save(folder))
    except Exception as error:
        _withdraw(folder, question, for_files(explain(error)))
        raise


def _renew(study: Contents, name: str, may_run: bool) -> None:
    """Remake the command's own folder. In one from Python, only mark a stale page."""
    from ..viz.comparison import marked_page

    stored, page = read_comparison(study.folder, name), study.folder / name / INDEX
    if stored and stored.question.from_python:
        is_stale = stored.study_sha256 != study_hash(study.members, stored.question)
        replace_own_file(page, marked_page(page.read_bytes(), is_stale))
        if is_stale:
            logger.warning("%s is out of date. Save it again from Python.", page.parent)
    elif stored and OWN_FOLDER.fullmatch(name):  # Any other is the user's own copy.
        _update(study, name, stored.question, may_run, is_asked=False)


def update_questions(study: Contents, asked: Question | None, may_run: bool) -> None:
    """Answer the question that is `asked`, and renew the others without raising."""
    done = None
    try:
        if asked:
            _update(study, asked.folder, asked, may_run, is_asked=True)
            done = asked.folder
    finally:
        for name in (x for x in _folders(study.folder) if x != done):
            try:
                _renew(study, name, may_run)
            except Exception as error:
                logger.warning("%s was not written: %s", name, explain(error))


def question_pages(out_dir: Path) -> list[str]:
    """Return the path of each question's page, from the output folder."""
    return [f"{name}/{INDEX}" for name in _folders(out_dir)]


def group_column(out_dir: Path) -> str | None:
    """Return the column that the stored comparison takes its groups from."""
    with contextlib.suppress(ValueError, OSError):
        if (stored := read_comparison(out_dir)) and stored.question.controls:
            return split_controls(stored.question.controls)[0]
    return None
