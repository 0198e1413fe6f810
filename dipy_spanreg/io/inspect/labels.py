"""Warnings about a label image, and the space that it is in."""

import re
from collections.abc import Iterator

import numpy as np

from ..._notices import Notice
from ..._types import Array
from ..parcellation import Parcellation
from .image_kinds import Kind, contents_of

_OWN_SPACES = (
    "t1w",
    "t2w",
    "flair",
    "anat",
    "orig",
    "native",
    "fsnative",
    "individual",
)
# The corners at which FSL's, ICBM's, TemplateFlow's and SPM's grids of MNI152 start.
_MNI_CORNERS = (
    (90, 126, 72),
    (98, 134, 72),
    (96, 132, 78),
    (78, 112, 70),
    (90, 125, 71),
)


def label_warnings(subject: str, regions: Parcellation) -> Iterator[Notice]:
    """Yield the warnings about a label image. Each sentence starts with `subject`."""
    kind = None if regions.overlaps else contents_of(regions.labels()).kind
    if kind in (Kind.PROBABILITIES, Kind.GRADED):
        yield Notice(
            "probability_as_labels",
            f"{subject} looks like a probability map or an interpolated mask: its "
            f"{len(regions.members)} values are not regions. Threshold it to make a "
            "mask.",
        )


def named_space(file_name: str) -> str | None:
    """Return the space that a file's name states, as BIDS and TemplateFlow do."""
    found = re.search(r"(?:^|_)(?:space|tpl)-([A-Za-z0-9]+)", file_name)
    return found[1] if found else None


def stated_space(file_name: str) -> str | None:
    """Return the space that a file's name states, if that is a template's."""
    space = named_space(file_name)
    return space if space and space.lower() not in _OWN_SPACES else None


def _starts_at(shape: tuple[int, ...], affine: Array, corners: tuple) -> bool:
    if np.count_nonzero(np.abs(affine[:3, :3]) > 1e-4) > 3:
        return False
    ends = affine[:3, :3] @ (np.array(shape[:3]) - 1) + affine[:3, 3]
    corner = -np.minimum(affine[:3, 3], ends)
    return bool((np.abs(corner - corners).max(axis=1) <= 1).any())


def is_mni_grid(shape: tuple[int, ...], affine: Array) -> bool:
    """Say whether an image has the axes and the corner of a usual grid of MNI152."""
    return _starts_at(shape, affine, _MNI_CORNERS)


def is_fsl_grid(shape: tuple[int, ...], affine: Array) -> bool:
    """Say whether an image has the axes and the corner of FSL's grid of MNI152."""
    return _starts_at(shape, affine, _MNI_CORNERS[:1])
