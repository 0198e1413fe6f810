"""The mean, SD and count of a cohort's MWF maps in the template's space."""

import logging
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path

import nibabel as nib

from .._notices import Notice
from .._types import Array
from ..io.catalogue import IN_TEMPLATE, stored_unit
from ..io.geometry import make_header
from ..io.text import json_bytes
from ..io.write.files import replace_own_file
from ..io.write.nifti import image_bytes
from ..stats.group_maps import group_maps
from ..store.record import RECORD
from ..store.saved import SavedScan

logger = logging.getLogger(__name__)
_MWF, _MASK = IN_TEMPLATE + "mwf", IN_TEMPLATE + "fit_mask"
_STEM = f"cohort_{_MWF}"
COHORT_MAPS = {x: f"{_STEM}_{x}.nii.gz" for x in ("mean", "sd", "count")}


def on_one_template(scans: Mapping[str, SavedScan], key: str) -> dict[str, SavedScan]:
    """Return the scans that have this map in the most common template."""
    templates = {
        k: x.record.regions_from.template for k, x in scans.items() if x.has(key)
    }
    usual = [template for template, _ in Counter(templates.values()).most_common(1)]
    return {name: scans[name] for name, x in templates.items() if x in usual}


def write_cohort_maps(
    out_dir: Path, scans: Mapping[str, SavedScan]
) -> tuple[Array, Array, Array] | None:
    """Write the three maps, or remove them if no scan is in a template's space.

    Return the mean, its affine, and where it is defined.
    """
    chosen, sidecar = on_one_template(scans, _MWF), out_dir / f"{_STEM}.json"
    if not chosen:
        for path in (*(out_dir / name for name in COHORT_MAPS.values()), sidecar):
            replace_own_file(path, None)
        return None

    if others := [name for name in scans if name not in chosen]:
        text = (
            f"The cohort's maps lack {', '.join(others)}: they have no map in that "
            "template's space."
        )
        logger.warning("%s", Notice("not_in_template", text))

    def maps() -> Iterator[tuple[Array, Array]]:
        for scan in chosen.values():
            yield scan.read_map(_MWF)[0], scan.read_map(_MASK)[0]

    found = group_maps(maps())
    like: nib.Nifti1Header = next(iter(chosen.values())).read_map(_MASK)[1]
    # They have the unit of the scans' own maps, which is percent in BIDS.
    factor, unit = stored_unit(
        _MWF, any(x.path.name != RECORD for x in chosen.values())
    )
    for (kind, name), values in zip(COHORT_MAPS.items(), found, strict=True):
        scale, own_unit = (1, "scans") if kind == "count" else (factor, unit)
        header = make_header(values.shape, like.get_best_affine(), like, own_unit)
        replace_own_file(out_dir / name, image_bytes(scale * values, header))
    about = {
        "Description": "The mean, the SD (with n - 1) and the count of the scans' MWF, "
        "over those that cover each voxel.",
        "Units": unit,
        "Scans": list(chosen),
    }
    replace_own_file(sidecar, json_bytes(about))
    logger.info("The cohort's mean MWF is %s.", out_dir / COHORT_MAPS["mean"])
    return found.mean, like.get_best_affine(), found.count > 0
