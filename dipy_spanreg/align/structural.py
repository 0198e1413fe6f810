"""Rigid registration of a scan to a structural image of the same person."""

import warnings
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from .._notices import Notice
from .._types import Array
from ..io import Scan
from .checks import check_for_structural
from .contrast import csf_like_voxels, scan_contrast
from .fractions import voxel_means
from .mni import FINEST, AffineFit, below_crown, pitched_starts
from .mp2rage import without_noisy_air
from .optimise import Transform, fit_linear
from .registration import Registration, judge
from .scores import detail_correlation
from .segment import white_fraction
from .spaces import empty_grid
from .strip import strip_with_scan
from .volumes import ImageSource, Volume, read_anatomy, read_volume

# These limits separate right from wrong images in benchmarks/registration.py.
_WARNING_SCORE = 0.7
_FAILING_SCORE = 0.25
_LEVELS = 6.0, 4.0, FINEST  # mm: the voxels of each pass
_DEPTHS = 35.0, 50.0, 65.0, 80.0, 95.0, 110.0, 125.0  # mm under the crown, to search at
_CAUSES = Notice(
    "doubtful_structural_registration",
    "The registration to the structural image {verdict}. Check that the image is of "
    "the same person, and that both files have the right orientation in their headers.",
)


@dataclass(frozen=True, eq=False)
class StructuralRegistration(Registration):
    """A `Registration` to a structural image, from `register_to_structural`."""

    _grid: Volume | None = field(default=None, repr=False)  # the image's own grid

    def white_matter(self, lesions: ImageSource | None = None) -> Array | None:
        """Return the person's own white matter, from a T1-weighted structural image.

        The image is stripped, its bias field is removed, and its voxels are classified
        by intensity. `pure_white_matter` picks voxels from the result.

        Parameters
        ----------
        lesions : image or path, optional
            A mask in the structural image's space, on any grid. Its voxels do not
            count for the bias field, nor for the brightness of any tissue.

        Returns
        -------
        ndarray of float32, shape (x, y, z), or None
            The share of each scan voxel that is white matter, from 0 to 1. None if the
            image is not T1-weighted, or its brain cannot be found.
        """
        image = self._target_image
        marked = None if lesions is None else read_volume(lesions, "The lesion mask")
        try:
            stripped = self._stripped
        except ValueError:
            return None
        csf_like = self._moved_scan.like(csf_like_voxels(self._scan))
        white = white_fraction(image, stripped, marked, csf_like)
        return None if white is None else voxel_means(white, self._points)

    @property
    def _target_grid(self) -> Volume:
        if self._grid is None:
            raise ValueError(
                "Results of 0.5 and earlier do not hold the structural image's grid. "
                "Give that image to map_to_target as like, or repeat the command with "
                "--force."
            )
        return self._grid

    @property
    def _moved_scan(self) -> Volume:
        """The scan's contrast, in the space of the structural image."""
        return Volume(self._scan.values, self._steps[0].affine @ self._scan.affine)

    @cached_property
    def _stripped(self) -> AffineFit:
        return strip_with_scan(self._target, self._moved_scan)


def read_structural(image: ImageSource) -> tuple[Volume, Volume]:
    """Return a structural image at the resolution that is used, and its own grid."""
    head = without_noisy_air(read_anatomy(image, "The structural image"))
    return head.coarse(0.75 * FINEST), empty_grid(head.values.shape, head.affine)


def _fit_rigid(
    brain: Volume, image: Volume, starts: list[Array], verbose: bool
) -> tuple[float, Array]:
    for size in tqdm(_LEVELS, "Aligning", unit="step", disable=not verbose):
        starts = [fit_linear(brain, image, starts, size, rigid=True)]
    transform = Transform(starts[0]).forward
    return detail_correlation(brain, image, transform, any_contrast=True), starts[0]


def register_to_structural(
    scan: Scan,
    image: ImageSource,
    mask: ArrayLike | None = None,
    *,
    verbose: bool = False,
) -> StructuralRegistration:
    """Register a scan rigidly to a structural image of the same person.

    The search maximises mutual information, and starts from the two headers. If that
    scores poorly, as for an image of another session, it tries other starts too.

    Parameters
    ----------
    scan : Scan
        A whole head or a slab.
    image : image or path
        T1-weighted (also an MP2RAGE), T2-weighted or FLAIR, with or without skull and
        neck.
    mask : array_like, shape (x, y, z), optional
        The brain is found from the echoes. A mask of the whole brain trims it, and any
        other mask, such as one of white matter, has no effect.
    verbose : bool
        Show a progress bar.

    Returns
    -------
    StructuralRegistration

    Raises
    ------
    ValueError
        If `check_for_structural` refuses the scan, or the score is very low.

    Warns
    -----
    UserWarning
        For each of the result's `warnings`.
    """
    check_for_structural(scan)
    result = align_to_structural(scan_contrast(scan, mask), image, verbose=verbose)
    for text in result.warnings:
        warnings.warn(text, stacklevel=2)
    return result


def align_to_structural(
    brain: Volume, image: ImageSource, *, verbose: bool = False
) -> StructuralRegistration:
    """Register a `scan_contrast` to a structural image, and issue no warning."""
    target, grid = read_structural(image)
    score, affine = _fit_rigid(brain, target, [np.eye(4)], verbose)
    if score < _WARNING_SCORE:
        starts = list(pitched_starts(brain.centroid(), below_crown(target, _DEPTHS)))
        searched = _fit_rigid(brain, target, starts, verbose)
        score, affine = searched if searched[0] > score else (score, affine)
    return StructuralRegistration(
        target="structural image",
        method="rigid, by mutual information",
        score=score,
        good_score=_WARNING_SCORE,
        warnings=tuple(judge(score, _WARNING_SCORE, _FAILING_SCORE, _CAUSES)),
        _scan=brain,
        _target=target,
        _steps=(Transform(affine),),
        _grid=grid,
    )
