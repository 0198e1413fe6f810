"""What sets a patient's head apart from the template's: atrophy, lesions and a neck."""

import functools

import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage

from .._types import Array
from . import anatomy

_VOXEL = 2.0  # mm, of the template's grid
_VOXEL_ML = _VOXEL**3 / 1000
MAX_ATROPHY, MAX_LESIONS = 150.0, 100.0  # ml
_PULL_WIDTH = 5.0  # mm: the SD of the Gaussian over which CSF moves the tissue
_PULL_STEP = 0.5  # mm, at most
_SURFACE = 8.0  # mm under the brain's surface, within which the move fades out
_LESION_WIDTH = 4.0  # mm: the SD of the Gaussian that shapes the lesions
_PERIVENTRICULAR = 10.0  # mm from the ventricles, over which lesions become rare
_VENTRICLE_DEPTH = 25.0  # mm: CSF that lies deeper in the brain is a ventricle's
_BONE = 5.0  # mm between the brain and the face or the neck
_FAT = 5.0  # mm under the skin
# Ellipsoids in the template, as their centres and radii in mm.
_FACE = (0, 35, -65), (62, 50, 45)
_NECK = (0, -30, -110), (65, 70, 80)
_EYES = [((x, 62, -42), (12, 12, 12)) for x in (-33, 33)]
_ORBITS = [((x, 52, -42), (17, 24, 16)) for x in (-30, 30)]


@functools.lru_cache(maxsize=1)
def atrophy_shift(volume: float) -> Array:
    """Return the shift in mm, shape (3, x, y, z), that makes this many ml more CSF.

    Each point takes the tissue of a point nearer to CSF. So the ventricles and the
    sulci widen, and the tissue between them becomes thinner but stays the same.
    """
    shares, brain = anatomy.template()
    csf = shares[2] * brain
    pull = np.array(np.gradient(ndimage.gaussian_filter(csf, _PULL_WIDTH / _VOXEL)))
    pull *= np.minimum(ndimage.distance_transform_edt(brain, _VOXEL) / _SURFACE, 1)
    pull *= _PULL_STEP / _VOXEL / np.linalg.norm(pull, axis=0).max()
    start = np.array(np.nonzero(brain), np.float32)
    positions, goal = start.copy(), csf.sum() + volume / _VOXEL_ML
    while ndimage.map_coordinates(csf, positions, order=1).sum() < goal:
        positions += [ndimage.map_coordinates(x, positions, order=1) for x in pull]
    shift = np.zeros(pull.shape, np.float32)
    shift[:, brain] = _VOXEL * (positions - start)
    return shift


def draw_lesions(rng: np.random.Generator, volume: float) -> Array:
    """Return this many ml of the template's white matter, most near the ventricles."""
    shares, brain = anatomy.template()
    deep = ndimage.distance_transform_edt(brain, _VOXEL) > _VENTRICLE_DEPTH
    away = ndimage.distance_transform_edt(~(deep & (shares[2] > 0.5)), _VOXEL)
    noise = rng.standard_normal(brain.shape, np.float32)
    risk = ndimage.gaussian_filter(noise, _LESION_WIDTH / _VOXEL)
    risk = np.where(
        shares[0] > 0.8, risk / risk.std() - away / _PERIVENTRICULAR, -np.inf
    )
    count = max(round(volume / _VOXEL_ML), 1)
    return (risk >= np.partition(risk, -count, None)[-count]).astype(np.float32)


@functools.cache
def face_and_neck() -> Array:
    """Return the template's eyes, fat and muscle, shape (3, x, y, z)."""
    shares, brain = anatomy.template()
    points = apply_affine(anatomy.AFFINE, np.moveaxis(np.indices(brain.shape), 0, -1))
    free = ndimage.distance_transform_edt(~brain, _VOXEL) > _BONE
    free &= ~shares.any(axis=0)

    def inside(*shapes: tuple) -> Array:
        radii = [np.linalg.norm((points - at) / size, axis=-1) for at, size in shapes]
        return np.min(radii, axis=0) < 1

    body, eyes = inside(_FACE, _NECK), inside(*_EYES)
    skin = body & (ndimage.distance_transform_edt(body, _VOXEL) <= _FAT)
    fat = (skin | inside(*_ORBITS)) & ~eyes
    return np.array([eyes, fat, body & ~fat & ~eyes], np.float32) * free
