"""The meaning and the unit of each column of a cohort's table."""

from collections.abc import Collection
from typing import Any

from ..io.catalogue import MAPS, MEASURES
from .regions import REGION_FIT_MAPS

_OWN = {
    "scan": "The name of the scan: its folder, or its BIDS entities.",
    "index": "The label of the region. Beside other regions, white matter is -1 and "
    "grey matter is -2. Lesions are -3.",
    "name": "The name of the region.",
    "n_voxels": "The fitted voxels of the region on the scan's grid, without any "
    "lesions and their margin.",
    "n_flagged": "Those of them that have any flag.",
    "wm_n_voxels": "Those of them that are clearly white matter, and free of CSF.",
    "source": "Where the region is from: labels, atlas, tissue or lesions.",
    "atlas": "The name of the atlas that the region is from.",
    "participant_id": "The participant, from sub-<label> in the scan's name or folder.",
    "session_id": "The session, from ses-<label> in the scan's name or folder.",
    "registration_score": "The score of the registration that placed the region.",
    "scan_snr": "The median SNR of the whole scan, before any denoising. After "
    "denoising, the other SNR and noise columns are those of the denoised data.",
    "wm_source": "What the scan's white matter is from: given, anat or template.",
    "mask_ml": "The volume of the scan's mask, in ml.",
    "lesion_ml": "The volume of the lesions in that mask, in ml, with parts of voxels. "
    "Their row has only the voxels that are half lesion or more.",
    "n_warnings": "How many warnings the scan's report has.",
    "protocol": "Scans with one number have the same scanner and voxel size.",
    "settings_group": "Scans with one number were fitted alike. 1 is the largest.",
    "settings": "The scan's values of the settings that differ within the cohort.",
}
_FRACTIONS = {
    "coverage": "The share of the region that lies in the scan and was fitted. Of "
    "labels on the scan's own grid, only the part inside that grid is known.",
    "ghosting": "The signal of ghosts beside the head, as from motion, over that of "
    "the tissue.",
    "undershoot": "The share of the scan's voxels that need negative free water, as "
    "ringing and motion cause.",
}
WHITE_MATTER_SOURCES = {
    "given": "the mask or probability map that was given",
    "anat": "the person's T1-weighted image",
    "template": "the template's tissue probabilities and the scan's own CSF",
}
_STATISTICS = {"mean": "mean", "median": "median", "sd": "standard deviation"}


def _white_matter_meaning(sources: Collection[str | None]) -> str:
    used = [text for key, text in WHITE_MATTER_SOURCES.items() if key in sources]
    origin = "None was known: that takes --anat, --white_matter or a template."
    if used:
        origin = f"White matter is from {', or from '.join(used)}."
    return (
        "The mean MWF of the region's voxels that are clearly white matter, and free "
        f"of CSF and of any lesions that were given; n/a if too few are. {origin}"
    )


def column_meanings(wm_sources: Collection[str | None]) -> dict[str, Any]:
    """Return the columns as a BIDS sidecar describes them."""
    found = {name: (text, "") for name, text in _OWN.items()}
    found |= {name: (text, "fraction") for name, text in _FRACTIONS.items()}
    found["wm_mwf_mean"] = _white_matter_meaning(wm_sources), "fraction"
    for key in MEASURES:
        title, unit = MAPS[key].title, MAPS[key].unit
        for end, word in _STATISTICS.items():
            found[f"{key}_{end}"] = (
                f"{title}: the {word} over the region's voxels.",
                unit,
            )
        if key in REGION_FIT_MAPS:
            found[f"pooled_{key}"] = (
                f"{title}: one fit of the region's summed decay.",
                unit,
            )
    return {
        name: {"Description": text, "Units": unit or "n/a"}
        for name, (text, unit) in found.items()
    }
