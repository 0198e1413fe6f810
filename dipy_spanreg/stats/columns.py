"""The meaning, the unit and the type of each column of the tables."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

from ..io.catalogue import MAPS, MEASURES
from .regions import REGION_FIT_MAPS, WHITE_MATTER_MAPS


class Column(NamedTuple):
    """One column."""

    meaning: str
    unit: str = ""
    kind: type = float


def _text(meaning: str) -> Column:
    return Column(meaning, "", str)


def _count(meaning: str) -> Column:
    return Column(meaning, "", int)


WHITE_MATTER_SOURCES = {
    "given": "the mask or probability map that was given",
    "anat": "the person's T1-weighted image",
    "template": "the template's tissue probabilities and the scan's own CSF",
}
_STATISTICS = {"mean": "mean", "median": "median", "sd": "standard deviation"}


def _statistics() -> Iterator[tuple[str, Column]]:
    for key in MEASURES:
        name, unit = MAPS[key][:2]
        for end, word in _STATISTICS.items():
            meaning = f"{name}: the {word} over the region's voxels."
            yield f"{key}_{end}", Column(meaning, unit)
    for key in REGION_FIT_MAPS:
        name, unit = MAPS[key][:2]
        meaning = f"{name}: one fit of the region's summed decay."
        yield f"pooled_{key}", Column(meaning, unit)


def _of_white_matter() -> Iterator[tuple[str, Column]]:
    for key in WHITE_MATTER_MAPS:
        name, unit = MAPS[key][:2]
        for end, word in _STATISTICS.items():
            meaning = f"{name}: the {word} over the voxels of wm_mwf_mean."
            if end == "sd":
                meaning += " It depends on the denoiser and on the SNR."
            if (key, end) != ("mwf", "mean"):
                yield f"wm_{key}_{end}", Column(meaning, unit)


REGION_COLUMNS = {
    "index": _count(
        "The label of the region. Beside other regions, white matter is -1 and grey "
        "matter is -2. Lesions are -3."
    ),
    "name": _text("The name of the region."),
    "n_voxels": _count(
        "The fitted voxels of the region on the scan's grid, without any lesions and "
        "their margin."
    ),
    "n_flagged": _count("Those of the region's voxels that have any flag."),
    **dict(_statistics()),
    "coverage": Column(
        "The share of the region that lies in the scan and was fitted. Of labels on "
        "the scan's own grid, only the part inside that grid is known.",
        "fraction",
    ),
    "source": _text("Where the region is from: labels, atlas, tissue or lesions."),
    "registration_score": Column(
        "The score of the registration that placed the region."
    ),
    "atlas": _text("The name of the atlas that the region is from."),
    "wm_mwf_mean": Column(
        "The mean MWF of the region's voxels that are clearly white matter, and free "
        "of CSF and of any lesions that were given; n/a if too few are.",
        "fraction",
    ),
    "wm_n_voxels": _count(
        "The region's voxels that are clearly white matter, and free of CSF."
    ),
    **dict(_of_white_matter()),
}
SCAN_COLUMNS = {
    "scan": _text("The name of the scan: its folder, or its BIDS entities."),
    "participant_id": _text(
        "The participant, from sub-<label> in the scan's name or folder."
    ),
    "session_id": _text("The session, from ses-<label> in the scan's name or folder."),
    "ghosting": Column(
        "The signal of ghosts beside the head, as from motion, over that of the "
        "tissue.",
        "fraction",
    ),
    "undershoot": Column(
        "The share of the scan's voxels that need negative free water, as ringing "
        "causes. It follows the anatomy, so do not use it as a covariate.",
        "fraction",
    ),
    "early_noise": Column(
        "The noise SD of the scan's first three echoes, over that of its last ones. It "
        "is 1 for white noise, and 1.5 to 3 in most real scans."
    ),
    "scan_snr": Column(
        "The median SNR of the whole scan before any denoising: the largest echo over "
        "the noise of the first three. After denoising, the other SNR and noise "
        "columns are those of the denoised data."
    ),
    "n_warnings": _count("How many warnings the scan's report has."),
    "settings_group": _count(
        "Scans with one number were fitted alike. 1 is the largest group."
    ),
    "settings": _text(
        "The scan's values of the settings that differ within the cohort."
    ),
    "protocol": _count("Scans with one number have the same scanner and voxel size."),
    "wm_source": _text(
        "What the scan's white matter is from: given, anat or template."
    ),
    "mask_ml": Column("The volume of the scan's mask.", "ml"),
    "lesion_ml": Column(
        "The volume of the lesions in that mask, with parts of voxels. Their row has "
        "only the voxels that are half lesion or more.",
        "ml",
    ),
}
COHORT_COLUMNS = REGION_COLUMNS | SCAN_COLUMNS
_AXES = {"x": "to the right", "y": "to the front", "z": "upwards"}
LESION_COLUMNS = {
    "lesion": _count(
        "The lesion's number in this scan: the mask's own, or else that of its "
        "connected part. The image lesion_numbers has it too."
    ),
    "class": _count(
        "The value of its voxels, in a mask that has a few classes. Numbers up to 4 "
        "may be classes, so they are given here too."
    ),
    "volume_ml": Column(
        "Its volume, on the grid of the mask. It is n/a where another visit shows that "
        "the scan cuts it off.",
        "ml",
    ),
    **{
        axis: Column(f"Its centroid in the scan's coordinates, {text}.", "mm")
        for axis, text in _AXES.items()
    },
    **{
        f"mni_{axis}": Column(f"Its centroid in MNI space, {text}, if known.", "mm")
        for axis, text in _AXES.items()
    },
    "mwf": Column(
        "The mean MWF of its purest voxels: those that it fills whole, or else "
        "those that it fills most. It is n/a if no voxel is half lesion.",
        "fraction",
    ),
    "ie_t2": Column("The mean T2 of intra- and extracellular water in them.", "ms"),
    "fwf": Column("The mean fraction of free water in them.", "fraction"),
    "n_voxels": _count("The number of those voxels."),
    "purity": Column(
        "The mean share of them that the lesion fills. A mask on the scan's own grid "
        "cannot show partial voxels, so there it is 1.",
        "fraction",
    ),
    "rim_mwf": Column(
        "The mean MWF of the person's own white matter within 6 mm of the lesion, "
        "without any lesions and their margin. It is n/a with under five voxels.",
        "fraction",
    ),
    "rim_n_voxels": _count("The number of voxels in that rim."),
}
TRACK_COLUMNS = {
    "track": _text(
        "The same position at every visit of one person. Lesions that merge or split "
        "share a track."
    ),
    "status": _text(
        "before, at visits before the track has a lesion; new, at the first that has "
        "one; gone, at later visits whose mask no longer marks it; not_covered or "
        "partly_covered, where the scan lacks all or some of it; and otherwise "
        "present. A row without a lesion measures the tissue at the lesion's position."
    ),
}
_COMPARED = {name: REGION_COLUMNS[name] for name in ("source", "atlas", "name")} | {
    "measure": _text(
        "The column that is modelled. By default it is wm_mwf_mean, or mwf_mean if no "
        "scan has a mask of white matter."
    )
}
COMPARISON_COLUMNS = _COMPARED | {
    "effect": Column(
        "The patients minus the controls, or what the model tests, adjusted for the "
        "other terms. In an F-test it is the largest difference between two levels. It "
        "has the unit of the measure, and a slope is per unit of its column.",
        "fraction",
    ),
    "se": Column("The standard error of the effect.", "fraction"),
    "ci_low": Column("The lower end of its 95 % confidence interval.", "fraction"),
    "ci_high": Column("The upper end of that interval.", "fraction"),
    "t": Column("The effect over its standard error."),
    "F": Column("In place of t, the statistic of a test among several levels."),
    "df_effect": Column("The degrees of freedom of the numerator of F."),
    "df": Column("The degrees of freedom of t, or of the denominator of F."),
    "p": Column("The p-value. That of t is two-sided."),
    "q": Column("The false discovery rate, over all regions that were tested."),
    "n": _count("In a model, the people who have a value in this region."),
    "n_controls": _count("In a comparison, the controls who have one."),
    "n_patients": _count("The other people who have one."),
    "control_mean": Column("The controls' mean, not adjusted.", "fraction"),
    "control_sd": Column("The controls' standard deviation, not adjusted.", "fraction"),
}
Z_SCORE_COLUMNS = {
    "scan": SCAN_COLUMNS["scan"],
    **_COMPARED,
    "value": Column("The scan's value of the measure.", "fraction"),
    "z": Column(
        "How far that lies from what the controls predict for this person. A control "
        "is compared with the other controls."
    ),
}
CLUSTER_COLUMNS = {
    "cluster": _count(
        "The rank of its peak. A cluster is a set of voxels that share faces, have "
        "q < 0.05, and have effects of one sign."
    ),
    "tract": _text(
        "The region of an atlas, or else of the labels, that holds the peak. If none "
        "does, it is the one that holds most of the cluster, if any."
    ),
    "n_voxels": _count("Its voxels, on the template's grid."),
    "volume_ml": Column("Their volume.", "ml"),
    **{
        f"peak_{axis}_mm": Column(f"Its peak in the template's space, {text}.", "mm")
        for axis, text in _AXES.items()
    },
    "peak_effect": Column("The effect at the peak, in the unit of effect.", "fraction"),
    "peak_z_score": Column("The z-score at the peak, which is the furthest from 0."),
    "peak_q": Column("The false discovery rate at the peak."),
}
RESULT_TABLES = {
    "regions": COMPARISON_COLUMNS,
    "clusters": CLUSTER_COLUMNS,
    "region_z_scores": Z_SCORE_COLUMNS,
}


def sidecar_of(columns: Mapping[str, Column]) -> dict[str, Any]:
    """Return columns as a BIDS sidecar describes them."""
    return {
        name: {"Description": column.meaning, "Units": column.unit or "n/a"}
        for name, column in columns.items()
    }


def region_meanings(wm_sources: Collection[str | None]) -> dict[str, Any]:
    """Return the sidecar of a table of regions, with the source of its white matter."""
    used = [text for key, text in WHITE_MATTER_SOURCES.items() if key in wm_sources]
    origin = "None was known: that takes --anat, --white_matter or a template."
    if used:
        origin = f"White matter is from {', or from '.join(used)}."
    sidecar = sidecar_of(REGION_COLUMNS)
    sidecar["wm_mwf_mean"]["Description"] += f" {origin}"
    return sidecar
