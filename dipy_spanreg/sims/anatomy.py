"""Simulated people: the MNI152 tissue maps under a smooth warp, with a scalp."""

import functools
from dataclasses import dataclass

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage
from scipy.spatial.transform import Rotation

from .._types import Array
from .phantom import sample_templates

CENTRE = np.array([0.0, -18.0, 8.0])  # of the template's brain, in mm
_SHAPE = (99, 117, 105)  # nilearn's grid of 2 mm, with room for the scalp below
AFFINE = from_matvec(2.0 * np.eye(3), [-98.0, -134.0, -92.0])
_FLUID = 2.0  # mm from the brain, up to which there is CSF
_SCALP = 8.0, 14.0  # mm from the brain. Between the CSF and the scalp is bone.
_BLOCK = 30.0  # mm: the edge of a region of the atlas
_MIN_REGION = 500  # voxels of 2 mm; smaller blocks are left out
_NODES = from_matvec(6.0 * np.eye(3), CENTRE - 132.0)  # the grid of the random fields
_NODE_SHAPE = (45, 45, 45)
_WARP_SD = 2.5  # mm along each axis
_WARP_WIDTH = 14.0  # mm: the SD of the Gaussian that smooths the warp
_SIZE_RANGE = 0.88, 1.0  # of a head along each axis; the template is a large one
_TEXTURE_SD = 0.15  # of the MWF, relative
_TEXTURE_WIDTH = 8.0  # mm, as above


@functools.cache
def template() -> tuple[Array, Array]:
    """Return the shares of white matter, grey matter, CSF and scalp, and the brain."""
    brain, white, grey = sample_templates(_SHAPE, AFFINE)
    inside = brain > 0.5
    # One person is sharper than a template.
    shares = np.array([white, grey, np.maximum(1 - white - grey, 0)]) ** 2
    shares *= inside / shares.sum(axis=0)
    distance = ndimage.distance_transform_edt(~inside, 2.0)
    shares[2, ~inside & (distance <= _FLUID)] = 0.5
    scalp = (_SCALP[0] < distance) & (distance <= _SCALP[1])
    return np.array([*shares, scalp], np.float32), inside


@functools.cache
def _blocks() -> Array:
    white = template()[0][0] > 0.5
    cells = np.floor(apply_affine(AFFINE, np.argwhere(white)) / _BLOCK)
    _, cell, counts = np.unique(cells, axis=0, return_inverse=True, return_counts=True)
    large = counts >= _MIN_REGION
    labels = np.zeros(_SHAPE, np.uint8)
    labels[white] = (np.cumsum(large) * large)[cell.ravel()]
    return labels


def block_atlas() -> nib.Nifti1Image:
    """Return the atlas of simulated heads: white matter, cut into blocks of 30 mm.

    Returns
    -------
    Nifti1Image
        Labels in the space of nilearn's MNI152 template. They name no real tract.
    """
    image = nib.Nifti1Image(_blocks().copy(), AFFINE)
    image.set_sform(AFFINE, "mni")
    return image


def _sample(values: Array, affine: Array, points: Array, order: int = 1) -> Array:
    voxels = apply_affine(np.linalg.inv(affine), points)
    return ndimage.map_coordinates(values, np.moveaxis(voxels, -1, 0), order=order)


def random_field(rng: np.random.Generator, width: float) -> Array:
    """Return noise of unit SD, smoothed by a Gaussian of SD `width` mm."""
    noise = rng.standard_normal(_NODE_SHAPE)
    smooth = ndimage.gaussian_filter(noise, width / _NODES[0, 0], mode="wrap")
    return (smooth - smooth.mean()) / smooth.std()


def field_at(field: Array, points: Array) -> Array:
    """Return a `random_field` at points in mm, of shape (..., 3)."""
    return _sample(field, _NODES, points)


def random_move(rng: np.random.Generator, degrees: float, shift: float) -> Array:
    """Return a rigid move of this size about `CENTRE`, in random directions."""
    axis, direction = (x / np.linalg.norm(x) for x in rng.standard_normal((2, 3)))
    turn = Rotation.from_rotvec(degrees * axis, degrees=True).as_matrix()
    return from_matvec(turn, CENTRE - turn @ CENTRE + shift * direction)


@dataclass(frozen=True)
class Person:
    """One person's head. Points are in mm, of shape (..., 3)."""

    size: Array
    warp: tuple[Array, ...]
    texture: Array
    # Each of these is on the template's grid, and comes from the module `disease`.
    atrophy: Array | None = None
    lesions: Array | None = None
    neck: Array | None = None

    @classmethod
    def draw(cls, rng: np.random.Generator) -> "Person":
        """Return a random person."""
        warp = tuple(_WARP_SD * random_field(rng, _WARP_WIDTH) for _ in range(3))
        size = rng.uniform(*_SIZE_RANGE, 3)
        return cls(size, warp, random_field(rng, _TEXTURE_WIDTH))

    def in_template(self, points: Array, pose: Array) -> Array:
        """Return where points of the scanner lie in the template, for a head's pose."""
        own = (apply_affine(np.linalg.inv(pose), points) - CENTRE) / self.size + CENTRE
        positions = own + np.stack([field_at(axis, own) for axis in self.warp], axis=-1)
        if self.atrophy is not None:
            positions += np.stack(
                [_sample(x, AFFINE, positions) for x in self.atrophy], -1
            )
        return positions

    def tissues(self, points: Array) -> Array:
        """Return the shares of each tissue at points of the template, shape (6, ...).

        They are white matter, grey matter, CSF, scalp, lesion and muscle.
        """
        shares = np.zeros((6, *points.shape[:-1]), np.float32)
        shares[:4] = [_sample(share, AFFINE, points) for share in template()[0]]
        if self.lesions is not None:
            shares[4] = shares[0] * (_sample(self.lesions, AFFINE, points) > 0.5)
            shares[0] -= shares[4]
        if self.neck is not None:
            shares[[2, 3, 5]] += [_sample(x, AFFINE, points) for x in self.neck]
        return shares

    def myelin(self, points: Array) -> Array:
        """Return white matter's MWF at points of the template: more at the back."""
        usual = 0.135 - 0.03 * np.tanh((points[..., 1] - CENTRE[1]) / 60)
        return usual * np.exp(_TEXTURE_SD * field_at(self.texture, points))


def brain_at(points: Array) -> Array:
    """Say which points of the template are in its brain."""
    return _sample(template()[1].astype(np.float32), AFFINE, points) > 0.5


def regions_at(points: Array) -> Array:
    """Return the labels of `block_atlas` at points of the template."""
    return _sample(_blocks(), AFFINE, points, order=0)
