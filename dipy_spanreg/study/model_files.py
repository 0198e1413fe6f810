"""The results of a model as a figure, and as a folder with its page."""

import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple
from urllib.parse import quote

import nibabel as nib
import numpy as np
import pandas as pd

from .._files import replace_file
from .._privacy import for_files
from .._types import Array, OutputFile
from .._version import __version__
from .._warning_codes import STOPS
from ..io.identity import values_hash
from ..io.text import read_text
from ..io.write.files import replace_own_file
from ..io.write.nifti import image_bytes
from ..stats.columns import REGION_COLUMNS, RESULT_TABLES, sidecar_of
from ..stats.design import Design
from ..stats.hypothesis import Hypothesis
from ..store.comparison import (
    Question,
    StoredComparison,
    read_comparison,
    write_comparison,
)
from ..store.record import RECORD
from ..store.registrations import read_registrations
from ..store.reopen import quiet_model
from ..store.roster import INDEX, ROSTER, TABLE
from .baselines import OTHER_VISIT
from .frames import scans_frame
from .members import Members
from .sample import Sample
from .table import write_table

if TYPE_CHECKING:
    from ..viz.comparison import Slices
    from ..viz.people import Panel


class Extras(NamedTuple):
    """What a comparison with controls has besides a model's results."""

    maps: tuple[str, ...] = ()  # the names of attributes
    tables: tuple[str, ...] = ()
    z_scores: Callable[[str], nib.Nifti1Image] | None = None


class Answer(NamedTuple):
    """Some results, with what they were made from."""

    results: Any  # a ModelResults, whose module imports this one
    sample: Sample
    design: Design
    hypothesis: Hypothesis
    extras: Extras


def study_hash(members: Members, question: Question) -> str:
    """Return a hash that changes whenever the answer to a question may."""
    files = {name: dict(x.record.files) for name, x in members.scans.items()}
    facts: list[Any] = [files, scans_frame(members).to_dict("list"), members.excluded]
    if (
        not question.from_python
    ):  # The command's own page is kept current in every word.
        facts += [__version__, question, members.left_out, members.gone]
        facts += [members.covariates, members.people]
    return values_hash(repr(facts), [])


def _value_label(sample: Sample) -> str:
    name = sample.question.measure or "MWF"
    return f"change in {name}" if sample.question.change else name


def _panels(answer: Answer) -> list[list["Panel"]]:
    """Return the plots of each region's people."""
    from ..viz.people import group_panel, slope_panel, visits_panel

    sample, test = answer.sample, answer.hypothesis
    names = sample.visits[0]
    groups = test.groups or {"": np.ones(len(names), bool)}
    found: list[list[Panel]] = [[] for _ in range(len(sample.regions))]
    if test.slope is not None:
        x, label = answer.design.values(test.slope, {}), _value_label(sample)
        if len(answer.design.formula.columns) > len(test.factors):
            label += ", adjusted"
        for own, fitted in zip(found, test.around_slope(sample.values), strict=True):
            own.append(slope_panel(names, groups, x, *fitted, (test.slope.name, label)))
    label = sample.question.measure or "MWF"
    sessions = sample.sessions
    for own, values in zip(found, np.moveaxis(sample.visit_values, 2, 0), strict=True):
        if sample.question.change:
            own.append(visits_panel(names, groups, values, sessions, label))
        elif test.slope is None:
            own.append(group_panel(names, groups, values[0], label))
    return found


def _ranked(answer: Answer) -> pd.DataFrame:
    """Return the regions that anyone has, with their plots, and the strongest first."""
    regions = answer.results.regions.assign(panels=pd.Series(_panels(answer)))
    has_values = np.isfinite(answer.sample.values).any(axis=0)
    return regions[has_values].sort_values("p", kind="stable")


def _slices(answer: Answer) -> "Slices":
    from ..align.registration import target_on_grid
    from ..viz.comparison import Slices

    n, anatomy = answer.results.n, np.zeros(answer.results.n.shape)
    scan = next(
        (x for x in answer.sample.mapped.values() if x.has("registrations")), None
    )
    if scan and (found := read_registrations(scan.file("registrations")).template):
        anatomy = target_on_grid(found, n)
    label = _value_label(answer.sample)
    if slope := answer.hypothesis.slope:
        label = f"{label} per unit of {slope.name:.20}"
    elif answer.hypothesis.groups:
        label = f"difference in {label}"
    maps = (
        np.asarray(getattr(answer.results, x).dataobj) for x in ("effect", "z", "q")
    )
    return Slices(anatomy, n.affine, np.asarray(n.dataobj), *maps, label=label)


def draw_answer(
    answer: Answer, region: str | None, axes: Any, output_file: OutputFile
) -> Any:
    """Draw the map and the strongest regions, or one region."""
    from ..viz.people import plot_findings

    rows, picture = _ranked(answer), None
    if region is not None or axes is not None:
        chosen = rows if region is None else rows[rows["name"] == region]
        if chosen.empty:
            raise ValueError(
                f"No region {region!r} has values. Take a name from the table regions."
            )
        rows = chosen[:1]
    elif answer.sample.mapped and (group := _slices(answer).group()):
        picture = group.slices
    return plot_findings(answer.results.description, picture, rows, axes, output_file)


def _left_out(sample: Sample) -> dict[str, str]:
    members = sample.study.members
    excluded = members.excluded.items()
    return (
        {name: f"Excluded: {x or 'no reason given'}" for name, x in excluded}
        | {name: for_files(x) for name, x in members.left_out.items()}
        | sample.left_out
    )


def _methods(answer: Answer) -> tuple[str, list[str]]:
    from ..viz.methods_text import Analysis, overruled_codes, study_methods_text

    sample, results = answer.sample, answer.results
    groups = sample.scans.set_index("scan")["settings_group"][list(sample.records)]
    usual = groups.index[groups == groups.mode()[0]]
    # One with lesions has had every step.
    records = (sample.records[name] for name in usual)
    record = max(records, key=lambda x: x.regions_from.has_lesions)
    codes = {x.code for x in results.warnings}
    analysis = Analysis(
        question=sample.question,
        description=results.description,
        n_people=len(sample.people),
        groups={k: int(x.sum()) for k, x in answer.hypothesis.groups.items()},
        sessions=sample.sessions,
        left_out={k: x for k, x in _left_out(sample).items() if x != OTHER_VISIT},
        n_unlike=len(groups) - len(usual),
        overruled=codes.union(*map(overruled_codes, sample.records.values())),
        has_voxels=bool(sample.mapped),
        measure=None if sample.regions.empty else sample.measure,
        is_f_test=len(answer.hypothesis.contrasts) > 1,
    )
    settings = quiet_model(record.echo_times, dict(record.settings)).settings
    return study_methods_text(record, settings, analysis)


def _meanings(answer: Answer, table: str) -> dict[str, Any]:
    """Return a table's sidecar, with the unit of this measure and of this effect."""
    known, columns = REGION_COLUMNS.get(answer.sample.measure), RESULT_TABLES[table]
    meanings = sidecar_of(columns)
    for name in (k for k, x in columns.items() if x.unit == "fraction"):
        unit = known.unit if known and known.unit else "n/a"
        if answer.hypothesis.slope and unit != "n/a":
            unit += f" per unit of {answer.hypothesis.slope.name}"
        meanings[name]["Units"] = unit
    return meanings


def _write_image(path: Path, image: Any) -> Array:
    values = np.asarray(image.dataobj)
    replace_own_file(path, image_bytes(values, image.header))
    return values


def _z_files(answer: Answer) -> dict[str, str]:
    names = answer.sample.visits[0] if answer.extras.z_scores else []
    return {x: f"z_scores_{x}.nii.gz" for x in names if x in answer.sample.mapped}


def _write_maps(folder: Path, answer: Answer, names: list[str]) -> Mapping[str, Any]:
    """Write the maps, and return the pictures of the page."""
    for name in names:
        _write_image(folder / f"{name}.nii.gz", getattr(answer.results, name))
    slices, patients = _slices(answer), {}
    people = answer.results.people.set_index("scan")
    for scan, file in _z_files(answer).items():
        assert answer.extras.z_scores
        z = _write_image(folder / file, answer.extras.z_scores(scan))
        if not people["is_control"][scan]:
            patients[scan] = slices.person(z, file)
    return {"group": slices.group(), "patients": patients}


def _ignore_in_bids(out_dir: Path, folder: Path) -> None:
    """Tell the BIDS validator of a folder that the user named inside a derivative."""
    path = out_dir / ".bidsignore"
    if path.exists() and folder.is_relative_to(out_dir):
        parts = folder.relative_to(out_dir).parts
        name = "/".join(parts) if parts[0].startswith("sub-") else parts[0]
        lines = read_text(path).splitlines()
        if not name.startswith("cohort_") and f"/{name}" not in lines:
            replace_file(path, "\n".join([*lines, f"/{name}", ""]).encode())


def _file_names(
    answer: Answer, tables: Mapping[str, Any], maps: list[str]
) -> Iterator[str]:
    for name in (k for k, x in tables.items() if len(x)):
        yield from (f"{name}.tsv", f"{name}.json")
    yield from (f"{name}.nii.gz" for name in maps)
    yield from _z_files(answer).values()


def save_answer(answer: Answer, folder: Path) -> Path:
    """Write the files in place of any earlier answer's, and return the page."""
    from ..viz.comparison import absent_page, results_page

    results, sample = answer.results, answer.sample
    question, out_dir = sample.question, sample.study.folder.resolve()
    is_taken = any((folder / x).exists() for x in (TABLE, ROSTER))
    if folder.resolve() == out_dir or is_taken or any(folder.glob(f"*{RECORD}")):
        raise ValueError(
            f"{folder} holds the results of scans. Give the model a folder of its own."
        )
    names = "regions", "clusters", *answer.extras.tables
    tables = {name: getattr(results, name) for name in names}
    maps = ["effect", "se", "z", "q", "n", *answer.extras.maps] * bool(sample.mapped)
    files = tuple(_file_names(answer, tables, maps))
    if earlier := read_comparison(folder.parent, folder.name):
        replace_own_file(folder / INDEX, absent_page(question, "Saving was stopped."))
        for name in earlier.files:
            replace_own_file(folder / name, None)
    write_comparison(folder, StoredComparison(question, None, files))
    _ignore_in_bids(out_dir, folder.resolve())
    for name in (k for k, x in tables.items() if len(x)):
        write_table(folder / f"{name}.tsv", tables[name], _meanings(answer, name))
    index = None
    if folder.resolve().is_relative_to(out_dir):
        index = quote(
            Path(os.path.relpath(out_dir / INDEX, folder.resolve())).as_posix()
        )
    page = results_page(
        question,
        results.description,
        results.people,
        _ranked(answer),
        results.clusters,
        _write_maps(folder, answer, maps) if maps else {},
        results.warnings,
        _left_out(sample),
        _methods(answer),
        index,
    )
    replace_own_file(folder / INDEX, page)
    state = study_hash(sample.study.members, question)
    overruled = tuple(str(x) for x in results.warnings if x.code in STOPS)
    write_comparison(folder, StoredComparison(question, state, files, overruled))
    return folder / INDEX
