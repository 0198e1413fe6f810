"""The options of a run that are no settings of the model."""

from dataclasses import dataclass
from typing import Any

from ..io.catalogue import MAPS, MNI
from ..preprocess.acquisition import AUTO, PLAIN
from ..reconst.option import (
    COUNT,
    NUMBER,
    PATH,
    SWITCH,
    TEXT,
    TEXTS,
    Option,
    declared,
    option,
)
from ..reconst.settings import ACQUISITION, METHOD, SETTINGS, SPAN, WINDOWS
from ..store.layout import plain_name
from ..store.steps import CLEANING, INPUT, OFF, OUTPUT, STEPS

REGIONS, RUNNING, NAMES = "regions and templates", "running", "file names"
GROUPS = (
    INPUT,
    CLEANING,
    METHOD,
    WINDOWS,
    ACQUISITION,
    REGIONS,
    OUTPUT,
    RUNNING,
    SPAN,
    NAMES,
)
# The value of a flag that stands alone.
BARE = {"interval": "0.9", "signed_free_water": "on"}
INPUT_HELP = (
    "A 4-D NIfTI, PAR/REC or MATLAB file; one file per echo, as a pattern or a folder; "
    "a folder of DICOM; several such scans; or the root of a BIDS dataset. An output "
    "folder and the word group write that cohort's files again."
)


@dataclass(frozen=True)
class RunFlags:
    """What to read, where to write and how to run. None of it is a saved setting."""

    mask: Any = option(
        None, PATH, INPUT,
        "Where to fit. In the path of this and other maps, {subject}, {session}, "
        "{name} and {folder} are filled in for each scan.",
        shown="all but the background, so the scalp too",
    )  # fmt: skip
    echo_times: Any = option(
        None, TEXTS, INPUT, "The echo times in ms, or a text file of them.",
        shown="from the sidecars or the header",
    )  # fmt: skip
    echo_spacing: float | None = option(
        None,
        NUMBER,
        INPUT,
        "The time between echoes in ms, in place of echo_times. Beside those, it says "
        "that they are only some echoes of this train.",
    )
    first_echo: float | None = option(
        None, NUMBER, INPUT, "The time of the first echo in ms.", shown="echo_spacing"
    )
    override_sidecars: bool = option(
        False, SWITCH, INPUT, "Use the times given even if the files say otherwise."
    )
    variable: str | None = option(
        None, TEXT, INPUT, "The array to read, where a MATLAB file has several."
    )
    participant_label: Any = option(
        None, TEXTS, INPUT, "The BIDS participants to fit, such as 01 02.", shown="all"
    )
    skip_bids_validator: bool = option(
        False, SWITCH, INPUT, "Accepted, as by other BIDS Apps. No validator is run."
    )
    demo: bool = option(
        False, SWITCH, INPUT,
        "Fit a simulated brain and compare it with its truth. Needs no input.",
    )  # fmt: skip
    settings: Any = option(
        None, PATH, METHOD,
        "The spanreg.json of an earlier run, whose settings apply unless a flag is "
        "given.",
    )  # fmt: skip
    b1: Any = option(
        None, PATH, ACQUISITION,
        "A B1 map that gives the refocusing angle. Needs --b1_units.",
    )  # fmt: skip
    labels: Any = option(
        None, PATH, REGIONS,
        "A label image, on the grid of the scan or in the space of --anat. Writes each "
        "map's statistics by region to regions.tsv.",
    )  # fmt: skip
    label_names: Any = option(
        None, PATH, REGIONS,
        "The names of the regions of the --labels or --atlas before it: a table, FSL's "
        "XML or AAL's list.",
    )  # fmt: skip
    anat: Any = option(
        None, PATH, REGIONS,
        "A structural image of the same person, or auto for the T1w of a BIDS dataset. "
        "A T1-weighted one gives the white matter. Masks and labels may be in its "
        f"space. {OFF} declines the dataset's.",
        shown="auto, if regions or --space are asked for and the dataset has a T1w",
    )  # fmt: skip
    atlas: Any = option(
        None, PATH, REGIONS,
        "Regions in the template's space, for regions.tsv: labels, a 4-D image, or a "
        "folder of masks. Give it once for each atlas.",
    )  # fmt: skip
    lesions: Any = option(
        None, PATH, REGIONS,
        "A mask of lesions, on the grid of the scan or in the space of --anat. They "
        "get their own row, and are excluded from all other regions.",
    )  # fmt: skip
    without_lesions: Any = option(
        None, TEXTS, REGIONS,
        "Who has no --lesions file: participants or scans, such as sub-01 or 'sub-C*', "
        "or a cell of participants.tsv, such as group=control.",
    )  # fmt: skip
    white_matter: Any = option(
        None, PATH, REGIONS,
        "A mask or probability map of white matter, on the grid of the scan or in the "
        "space of --anat.",
        shown="from a T1-weighted --anat, or else from the template",
    )  # fmt: skip
    space: str | None = option(
        None, TEXT, REGIONS,
        f"MNI or {MNI}, to write the maps in the template's space too, with the "
        "statistics of white and grey matter.",
    )  # fmt: skip
    template: Any = option(
        None, PATH, REGIONS, "A T1-weighted template, for --atlas and --space.",
        shown="nilearn's MNI152",
    )  # fmt: skip
    controls: str | None = option(
        None, TEXT, REGIONS,
        "Compare everyone else in a cohort with these, such as group=control: a column "
        "of participants.tsv and its value, or several with commas between them. "
        "Writes cohort_comparison/.",
    )  # fmt: skip
    covariates: Any = option(
        None, TEXTS, REGIONS,
        "Columns that the comparison is adjusted for, such as age sex.",
    )  # fmt: skip
    model: str | None = option(
        None, TEXT, REGIONS,
        "A linear model of a cohort's MWF, as a formula of columns, such as "
        "'group + age'. Each model is kept in a folder cohort_model_*/ of its own.",
    )  # fmt: skip
    test: Any = option(
        None, TEXTS, REGIONS,
        "What --model tests: a slope, such as age; one level minus another, such as "
        "group AD control; or any difference among levels, such as group.",
        shown="with --change, the mean change",
    )  # fmt: skip
    change: Any = option(
        None, TEXTS, REGIONS,
        "Two sessions, such as ses-1 ses-2. --model or --controls then takes each "
        "person's second value minus the first. Alone, it is a paired test.",
    )  # fmt: skip
    session: str | None = option(
        None, TEXT, REGIONS, "The session that --model or --controls takes.",
        shown="each person's first visit",
    )  # fmt: skip
    accept: Any = option(
        None, TEXTS, RUNNING,
        "The codes of checks that are not to stop a scan or a comparison. The record "
        "and the methods paragraph keep them.",
    )  # fmt: skip
    no_report: bool = option(
        False, SWITCH, OUTPUT, "Leave out the report, and a cohort's index."
    )
    preset: str | None = option(
        None, TEXT, METHOD,
        "brain is the recommended setting for a brain: --denoise pooled, "
        "--signed_free_water with any method, and --brain_mask if there is no mask. A "
        "flag that you give wins. paper has the settings of the paper's simulations, "
        "which do not suit a brain.",
    )  # fmt: skip
    build_cache: bool = option(
        False, SWITCH, RUNNING,
        "Compile the solvers ahead, as for a container image, and fit nothing. With a "
        "scan or --echo_times, also build the lookup tables of that protocol.",
    )  # fmt: skip
    cache_dir: Any = option(
        None, PATH, RUNNING,
        "Where lookup tables are kept.", shown="the user's cache folder",
    )  # fmt: skip
    n_jobs: int | None = option(
        None,
        COUNT,
        RUNNING,
        "Cores, for the scans of a cohort side by side or for one scan's threads.",
        shown="every core that the process may use",
    )
    engine: str | None = option(
        None, TEXT, RUNNING, "joblib (threads), serial or dask.",
        shown="joblib, or dask with a scheduler",
    )  # fmt: skip
    scheduler: str | None = option(
        None,
        TEXT,
        RUNNING,
        "The address of a Dask scheduler. Its workers take whole scans if they can "
        "reach the files, and else the voxels of each.",
    )
    vox_per_chunk: int | None = option(
        None, COUNT, RUNNING, "Voxels in one task.", shown="up to 2048"
    )
    out_dir: Any = option(
        "", PATH, OUTPUT, "The output folder.",
        shown="the current one; for BIDS, derivatives/spanreg in the dataset; for the "
        "demo, spanreg_demo",
    )  # fmt: skip


def _file_names() -> dict[str, Option]:
    meanings = {key: kind.title for key, kind in MAPS.items() if kind.can_be_renamed}
    return {
        f"out_{key}": Option(plain_name(key), TEXT, NAMES, f"{text}.", None, None)
        for key, text in (meanings | {"report": "The quality report"}).items()
    }


def _model_flags() -> dict[str, Option]:
    """Return the model's settings, of which a run estimates some by default."""
    flags = {k: x for k, x in SETTINGS.items() if k not in RUN_FLAGS}
    for name in PLAIN:
        flags[name] = flags[name]._replace(shown=f"{AUTO}, found from the scan")
    profile = flags["slice_profile"]
    flags["slice_profile"] = profile._replace(
        help=f"{profile.help} Write a pair as 1.3:4, and give your own as a text file. "
        f"{OFF} means no profile."
    )
    # DIPY's parser would pass False for a switch that was not given, against a preset.
    signed = flags["signed_free_water"]
    flags["signed_free_water"] = signed._replace(
        default=None, kind=TEXT, help=f"{signed.help} It may be followed by {OFF}."
    )
    return flags


RUN_FLAGS, FILE_NAMES = declared(RunFlags), _file_names()
FLAGS = RUN_FLAGS | STEPS | _model_flags() | FILE_NAMES
