"""The questions that a cohort's folder keeps."""

import contextlib
from pathlib import Path

from ..stats.design import split_controls
from ..store.comparison import COMPARISON, Question, read_comparison
from ..store.roster import INDEX
from .comparison_files import update_comparison
from .contents import Contents
from .study import Study


def update_questions(contents: Contents, asked: Question | None, may_run: bool) -> None:
    """Answer the question that is `asked`, and renew the earlier ones."""
    update_comparison(Study(contents.folder, contents.members), asked, may_run)


def question_pages(out_dir: Path) -> list[str]:
    """Return the path of each question's page, from the output folder."""
    return [f"{COMPARISON}/{INDEX}"]


def group_column(out_dir: Path) -> str | None:
    """Return the column that the stored comparison takes its groups from."""
    with contextlib.suppress(ValueError, OSError):
        if stored := read_comparison(out_dir):
            return split_controls(stored.question.controls)[0]
    return None
