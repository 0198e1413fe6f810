"""From the inputs of a run to its scans, and a place for the results of each."""

import re
from dataclasses import dataclass
from pathlib import Path

from ..io.find import bids
from ..io.find.paths import Source
from ..io.find.series import find_series
from ..io.scan import Series
from ..io.write.bids import check_derivative
from ..io.write.layout import Layout
from .options import Options
from .places import folder_names

_LEVELS = ("participant", "group")  # of a BIDS App


@dataclass(frozen=True)
class Job:
    """One scan, and where its results go."""

    name: str
    series: Series
    layout: Layout
    bids_root: Path | None = None
    simulated: bool = False  # Its files are temporary, so no record names them.

    def path(self, template: str) -> Path:
        """Fill in {name}, {folder}, {subject} and {session} for this scan."""
        values = {"name": self.series.name, "folder": str(self.series.folder)}
        whole = (self.series.folder / self.series.files[0].name).absolute().as_posix()
        for field, key in (("subject", "sub"), ("session", "ses")):
            if found := re.findall(rf"(?<![^/_]){key}-([^\W_]+)", whole):
                values[field] = found[-1]
            elif f"{{{field}}}" in template:
                raise ValueError(
                    f"{template} needs a {key}-<label> in the path {whole}."
                )
        pattern = "|".join(values)
        return Path(re.sub(rf"\{{({pattern})\}}", lambda m: values[m[1]], template))


@dataclass(frozen=True)
class Run:
    """The scans of a run. A cohort has a summary and an index."""

    jobs: list[Job]
    out_dir: Path
    bids_root: Path | None = None
    only_summary: bool = False  # the group level of a BIDS App

    @property
    def is_cohort(self) -> bool:
        """Whether the results go into folders below `out_dir`."""
        return self.bids_root is not None or len(self.jobs) > 1


def _bids_run(root: Path, out_dir: Source, options: Options, level: str) -> Run:
    out = Path(out_dir or root / "derivatives" / "spanreg").expanduser()
    check_derivative(root, out)
    jobs = []
    for series in bids.find_mese(root, options.request.participant_label or ()):
        folder = out / series.folder.relative_to(root)
        layout = Layout(folder, series.name.removesuffix("_MESE"), options.renamed)
        jobs.append(Job(layout.entities, series, layout, root))
    return Run(jobs, out, root, level == "group")


def plan_run(sources: list[Source], options: Options) -> Run:
    """Find the scans, and give each an output place of its own."""
    if not sources:
        raise ValueError("No scan was given. Name one, or try --demo.")
    paths, out_dir = [Path(x).expanduser() for x in sources], options.request.out_dir
    if len(sources) == 3 and sources[2] in _LEVELS:
        if out_dir or not bids.is_dataset(paths[0]):
            raise ValueError(
                f"With '{sources[2]}', give the root of a BIDS dataset and then the "
                "output folder, and no --out_dir."
            )
        return _bids_run(paths[0], paths[1], options, str(sources[2]))
    roots = [path for path in paths if bids.is_dataset(path)]
    if roots and len(sources) > 1:
        raise ValueError(
            f"{roots[0]} is a BIDS dataset. Give it as the only input, or as in: "
            "bids_dir out_dir participant"
        )
    if roots:
        return _bids_run(roots[0], out_dir, options, "participant")
    if options.request.participant_label:
        raise ValueError(
            "--participant_label needs the root of a BIDS dataset as input."
        )
    out, found = Path(out_dir or ".").expanduser(), find_series(sources)
    jobs = [
        Job(
            name or series.name or "scan",
            series,
            Layout(out / name, "", options.renamed),
        )
        for name, series in zip(folder_names(found, out), found, strict=True)
    ]
    return Run(jobs, out)
