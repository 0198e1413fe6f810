"""Which of a person's T1-weighted images --anat auto takes, and why.

A mask is aligned only with the image that it was drawn on, so the masks decide first.
Then the image must show the whole head, be of the nearest session, and cover the scan.
"""

import logging
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine, voxel_sizes

from .._notices import Notice
from .._types import Array
from ..io.find.structural import Candidate, find_structural
from ..io.geometry import affine_in_mm, reorder
from ..io.lattice import is_on_lattice
from ..io.scan import Scan
from .recipe import Maps, is_path

logger = logging.getLogger(__name__)
_MIN_HEAD_EXTENT = 100.0  # mm along each axis: a narrower image is a slab
_MAX_SLICE_THICKNESS = 7.0  # mm: thicker slices are a localizer's
_LESS_COVERAGE = 0.1  # fraction of the head. A smaller difference is neck or face.
_COARSER = 2.0  # Voxels up to this many times the smallest volume are as good.


class _Grid(NamedTuple):
    """An image's shape and its affines, the preferred one first."""

    shape: tuple[int, ...]
    affines: list[Array]

    @property
    def sizes(self) -> Array:
        return voxel_sizes(self.affines[0])


_UNKNOWN = _Grid((0, 0, 0), [np.diag([1e3, 1e3, 1e3, 1])])  # It loses every comparison.


def _grid(source: Any) -> _Grid:
    """Return the grid of a file or an image, from its header alone."""
    try:
        image: Any = nib.load(Path(source).expanduser()) if is_path(source) else source
        affines = [image.affine]
        if isinstance(image.header, nib.Nifti1Header) and image.header["qform_code"]:
            affines.append(image.header.get_qform())  # ITK copies this one to a mask.
        affines = [affine_in_mm(x, image.header) for x in affines]
        is_valid = all(np.linalg.matrix_rank(x) == 4 for x in affines)
    except Exception:  # An array has no grid. A damaged file fails when it is read.
        return _UNKNOWN
    return _Grid((*image.shape, 1, 1)[:3], affines) if is_valid else _UNKNOWN


def _on_lattice(mask: _Grid, image: _Grid) -> bool:
    """Say whether a mask has an image's grid, even if cropped or reoriented."""
    if image is _UNKNOWN:
        return False
    values, own = np.broadcast_to(0, mask.shape), mask.affines[0]
    return any(is_on_lattice(values, own, affine) for affine in image.affines)


def _on_grid(mask: _Grid, image: _Grid) -> bool:
    values, own = np.broadcast_to(0, mask.shape), mask.affines[0]
    return any(reorder(values, own, image.shape, x) is not None for x in image.affines)


def _holds_head(image: _Grid) -> bool:
    return (
        image.sizes * image.shape
    ).min() >= _MIN_HEAD_EXTENT and image.sizes.max() <= _MAX_SLICE_THICKNESS


def _coverage(scan: Scan, image: _Grid) -> float:
    """Return the share of the scanned head that is in an image, by their headers."""
    first = np.abs(np.nan_to_num(scan.data[::2, ::2, :, 0]))
    transform = np.linalg.inv(image.affines[0]) @ scan.affine
    voxels = (
        apply_affine(transform, np.argwhere(first >= first.mean()) * [2, 2, 1]) + 0.5
    )
    return float(np.mean(np.all((voxels >= 0) & (voxels < image.shape), axis=1)))


def _masks(scan: Scan, maps: Maps) -> list[_Grid]:
    """Return the grids of the person's masks that were not drawn on the scan."""
    own = _Grid(scan.data.shape[:3], [scan.affine])
    grids = map(_grid, (maps.lesions, maps.white_matter, maps.labels, maps.mask))
    return [x for x in grids if x is not _UNKNOWN and not _on_lattice(x, own)]


class _Criterion(NamedTuple):
    """Candidates within `tolerance` of the best score stay. Others get `reason`."""

    reason: str
    score: Callable[[Candidate], float]
    tolerance: float = 0.0


def _criteria(
    scan: Scan, masks: list[_Grid], grids: dict[Candidate, _Grid]
) -> Iterator[_Criterion]:
    """Yield the criteria in order of importance."""
    elsewhere = "the masks lie on another image's grid"
    yield _Criterion(elsewhere, lambda x: sum(_on_lattice(m, grids[x]) for m in masks))
    yield _Criterion("it is a localizer", lambda x: not x.is_localizer)
    yield _Criterion("it does not hold a whole head", lambda x: _holds_head(grids[x]))
    yield _Criterion(elsewhere, lambda x: sum(_on_grid(m, grids[x]) for m in masks))
    yield _Criterion("it is of another session", lambda x: -x.session)
    yield _Criterion(
        "it covers less of the scan",
        lambda x: 1 if x.session else _coverage(scan, grids[x]),
        _LESS_COVERAGE,
    )
    yield _Criterion(
        "its voxels are larger",
        lambda x: -np.log(grids[x].sizes.prod()),
        np.log(_COARSER),
    )
    yield _Criterion("a T1w image is as good", lambda x: "_UNIT1." not in x.path.name)


def _without_agent(
    grids: dict[Candidate, _Grid], masks: list[_Grid]
) -> list[Candidate]:
    """Leave out images with a contrast agent. Raise if one of them is needed."""
    plain = [x for x in grids if not x.has_agent]
    enhanced = [x for x in grids if x.has_agent]
    if not plain:
        left_out = "".join(f" {x.path.name} has a contrast agent." for x in enhanced)
        raise FileNotFoundError(
            "--anat auto found no image such as sub-01/anat/sub-01_T1w.nii.gz for this "
            f"scan. It needs a BIDS dataset that has one.{left_out} Give the image's "
            "path."
        )
    for mask in masks:
        matching = [x for x in grids if _on_lattice(mask, grids[x])]
        if matching and all(x.has_agent for x in matching):
            raise ValueError(
                f"A mask lies on the grid of {matching[0].path.name}, which --anat "
                "auto does not take, since it has a contrast agent. Give its path "
                f"as --anat, or register the mask to {plain[0].path.name}."
            )
    for each in enhanced:
        logger.info("%s is not used: it has a contrast agent.", each.path.name)
    return plain


def _warnings(
    best: list[Candidate], others: list[Candidate], masks: bool
) -> Iterator[Notice]:
    name = best[0].path.name
    if best[0].session:
        cause = "This session has no T1-weighted image"
        if any(x.session == 0 for x in others):
            cause += " that holds the whole head and any masks"
        yield Notice(
            "anat_of_other_session",
            f"{cause}, so {name} was used. Check that the brain has not changed "
            "between the two.",
        )
    if masks and len(best) > 1:
        yield Notice(
            "ambiguous_anat",
            f"{name} was used, but the masks may as well have been drawn on "
            f"{best[1].path.name}. If they were, give that as --anat.",
        )


def has_structural(scan: Scan) -> bool:
    """Say whether the scan's dataset has an image that --anat auto could take."""
    found = find_structural(scan.sources[0]) if scan.sources else []
    return any(not x.has_agent for x in found)


def choose_structural(scan: Scan, maps: Maps) -> tuple[Path, list[Notice]]:
    """Return the best T1-weighted image for a BIDS scan, and any warnings."""
    found = find_structural(scan.sources[0]) if scan.sources else []
    grids, masks = {x: _grid(x.path) for x in found}, _masks(scan, maps)
    best = plain = _without_agent(grids, masks)
    for reason, score, tolerance in _criteria(scan, masks, grids):
        scores = {x: score(x) for x in best}
        best = [x for x in best if scores[x] >= max(scores.values()) - tolerance]
        for each in (x for x in scores if x not in best):
            logger.info("%s is not used: %s.", each.path.name, reason)
    for each in best[1:]:
        logger.info("%s is not used: it is as good, but later by name.", each.path.name)
    logger.info("The structural image is %s.", best[0].path)
    return best[0].path, list(_warnings(best, plain, bool(masks)))
