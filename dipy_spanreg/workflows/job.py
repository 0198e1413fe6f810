"""One scan of a run, and the run itself."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ..io.scan import Series
from ..io.write.layout import Layout
from .privacy import hide_path


@dataclass(frozen=True)
class Job:
    """One scan, and where its results go."""

    name: str
    series: Series
    layout: Layout
    bids_root: Path | None = None
    simulated: bool = False  # Its files are temporary, so no record names them.
    # Its folder is ours to choose, and holds one scan for good.
    in_cohort: bool = False
    is_new: bool = False  # In a cohort: its folder had no results when the run began.

    def entity(self, key: str) -> str | None:
        """Return the label of "sub" or "ses" in the scan's path."""
        whole = (self.series.folder / self.series.files[0].name).absolute().as_posix()
        return next(reversed(re.findall(rf"(?<![^/_]){key}-([^\W_]+)", whole)), None)

    def path(self, template: str) -> Path:
        """Fill in {name}, {folder}, {subject} and {session} for this scan."""
        values = {"name": self.series.name, "folder": str(self.series.folder)}
        for field, key in (("subject", "sub"), ("session", "ses")):
            if label := self.entity(key):
                values[field] = label
            elif f"{{{field}}}" in template:
                raise ValueError(
                    f"{template} needs a {key}-<label> in the path of the scan in "
                    f"{self.series.folder}."
                )
        pattern = "|".join(values)
        path = re.sub(rf"\{{({pattern})\}}", lambda m: values[m[1]], template)
        if self.series.dicom:
            hide_path(path, "<a given file>")
        return Path(path)


@dataclass(frozen=True)
class Run:
    """The scans of a run. A cohort has a summary and an index."""

    jobs: list[Job]
    out_dir: Path
    bids_root: Path | None = None
    is_cohort: bool = False
    # All scans of the study, also those of the participants that other jobs fit.
    study: Callable[[], list[Series]] = list
    only_summary: bool = False  # the group level of a BIDS App
