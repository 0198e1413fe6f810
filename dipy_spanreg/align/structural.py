"""Rigid registration of a scan to a structural image of the same person."""

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from .._types import Array
from ..io import Scan
from .checks import check_for_structural
from .contrast import scan_contrast
from .mni import FINEST, below_crown, pitched_starts
from .optimise import Transform, fit_linear
from .registration import Registration, announce, judge
from .scores import detail_correlation
from .volumes import ImageSource, Volume, read_anatomy

# Scores, set between those of the right and of wrong images in
# benchmarks/registration.py.
_DOUBTFUL = 0.7
_HOPELESS = 0.25
_LEVELS = 6.0, 4.0, FINEST  # mm: the voxels of each pass
_DEPTHS = 35.0, 50.0, 65.0, 80.0, 95.0, 110.0, 125.0  # mm under the crown, to search at
_CAUSES = (
    "The registration to the structural image {verdict}. Check that the image is of "
    "the same person, and that both files have the right orientation in their headers."
)


def _fit_rigid(
    brain: Volume, image: Volume, starts: list[Array], verbose: bool
) -> tuple[float, Array]:
    for size in tqdm(_LEVELS, "Aligning", unit="step", disable=not verbose):
        starts = [fit_linear(brain, image, starts, size, rigid=True)]
    way = Transform(starts[0]).forward
    return detail_correlation(brain, image, way, any_contrast=True), starts[0]


def register_to_structural(
    scan: Scan,
    image: ImageSource,
    mask: ArrayLike | None = None,
    *,
    verbose: bool = False,
) -> Registration:
    """Register a scan rigidly to a structural image of the same person.

    The search maximises mutual information, and starts from the two headers. If that
    scores poorly, as for an image of another session, it starts from other places too.

    Parameters
    ----------
    scan : Scan
        A whole head or a slab.
    image : image or path
        T1-weighted, T2-weighted or FLAIR, with or without skull and neck.
    mask : array_like, shape (x, y, z), optional
        The brain is found from the echoes. A mask of the whole brain trims it, and any
        other mask, such as one of white matter, has no effect.
    verbose : bool
        Show a progress bar.

    Returns
    -------
    Registration

    Raises
    ------
    ValueError
        If `check_for_structural` refuses the scan, or the score is hopeless.

    Warns
    -----
    UserWarning
        For each of the result's `warnings`.
    """
    check_for_structural(scan)
    target = read_anatomy(image, "The structural image").coarse(0.75 * FINEST)
    brain = scan_contrast(scan, mask)
    score, move = _fit_rigid(brain, target, [np.eye(4)], verbose)
    if score < _DOUBTFUL:
        starts = list(pitched_starts(brain.middle(), below_crown(target, _DEPTHS)))
        searched = _fit_rigid(brain, target, starts, verbose)
        score, move = searched if searched[0] > score else (score, move)
    result = Registration(
        target="structural image",
        method="rigid, by mutual information",
        score=score,
        good_score=_DOUBTFUL,
        warnings=tuple(judge(score, _DOUBTFUL, _HOPELESS, _CAUSES)),
        _scan=brain,
        _target=target,
        _steps=(Transform(move),),
    )
    announce(result)
    return result
