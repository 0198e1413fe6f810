"""nilearn's MNI152 template, and the affine from a brain to a template."""

import functools
import threading
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from nibabel.affines import from_matvec
from scipy.spatial.transform import Rotation

from .._types import Array
from .optimise import Transform, fit_linear
from .scores import detail_correlation
from .volumes import Volume

FINEST = 2.0  # mm: no registration works on smaller voxels
_PITCHES = 0.0, -30.0, 30.0  # degrees. Heads differ more in pitch than in roll or yaw.
_LEVELS = 8.0, 4.0  # mm: the voxels of the affine's two passes
_TOP_OF_HEAD = 100.0  # mm below the crown, in which there is no neck
_HEIGHTS = 0.0, 20.0, -20.0  # mm: a scan may lack the top or the bottom of the brain
# Voxels more than this many mm outside the template's brain are neck, eye or scalp.
_MAX_DISTANCE = 8.0
CERTAIN = 0.45  # An affine with this score is right. Wrong ones reached 0.3.
_SAME_SCORE = 0.02  # Two searches with the same result differ by less.
_LOADING = threading.Lock()  # so that threads share one copy of each map


def _from_nilearn(name: str) -> Volume:
    from nilearn import datasets

    image = getattr(datasets, f"load_mni152_{name}")(resolution=1)
    fine = Volume(np.asarray(image.dataobj, np.float32), image.affine)
    # Every other voxel is nilearn's own grid of 2 mm.
    shape = (np.array(image.shape) + 1) // 2
    return fine.sampled(FINEST, np.zeros(3), np.full(3, 2.0), shape)


@functools.cache
def _brain() -> Volume:
    template = _from_nilearn("template")
    return template.like(template.values * (_from_nilearn("brain_mask").values > 0.25))


@functools.cache
def _tissues() -> tuple[Volume, Volume]:
    return _from_nilearn("wm_template"), _from_nilearn("gm_template")


def mni_brain() -> Volume:
    """Return the T1-weighted template in voxels of 2 mm, with 0 outside the brain."""
    with _LOADING:
        return _brain()


def mni_tissues() -> tuple[Volume, Volume]:
    """Return the probabilities of white and of grey matter."""
    with _LOADING:
        return _tissues()


def pitched_starts(source: Array, targets: list[Array]) -> Iterator[Array]:
    """Yield rigid transforms from a point to each target, at several pitches."""
    for pitch in _PITCHES:
        rotation = Rotation.from_euler("x", pitch, degrees=True).as_matrix()
        yield from (
            from_matvec(rotation, target - rotation @ source) for target in targets
        )


class AffineFit(NamedTuple):
    """A brain without voxels far outside the template, its affine and its score."""

    brain: Volume
    affine: Array
    score: float


def size_ratio(brain: Volume, template: Volume) -> float:
    """Return how many times as long a template is as a brain, or a part of one.

    Only their two longest axes count, since a scan may cut the brain along one.
    """
    ours, theirs = (
        np.linalg.eigvalsh(np.cov(x.points(x.values > 0).T))[1:]
        for x in (brain, template)
    )
    return float(np.sqrt(np.min(theirs / ours)))


def fit_affine_from(brain: Volume, template: Volume, scale: float) -> AffineFit:
    """Return `fit_affine`, from starts at which the brain is enlarged by `scale`."""
    targets = [template.centroid() + [0, 0, height] for height in _HEIGHTS]
    zoom = np.diag([scale, scale, scale, 1])
    starts = (x @ zoom for x in pitched_starts(scale * brain.centroid(), targets))
    affine = fit_linear(brain, template, starts, _LEVELS[0], rigid=True)
    for size in _LEVELS:
        affine = fit_linear(brain, template, [affine], size, rigid=False)
    near, transform = (
        template.like(template.grown(_MAX_DISTANCE)),
        Transform(affine).forward,
    )
    brain = brain.like(brain.values * near.nearest(transform(brain.points())))
    return AffineFit(brain, affine, detail_correlation(brain, template, transform))


def fit_affine(brain: Volume, template: Volume) -> AffineFit:
    """Register a brain, which is 0 outside, to a template's.

    A small brain can settle in a corner of the template. So a fit that is not certain
    is repeated from the template's size.
    """
    fit = fit_affine_from(brain, template, 1.0)
    if fit.score >= CERTAIN:
        return fit
    resized = fit_affine_from(brain, template, size_ratio(brain, template))
    return resized if resized.score > fit.score + _SAME_SCORE else fit


def below_crown(head: Volume, depths: tuple[float, ...]) -> list[Array]:
    """Return the points at these depths in mm below the centre of a head's top."""
    coarse = head.coarse(_LEVELS[1])
    points = coarse.points(coarse.values > coarse.values.mean())
    crown = np.percentile(points[:, 2], 99.9)
    x, y, _ = points[points[:, 2] > crown - _TOP_OF_HEAD].mean(axis=0)
    return [np.array([x, y, crown - depth]) for depth in depths]
