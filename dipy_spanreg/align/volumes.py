"""Images with an affine: reading, sampling, smoothing and resampling them."""

from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine, from_matvec, voxel_sizes
from nibabel.spatialimages import SpatialImage
from scipy import ndimage

from .._types import Array, FilePath
from ..io.geometry import check_extent, has_geometry
from ..io.read.maps import exact_values, read_map
from ..preprocess import morphology
from .filters import gaussian, gaussian_at

ImageSource = FilePath | SpatialImage
_ALIGNED = 2  # NIfTI's code for a space that has no name
_MIN_SLICES = 8  # slices that a structural image or a template must have
# Of an image's brightest values. Negative ones beyond this are tissue, as in an MP2RAGE
# from -0.5 to 0.5, and not noise or the overshoot of resampling.
_SIGNED = 0.2


class Volume(NamedTuple):
    """A 3-D image, and the affine from its voxels to mm."""

    values: Array
    affine: Array

    @property
    def sizes(self) -> Array:
        """The edges of a voxel in mm."""
        return voxel_sizes(self.affine)

    @property
    def extent(self) -> Array:
        """The edges of the field of view in mm."""
        return self.sizes * self.values.shape[:3]

    def like(self, values: Array) -> "Volume":
        """Return other values on this grid."""
        return Volume(values, self.affine)

    def points(self, where: Array | None = None) -> Array:
        """Return the positions in mm of all voxels (x, y, z, 3), or of some (n, 3)."""
        if where is not None:
            return apply_affine(self.affine, np.argwhere(where))
        *edges, origin = self.affine[:3].T
        i, j, k = (x[..., None] for x in np.ix_(*map(np.arange, self.values.shape)))
        return origin + i * edges[0] + j * edges[1] + k * edges[2]

    def _voxels(self, points: Array) -> Array:
        """Return the indices of points of shape (..., 3), as (3, ...)."""
        inverse = np.linalg.inv(self.affine)
        voxels = inverse[:3, :3] @ points.reshape(-1, 3).T
        voxels += inverse[:3, 3:]
        return voxels.reshape(3, *points.shape[:-1])

    def contains(self, points: Array) -> Array:
        """Say which points are in the field of view."""
        return self._in_bounds(self._voxels(points) + 0.5)

    def _in_bounds(self, voxels: Array) -> Array:
        axes = zip(voxels, self.values.shape, strict=True)
        return np.all([(i >= 0) & (i < n) for i, n in axes], axis=0)

    def nearest(self, points: Array) -> Array:
        """Return the value of the voxel that holds each point, and 0 outside."""
        voxels = self._voxels(points) + 0.5
        inside = self._in_bounds(voxels)
        found = np.zeros(inside.shape, self.values.dtype.newbyteorder("="))
        found[inside] = self.values[tuple(i[inside].astype(np.intp) for i in voxels)]
        return found

    def linear(self, points: Array) -> Array:
        """Interpolate at each point. Beyond its edge, the image repeats that edge."""
        values = np.asarray(self.values, np.float32)
        return ndimage.map_coordinates(
            values, self._voxels(points), order=1, mode="nearest"
        )

    def smoothed(self, sigma: float | Array) -> "Volume":
        """Return the image smoothed by a Gaussian of SD `sigma` mm."""
        return self.like(gaussian(self.values, sigma / self.sizes))

    def _blur(self, size: float) -> Array:
        return 0.4 * np.sqrt(np.maximum(size**2 - self.sizes**2, 0))

    def blurred_to(self, size: float) -> "Volume":
        """Return the image at the resolution of voxels of `size` mm, on its grid."""
        return self.smoothed(self._blur(size))

    def coarse(self, size: float) -> "Volume":
        """Return the same field of view in voxels of `size` mm, if those are larger."""
        old = np.array(self.values.shape)
        shape = np.clip(np.rint(old * self.sizes / size), np.minimum(old, 2), old)
        step = old / shape
        return self.sampled(size, (step - 1) / 2, step, shape)

    def sampled(self, size: float, first: Array, step: Array, shape: Array) -> "Volume":
        """Return `blurred_to` on another grid. `first` and `step` are in voxels."""
        positions = [first[i] + step[i] * np.arange(shape[i]) for i in range(3)]
        values = gaussian_at(self.values, self._blur(size) / self.sizes, positions)
        return Volume(values, self.affine @ from_matvec(np.diag(step), first))

    def cropped(self, where: Array) -> "Volume":
        """Return the smallest box that holds some voxels."""
        box = morphology.bounding_box(where)
        corner = from_matvec(np.eye(3), [part.start for part in box])
        return Volume(self.values[box], self.affine @ corner)

    def grown(self, distance: float) -> Array:
        """Return the voxels within `distance` mm of one that is not 0."""
        return morphology.grown(self.values != 0, self.sizes, distance)

    def depth(self) -> Array:
        """Return each voxel's distance in mm to the nearest one that is 0."""
        return morphology.depth(self.values != 0, self.sizes)

    def filled(self) -> Array:
        """Return a mask without holes, also those that a slab's faces cut open."""
        return morphology.fill_holes(self.values, self.sizes)

    def centroid(self) -> Array:
        """Return the centroid in mm of the voxels that are not 0."""
        return apply_affine(self.affine, ndimage.center_of_mass(self.values != 0))

    def subvoxel_offsets(self) -> Array:
        """Return the offsets in mm to the centres of a voxel's octants, (8, 3)."""
        return np.array(list(product((-0.25, 0.25), repeat=3))) @ self.affine[:3, :3].T


def read_volume(source: ImageSource, what: str, missing: float = 0.0) -> Volume:
    """Read a 3-D image that has real geometry. What is not finite becomes `missing`."""
    name = what if isinstance(source, SpatialImage) else f"{what} {source}"
    values, affine, _ = read_map(source)
    if affine is None or not has_geometry(affine, getattr(source, "header", None)):
        raise ValueError(
            f"{name} has no real geometry, so its position is unknown. Give a "
            "NIfTI or MGZ file that has its original affine."
        )
    if any(n > 1 for n in values.shape[3:]):
        raise ValueError(f"{name} has shape {values.shape}. Give a single 3-D volume.")
    values = exact_values(values, source)
    if values.dtype.kind == "f" and not np.isfinite(values).all():
        values = np.where(np.isfinite(values), values, missing)
    check_extent(values.shape, affine, name)
    return Volume(values.reshape((*values.shape, 1, 1)[:3]), affine)


def space_code(source: ImageSource) -> int:
    """Return NIfTI's code for the space of an image: its own, or else "aligned"."""
    image: Any = source
    if not isinstance(source, SpatialImage):
        image = nib.load(Path(source).expanduser())
    if isinstance(image.header, nib.Nifti1Header):
        return int(image.header["sform_code"] or image.header["qform_code"])
    return _ALIGNED


def read_anatomy(source: ImageSource, what: str) -> Volume:
    """Read an image to register to, as float32 with no value below 0."""
    image = read_volume(source, what)
    values = image.values.astype(np.float32)
    low, high = np.percentile(values[::3, ::3, ::3], [1, 99])
    if low < -_SIGNED * high:
        values[values != 0] -= values.min()  # An exact 0 is outside a mask.
    values = np.maximum(values, 0)
    if min(values.shape) < _MIN_SLICES or values.min() == values.max():
        raise ValueError(
            f"{what} is blank or too thin: its shape is {values.shape}. Give a 3-D "
            "image of the whole head."
        )
    return image.like(values)
