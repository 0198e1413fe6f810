"""comparison.json: the question that a folder answers, kept for later runs."""

import hashlib
import re
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from .._files import replace_file
from ..io.text import json_bytes
from .record import is_file_name
from .validation import stored_json, validate

COMPARISON = "cohort_comparison"  # the folder
# The folders that the command makes, and so keeps up to date.
OWN_FOLDER = re.compile(COMPARISON + "|cohort_model_[^/]*_[0-9a-f]{6}")
QUESTION_FILE = "comparison.json"
FWHM = 6.0  # mm
_FORMAT_VERSION = 2


@dataclass(frozen=True)
class Question:
    """The arguments of `Study.compare` if it has controls, or else of `Study.model`.

    Format 1 had only the controls and the covariates.
    """

    controls: str | None = None
    covariates: tuple[str, ...] = ()
    accept: tuple[str, ...] = ()
    formula: str = "1"
    test: tuple[str, ...] = ()
    session: str | None = None
    change: tuple[str, ...] = ()
    scans: tuple[str, ...] | None = None
    measure: str | None = None
    fwhm: float | None = FWHM
    equal_variance: bool = False
    from_python: bool = (
        False  # It may use columns that no file has, so it is not remade.
    )

    def __post_init__(self) -> None:
        if len(self.change) not in (0, 2):
            raise ValueError(
                "A change takes two sessions, such as ses-1 and ses-2; got "
                f"{' '.join(self.change)}."
            )
        if self.change and self.session is not None:
            raise ValueError("Give a session or a change between two, and not both.")

    @property
    def folder(self) -> str:
        """The name of the folder in which the command keeps the answer."""
        if self.controls is not None:
            return COMPARISON
        given = self.change or filter(None, [self.session])
        visits = [f"ses-{x.removeprefix('ses-')}" for x in given]
        words = re.findall("[A-Za-z0-9-]+", " ".join([*self.test, *visits]))
        key = ascii(("".join(self.formula.split()), self.test, visits))
        digest = hashlib.sha256(key.encode()).hexdigest()[:6]
        return f"cohort_model_{'_'.join(words):.60}_{digest}"


@dataclass(frozen=True)
class StoredComparison:
    """A folder of results."""

    question: Question
    study_sha256: str | None = None  # of all that it came from; None if it is not made
    files: tuple[str, ...] = ()
    overruled: tuple[str, ...] = ()  # the text of each stop that was accepted


def read_comparison(parent: Path, name: str = COMPARISON) -> StoredComparison | None:
    """Return what a folder holds, if it was made for a question."""
    path = parent / name / QUESTION_FILE
    if not path.exists():
        return None
    remedy = "Delete its folder, and give --controls or --model again."
    with stored_json(path, _FORMAT_VERSION, remedy) as content:
        question = validate(Question, content)
        if question.controls is None and "formula" not in content:
            raise ValueError("it has neither controls nor a formula")
        stored = validate(StoredComparison, content | {"question": question})
    files = tuple(filter(is_file_name, stored.files))
    return replace(stored, question=question, files=files)


def write_comparison(folder: Path, stored: StoredComparison) -> None:
    """Write it in today's format."""
    fields = asdict(stored)
    whole = {"format_version": _FORMAT_VERSION, **fields.pop("question"), **fields}
    folder.mkdir(parents=True, exist_ok=True)
    replace_file(folder / QUESTION_FILE, json_bytes(whole))
