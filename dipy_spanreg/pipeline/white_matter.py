"""The step that picks the person's own white matter."""

from typing import NamedTuple

import numpy as np

from .._notices import Notice
from .._types import Array
from ..reconst import SpanRegT2Fit
from ..store.registrations import Registrations
from .mask_checks import judge_white_matter
from .own_images import OwnImage
from .registration import shares_on_scan

_MIN_VOLUME = 0.02  # fraction of the mask. A healthy brain has ten times as much.


class WhiteMatter(NamedTuple):
    """The voxels that are clearly white matter, free of CSF and of lesions."""

    voxels: Array | None
    source: str | None  # a key of `stats.columns.WHITE_MATTER_SOURCES`
    warnings: tuple[Notice, ...] = ()


def _shares(
    given: OwnImage | None, registrations: Registrations
) -> tuple[Array | None, str]:
    if given:
        return shares_on_scan(given, registrations), "given"
    if registrations.white_matter is not None:
        return registrations.white_matter, "anat"
    template = registrations.template
    return template.white_matter() if template else None, "template"


def find_white_matter(
    given: OwnImage | None,
    fit: SpanRegT2Fit,
    sizes: Array,
    registrations: Registrations,
    lesions: Array | None,
) -> WhiteMatter:
    """Find white matter: from a given map, a T1-weighted image or the template."""
    (shares, source), warnings = _shares(given, registrations), []
    if registrations.structural and source == "template":
        instead = "The template's was used, which follows atrophy less well."
        if shares is None:
            instead = "So no region has a wm_mwf_mean."
        text = (
            "No white matter was found in the structural image: it does not look "
            f"T1-weighted, or its brain was not found. {instead} Give a T1-weighted "
            "--anat, or --white_matter."
        )
        warnings.append(Notice("anat_not_t1w", text))
    if shares is None:
        return WhiteMatter(None, None, tuple(warnings))
    from ..align import pure_white_matter

    if given:
        warnings += judge_white_matter(given, shares, fit, sizes)
    fitted = fit.S0 > 0
    voxels = pure_white_matter(
        shares * fitted,
        fit.fwf,
        sizes,
        lesions,
        from_template=source == "template",
    )
    if np.count_nonzero(voxels) < _MIN_VOLUME * np.count_nonzero(fitted):
        text = (
            f"Only {voxels.sum():,} of {fitted.sum():,} voxels are clearly white "
            "matter, so few regions have a wm_mwf_mean. Look at them in the report."
        )
        warnings.append(Notice("little_white_matter", text))
    return WhiteMatter(voxels, source, tuple(warnings))
