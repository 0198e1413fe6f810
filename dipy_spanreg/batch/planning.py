"""From the inputs of a run to its scans, and a folder for the results of each."""

import dataclasses
from functools import partial
from pathlib import Path

from .._privacy import hidden_path, hide_patient
from ..io.catalogue import MNI
from ..io.find import bids
from ..io.find.paths import Source
from ..io.find.series import find_series
from ..io.scan import Series
from ..store.bids import check_derivative
from ..store.layout import Layout
from ..store.search import holds_cohort, is_in_a_cohort
from .folders import Folders, finished_folders
from .job import Job, Request, Run, bids_name

_LEVELS = ("participant", "group")  # of a BIDS App


def _bids_run(root: Path, out_dir: Source, request: Request, level: str) -> Run:
    out = Path(out_dir or root / "derivatives" / "spanreg").expanduser()
    check_derivative(root, out)
    space = MNI if request.recipe.maps.template is None else "MNI"
    jobs = []
    for series in bids.find_mese(root, request.participants):
        folder = out / series.folder.relative_to(root)
        layout = Layout(folder, bids_name(series), request.renamed, space)
        jobs.append(Job(layout.entities, series, layout, root))
    return Run(jobs, out, root, True, partial(bids.find_mese, root), level == "group")


def is_bids_app(sources: list[Source]) -> bool:
    """Say whether the inputs have the form: dataset, output folder, level."""
    return len(sources) == 3 and sources[2] in _LEVELS


def names_results(sources: list[Source]) -> bool:
    """Say whether the inputs are an output folder and the word "group"."""
    return sources[1:] == ["group"] and not Path("group").exists()


def _results_run(out: Path, request: Request) -> Run:
    """Plan the group level of any cohort, from its results alone."""
    if request.out_dir:
        raise ValueError("Name the output folder before 'group', and no --out_dir.")
    if not holds_cohort(out):
        raise ValueError(
            f"{out} holds no cohort's results. Name the output folder before 'group'."
        )
    return Run([], out, is_cohort=True, only_summary=True)


def _find(sources: list[Source], request: Request) -> list[Series]:
    found = find_series(sources)
    for i, series in enumerate(found):
        if series.dicom:
            hidden_path(series.dicom.folder, "<input>")
            hide_patient(series.dicom.patient[:2])
        elif request.hides_paths and not series.files[0].exists():
            # A mistyped path may name a patient, and failures are listed by name.
            found[i] = dataclasses.replace(series, name="missing")
    return found


def _plain_run(found: list[Series], out: Path, request: Request) -> Run:
    """Plan scans outside BIDS. Only the scans of a cohort get subfolders of `out`."""
    finished = finished_folders(out)
    is_cohort = len(found) > 1 or any(x.name and x.record.in_cohort for x in finished)
    may_have_folder = is_cohort or any(x.name for x in finished)
    folders = Folders(found, finished, request.variable)
    claims = folders.claim() if may_have_folder else [None]
    taken, jobs = {x.name.casefold() for x in finished}, []
    for i, (series, claim) in enumerate(zip(found, claims, strict=True)):
        folder = ""
        if claim or is_cohort:
            folder = claim.name if claim else folders.new_folder(i, taken)
        taken.add(folder.casefold())
        layout, name = Layout(out / folder, "", request.renamed), folder or series.name
        jobs.append(
            Job(
                name or "scan",
                series,
                layout,
                in_cohort=is_cohort and bool(folder),
                is_new=is_cohort and not claim,
            )
        )
    if not is_cohort and is_in_a_cohort(out):  # The cohort's table needs an update.
        job = dataclasses.replace(jobs[0], name=out.resolve().name, in_cohort=True)
        return Run([job], out.resolve().parent, is_cohort=True)
    return Run(jobs, out, is_cohort=is_cohort, study=partial(list, found))


def plan_run(sources: list[Source], request: Request) -> Run:
    """Find the scans, and give each an output folder of its own."""
    if not sources:
        raise ValueError("No scan was given. Name one, or try --demo.")
    paths, out_dir = [Path(x).expanduser() for x in sources], request.out_dir
    if names_results(sources):
        return _results_run(paths[0], request)
    if is_bids_app(sources):
        if out_dir or not bids.is_dataset(paths[0]):
            text = (
                f"With '{sources[2]}', give the root of a BIDS dataset and then the "
                "output folder, and no --out_dir."
            )
            if not out_dir:
                text = f"{paths[0]} is not a BIDS dataset. {text}"
            if sources[2] == "group":
                text += f" Without the scans, give only: {paths[1]} group"
            raise ValueError(text)
        return _bids_run(paths[0], paths[1], request, str(sources[2]))
    roots = [path for path in paths if bids.is_dataset(path)]
    if roots and len(sources) > 1:
        raise ValueError(
            f"{roots[0]} is a BIDS dataset. Give it as the only input, or as in: "
            "bids_dir out_dir participant"
        )
    if roots:
        return _bids_run(roots[0], out_dir, request, "participant")
    if request.participants:
        raise ValueError(
            "--participant_label needs the root of a BIDS dataset as input."
        )
    out = Path(out_dir or ".").expanduser()
    return _plain_run(_find(sources, request), out, request)
