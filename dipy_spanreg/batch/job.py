"""The request of a run, its jobs (one for each scan), and the run itself."""

import dataclasses
import fnmatch
import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from .._privacy import hidden_path
from ..io.inspect.timing import Timing
from ..io.inspect.train import Selection
from ..io.load import read_scan
from ..io.read.participants import (
    read_column_meanings,
    read_participants,
    rows_of_scans,
)
from ..io.scan import Scan, Series
from ..pipeline.inputs import Inputs, load_inputs
from ..pipeline.recipe import Maps, Recipe
from ..store.comparison import Question
from ..store.layout import Layout
from ..store.raw_scans import relative_source


@dataclass(frozen=True)
class Request:
    """Everything that a run applies to each of its scans."""

    recipe: Recipe  # Its paths may have fields, such as {subject}.
    timing: Timing
    variable: str | None  # the array to read from a MATLAB file
    out_dir: str | os.PathLike[str]
    participants: tuple[str, ...]
    without_lesions: tuple[str, ...]  # names, patterns of names, or column=value
    renamed: dict[str, str]  # the file names that the out_* flags changed
    text_files: tuple[Path, ...]  # files of echo times and of slice profiles
    report: bool  # whether to write reports and a cohort's index
    force: bool
    question: Question | None  # the statistics that are asked for
    hides_paths: bool = False  # True if the run reads DICOM

    def read(self, series: Series, all_echoes: bool = False) -> Scan:
        """Read a scan: the echoes that are wanted, or else all of them."""
        steps = self.recipe.steps
        dropped = (0, 0) if all_echoes else (steps.drop_echoes, steps.drop_late_echoes)
        selection = Selection(
            *dropped, steps.keep_volumes or "rescaled_echoes" in self.recipe.accept
        )
        return read_scan(series, self.timing, selection, self.variable)


def bids_name(series: Series) -> str:
    """Return the name of a scan of a BIDS dataset: its entities."""
    return series.name.removesuffix("_MESE")


@dataclass(frozen=True)
class Job:
    """One scan, and where its results go."""

    name: str
    series: Series
    layout: Layout
    bids_root: Path | None = None
    simulated: bool = False  # Its files are temporary, so no record names them.
    # We chose its folder, which will never hold another scan.
    in_cohort: bool = False
    is_new: bool = False  # In a cohort: its folder had no results when the run began.
    joins_earlier_method: bool = False  # Its cohort has older methods' results.

    def _labels(self, key: str) -> list[str]:
        """Return the candidates for "sub" or "ses" in a pattern, the best one first.

        Outside BIDS, a label from anywhere in the scan's path may follow.
        """
        participant, session = self.series.entities
        own = participant if key == "sub" else session
        labels = [own.removeprefix(f"{key}-")] if own else []
        if self.bids_root is None:
            whole = (self.series.folder / self.series.files[0].name).absolute()
            labels += re.findall(rf"(?<![^/_]){key}-([^\W_]+)", whole.as_posix())[-1:]
        return labels

    def path(self, pattern: str) -> Path:
        """Fill in {name}, {folder}, {subject} and {session} for this scan."""
        own = {"name": self.series.name, "folder": str(self.series.folder)}
        loose = dict(own)
        for field, key in (("subject", "sub"), ("session", "ses")):
            if labels := self._labels(key):
                own[field], loose[field] = labels[0], labels[-1]
            elif f"{{{field}}}" in pattern:
                raise ValueError(
                    f"A path has the field {{{field}}}, which needs a {key}-<label> in "
                    f"the path of the scan in {self.series.folder}."
                )

        def filled(values: dict[str, str]) -> Path:
            fields = rf"\{{({'|'.join(values)})\}}"
            return Path(re.sub(fields, lambda x: values[x[1]], pattern)).expanduser()

        paths = filled(own), filled(loose)
        path = next((path for path in paths if path.exists()), paths[0])
        unknown = set(re.findall(r"\{\w+\}", pattern)) - {f"{{{x}}}" for x in own}
        if unknown and not path.exists():
            raise ValueError(
                f"A path has {min(unknown)}, which is not a field. The fields are "
                "{subject}, {session}, {name} and {folder}."
            )
        return path

    def _is_named(self, word: str, out_dir: Path) -> bool:
        """Say whether a word of --without_lesions matches this scan."""
        person = self.series.entities.participant_id
        if "=" not in word:
            names = [self.name, self.series.name]
            names += [person, person.removeprefix("sub-")] if person else []
            return any(fnmatch.fnmatchcase(name, word) for name in names)
        path = (self.bids_root or out_dir) / "participants.tsv"
        if not path.exists():
            raise ValueError(
                f"column=value after --without_lesions needs {path}. Write it, or name "
                "the scans instead."
            )
        from ..stats.column_types import has_value, typed_column  # It imports pandas.

        column, _, value = word.partition("=")
        rows = read_participants(path, by_scan=self.bids_root is None)
        cells = rows_of_scans(rows, {self.name: self.series.entities}, path).get(
            self.name, {}
        )
        if column not in cells:
            raise ValueError(
                f"{path} has no {column} of {person or self.name}, which "
                "--without_lesions asks for. Correct one of them."
            )
        meaning = read_column_meanings(path).get(column)
        values = [x.get(column, "") for x in (cells, *rows.values())]
        typed = typed_column(column, values, meaning).rename(column)
        return bool(has_value(typed, value, meaning)[0])

    def _with_own_lesions(self, maps: Maps, request: Request) -> Maps:
        """Apply --without_lesions. A missing file never means "no lesions"."""
        if maps.lesions is None:
            return maps
        out_dir = Path(request.out_dir or ".").expanduser()
        has_none = any(self._is_named(x, out_dir) for x in request.without_lesions)
        if has_none and not maps.lesions.exists():
            return dataclasses.replace(maps, lesions=False)
        if has_none:
            raise ValueError(
                f"--without_lesions names {self.name}, but {maps.lesions} exists. "
                "Correct the flag, or move the file away."
            )
        if not os.path.lexists(maps.lesions):
            unnamed = ", which does not name it now" if request.without_lesions else ""
            raise FileNotFoundError(
                f"{maps.lesions} does not exist. Check the path. If {self.name} has no "
                f"lesions, say so with --without_lesions{unnamed}."
            )
        return maps

    def load(self, request: Request) -> Inputs:
        """Read the scan and its maps, and check them before any step runs."""

        def own_path(pattern: str) -> Path:
            path = self.path(pattern)
            if request.hides_paths:
                return Path(hidden_path(path, "<a given file>"))
            return path

        maps = self._with_own_lesions(request.recipe.maps.with_paths(own_path), request)
        scan = request.read(self.series)
        recipe = dataclasses.replace(request.recipe, maps=maps)
        identity = {"name": self.name, "in_cohort": self.in_cohort}
        if not (request.hides_paths or self.simulated):
            identity["relative_source"] = relative_source(
                self.series.files, self.layout.folder
            )
        if self.simulated:
            named = dict.fromkeys(maps.given(), "the simulated one")
            identity |= {"sources": ("a simulated brain",), "given_maps": named}
        return load_inputs(scan, recipe, **identity)


@dataclass(frozen=True)
class Run:
    """The scans of a run. A cohort also gets tables and an index."""

    jobs: list[Job]
    out_dir: Path
    bids_root: Path | None = None
    is_cohort: bool = False
    # All scans of the study, also those of the participants that other jobs fit.
    study: Callable[[], list[Series]] = list
    only_summary: bool = False  # the group level, which fits nothing
