"""comparison.json: what the command compared, so that a later run can do it again."""

from pathlib import Path
from typing import NamedTuple

from ..io.text import json_bytes, read_json
from ..io.write.files import replace_file
from .record import is_file_name

COMPARISON = "cohort_comparison"  # the folder
_NAME = "comparison.json"
_FORMAT_VERSION = 2


class Question(NamedTuple):
    """The arguments of a comparison."""

    controls: str
    covariates: tuple[str, ...] = ()
    accept: tuple[str, ...] = ()  # Format 1 had none.


class StoredComparison(NamedTuple):
    """A comparison's folder."""

    question: Question
    study_sha256: str | None = None  # of all that it came from; None if it is not made
    files: tuple[str, ...] = ()


def read_comparison(out_dir: Path) -> StoredComparison | None:
    """Return what the folder holds, if a comparison was ever asked for."""
    path = out_dir / COMPARISON / _NAME
    if not path.exists():
        return None
    stored = read_json(path)
    try:
        if stored["format_version"] > _FORMAT_VERSION:
            raise ValueError("a later release wrote it")
        lists = stored["covariates"], stored.get("accept", ())
        question = Question(stored["controls"], *map(tuple, lists))
        files = tuple(filter(is_file_name, stored["files"]))
        return StoredComparison(question, stored["study_sha256"], files)
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(
            f"{path} cannot be used ({error}). Delete its folder, and give --controls."
        ) from None


def write_comparison(out_dir: Path, stored: StoredComparison) -> None:
    """Write it in today's format."""
    whole = {
        "format_version": _FORMAT_VERSION,
        **stored.question._asdict(),
        "study_sha256": stored.study_sha256,
        "files": stored.files,
    }
    (out_dir / COMPARISON).mkdir(exist_ok=True)
    replace_file(out_dir / COMPARISON / _NAME, json_bytes(whole))
