"""The result of a registration, which resamples images between the two spaces."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine
from nibabel.spatialimages import SpatialImage
from nibabel.streamlines import ArraySequence
from numpy.typing import ArrayLike
from tqdm import tqdm

from .._notices import Notice
from .._types import Array, FilePath
from ..io.geometry import same_grid
from ..io.inspect.maps import on_scan_grid
from ..io.read.maps import read_map
from ..preprocess.arrays import label_shares, on_grid
from .fractions import as_fractions, voxel_means
from .optimise import Transform
from .volumes import ImageSource, Volume, read_volume

_CHUNK = 2**19  # voxels that are moved at once; a template of 1 mm has 16 times this
# The target of a registration that was restored without its structural image.
NO_IMAGE = Volume(np.zeros((0, 0, 0)), np.eye(4))


def judge(
    score: float, warning_score: float, failing_score: float, causes: Notice
) -> list[Notice]:
    """Return a warning for a low score, and raise an error for a very low one."""
    scores = f"its score is {score:.2f}, and a good one is over {warning_score:.2f}"
    if score < failing_score:
        raise ValueError(causes.format(verdict=f"failed: {scores}"))
    if score >= warning_score:
        return []
    verdict = f"is doubtful: {scores}. Look at its overlay before you use the regions"
    return [Notice(causes.code, causes.format(verdict=verdict))]


def _nonzero(values: Array) -> tuple[Array, ...]:
    """Return `np.nonzero`, which is quickest in the order of storage."""
    order: Any = "F" if values.flags.f_contiguous else "C"
    flat = np.flatnonzero(values.ravel(order) != 0)
    return np.unravel_index(flat, values.shape, order)


def _rounded(values: Array) -> Array:
    return (np.rint(values) if values.dtype.kind == "f" else values).astype(np.int64)


def _transformed(points: Any, steps: Sequence[Callable[[Array], Array]]) -> Any:
    """Apply some transforms in turn, to an array of points or to streamlines."""
    is_ragged = isinstance(points, list | tuple) and len(set(map(np.shape, points))) > 1
    if is_ragged or isinstance(points, ArraySequence):
        lines = ArraySequence(points)
        ends = np.cumsum([len(line) for line in lines])[:-1]
        return ArraySequence(np.split(_transformed(lines.get_data(), steps), ends))
    moved = np.asarray(points, np.float64)
    for step in steps:
        moved = step(moved)
    return moved


@dataclass(frozen=True, eq=False)
class Registration:
    """The transform between a scan and a structural image or a template.

    `Result.registrations` and `Study.registration` return it.

    Attributes
    ----------
    target : str
        "structural image" or "template".
    method : str
        The steps, in words.
    score : float
        The correlation of the two images' detail inside the brain, up to 1.
    good_score : float
        A score under this gets a warning.
    warnings : tuple of str
        Each has a `code`.
    """

    target: str
    method: str
    score: float
    good_score: float
    warnings: tuple[Notice, ...]
    _scan: Volume = field(repr=False)  # its contrast, and 0 outside the brain
    _target: Volume = field(repr=False)
    _steps: tuple[Transform, ...] = field(repr=False)

    def points_to_target(self, points: Any) -> Any:
        """Take points, or streamlines, from the scan's mm to the target's.

        Parameters
        ----------
        points : array_like of shape (..., 3), or streamlines
            Streamlines may differ in their number of points.

        Returns
        -------
        ndarray of the same shape, or `dipy.tracking.streamline.Streamlines`
        """
        return _transformed(points, [step.forward for step in self._steps])

    def points_to_scan(self, points: Any) -> Any:
        """Take points, or streamlines, from the target's mm to the scan's."""
        return _transformed(points, [step.backward for step in reversed(self._steps)])

    def map_to_scan(self, image: ImageSource) -> Array:
        """Bring a continuous map, in any unit, to the scan's grid.

        Parameters
        ----------
        image : image or path
            In the target's space, on any grid. NaN marks where it has no value.

        Returns
        -------
        ndarray of float32, shape (x, y, z)
            The map's mean over each voxel's volume. It is NaN where the map has values
            for less than half of the voxel.
        """
        volume = read_volume(image, "The map", missing=np.nan)
        known = np.isfinite(volume.values)
        total, weight = (
            voxel_means(volume.like(x), self._points)
            for x in (np.where(known, volume.values, 0), known)
        )
        return total / np.where(weight >= 0.5, weight, np.nan)

    def map_to_target(
        self,
        values: ArrayLike | SpatialImage,
        mask: ArrayLike | None = None,
        *,
        like: ImageSource | None = None,
    ) -> nib.Nifti1Image:
        """Take a continuous map, in any unit, to the target's grid.

        Parameters
        ----------
        values : array_like of shape (x, y, z), or image
            On the scan's grid. It is interpolated linearly.
        mask : array_like, shape (x, y, z), optional
            Where the map has values, such as `fit.mask`. Other voxels, and those that
            are not finite, do not leak into the result.
        like : image or path, optional
            Another grid in the target's space.

        Returns
        -------
        Nifti1Image
            Of float32, and NaN where it is not defined.
        """
        grid = self._target_grid if like is None else read_volume(like, "like")
        ((moved, defined),) = self._resampled([(values, mask)], grid)
        return self._image(np.where(defined, moved, np.nan), grid)

    def to_filename(self, path: FilePath, *, inverse: bool = False) -> None:
        """Write the transform as ANTs and ITK read it.

        ``antsApplyTransforms -i MAP -r TARGET -t FILE`` then takes a map of the scan to
        the target. As in ITK, the file takes points of the target to the scan.

        Parameters
        ----------
        path : str or Path
            It ends in .txt, .tfm or .mat for a structural image. For a template, it is
            one displacement field with the affine in it, and ends in .nii or .nii.gz.
        inverse : bool
            Write the transform that brings the target's images to the scan.
        """
        from .itk import write_affine, write_displacements

        if len(self._steps) == 1 and self._steps[0].shift is None:
            affine = self._steps[0].affine
            write_affine(path, affine if inverse else np.linalg.inv(affine))
        elif inverse:
            write_displacements(path, self._scan, self.points_to_target)
        else:
            write_displacements(path, self._target_grid, self.points_to_scan)

    def labels_to_scan(self, labels: ImageSource) -> Array:
        """Bring labels or a mask to the scan's grid, by nearest neighbour.

        Parameters
        ----------
        labels : image or path
            In the target's space, on any grid.

        Returns
        -------
        ndarray, shape (x, y, z)
            Only values of the image, and 0 where it ends.
        """
        image = read_volume(labels, "The label image")
        return image.nearest(self._points)

    def fraction_to_scan(self, image: ImageSource, *, binary: bool = False) -> Array:
        """Return the share of each scan voxel that a mask or probability map fills.

        Parameters
        ----------
        image : image or path
            In the target's space, on any grid: a mask, or values from 0 to 1.
        binary : bool
            Take every value above 0 for 1, as for lesions that are numbered.

        Returns
        -------
        ndarray of float32, shape (x, y, z)
            The image's mean over each voxel's volume. It counts as 0 where it ends.

        Raises
        ------
        ValueError
            If the image is neither a mask nor within 0 to 1.
        """
        volume = read_volume(image, "The mask or probability map")
        values = volume.values > 0 if binary else as_fractions(volume.values)
        return voxel_means(volume.like(values), self._points)

    def coverage(
        self, labels: ImageSource, mask: ArrayLike | None = None
    ) -> dict[int, float]:
        """Return the share of each region that is in the scan's field of view and mask.

        Parameters
        ----------
        labels : image or path
            Whole numbers in the target's space, on any grid. 0 is the background.
        mask : array_like, shape (x, y, z), optional
            On the scan's grid.

        Returns
        -------
        dict
            From every label of the image to a share of its volume, from 0 to 1.
        """
        image = read_volume(labels, "The label image")
        voxels = _nonzero(image.values)
        whole = _rounded(image.values[voxels])
        points = apply_affine(image.affine, np.transpose(voxels)[whole != 0])
        return self._covered_fractions(whole[whole != 0], points, mask)

    def overlay(self) -> tuple[Array, Array]:
        """Return the two images that were matched, on the scan's grid, to look at.

        Returns
        -------
        scan, target : ndarray, shape (x, y, z)
            The scan's contrast, which is 0 outside the brain, and the target.
        """
        points = self._points
        target = self._target_image.blurred_to(self._scan.sizes.min())
        return self._scan.values.copy(), target.linear(points) * target.contains(points)

    @property
    def _target_image(self) -> Volume:
        if self._target is NO_IMAGE:
            raise ValueError(
                "This needs the structural image, which results do not hold. Restore "
                "the registration with align.from_arrays, and give it the image."
            )
        return self._target

    @property
    def _target_grid(self) -> Volume:
        """The grid of the target as the user gave it."""
        raise NotImplementedError

    def _image(self, values: Array, grid: Volume) -> nib.Nifti1Image:
        image = nib.Nifti1Image(values, grid.affine, dtype=values.dtype)
        image.header.set_xyzt_units("mm")
        return image

    def _grid_in_scan(
        self, grid: Volume, within: Volume | None = None, verbose: bool = False
    ) -> Iterator[tuple[Array, Array]]:
        """Yield the flat indices of a target grid, and their points in the scan."""
        shape, size = grid.values.shape, grid.values.size
        chunks = np.array_split(np.arange(size), size // _CHUNK + 1)
        for flat in tqdm(chunks, "Resampling", unit="step", disable=not verbose):
            voxels = np.transpose(np.unravel_index(flat, shape))
            points = apply_affine(grid.affine, voxels)
            if within is not None:
                inside = within.nearest(points) > 0
                points, flat = points[inside], flat[inside]
            yield flat, self.points_to_scan(points)

    def _resampled(
        self,
        maps: Sequence[tuple[Any, ArrayLike | None]],
        grid: Volume,
        within: Volume | None = None,
        verbose: bool = False,
    ) -> list[tuple[Array, Array]]:
        """Resample masked maps to a grid. Return each with where it is defined."""
        scan, sources = self._scan, []
        for values, mask in maps:
            if isinstance(values, SpatialImage):
                shape = scan.values.shape
                values = on_scan_grid(
                    read_map(values), "The map", shape, scan.affine, None
                )
            given = on_grid(values, scan.values.shape, "The map").astype(np.float32)
            known = self._mask(mask) & np.isfinite(given)
            sources.append((scan.like(np.where(known, given, 0)), scan.like(known)))
        results = np.zeros((len(maps), *grid.values.shape), np.float32)
        defined = np.zeros(results.shape, np.uint8)
        for flat, points in self._grid_in_scan(grid, within, verbose):
            for i, (total, weight) in enumerate(sources):
                inside = weight.nearest(points)
                at, where = points[inside], flat[inside]
                results[i].flat[where] = total.linear(at) / weight.linear(at)
                defined[i].flat[where] = 1
        return list(zip(results, defined, strict=True))

    @cached_property
    def _points(self) -> Array:
        """The position in the target of each voxel of the scan, shape (x, y, z, 3)."""
        planes = self._scan.points()  # One plane at a time takes little memory.
        return np.array([self.points_to_target(x) for x in planes], np.float32)

    def _mask(self, mask: ArrayLike | None) -> Array:
        shape = self._scan.values.shape
        if mask is None:
            return np.ones(shape, bool)
        return on_grid(mask, shape, "The mask") > 0

    def _covered_fractions(
        self, labels: Array, points: Array, mask: ArrayLike | None
    ) -> dict[int, float]:
        """Return the fraction of each label's points that lie in a scan's mask."""
        held = self._scan.like(self._mask(mask)).nearest(self.points_to_scan(points))
        return label_shares(labels, held)


def labels_to_target(registration: Registration, labels: Array) -> nib.Nifti1Image:
    """Resample labels from the scan to the target's grid, by nearest neighbour."""
    grid = registration._target_grid
    moved = np.zeros(grid.values.shape, labels.dtype)
    for flat, points in registration._grid_in_scan(grid):
        moved.flat[flat] = registration._scan.like(labels).nearest(points)
    return registration._image(moved, grid)


def has_target_grid(registration: Registration, volume: Volume) -> bool:
    """Say whether an image has the target's own grid, where that is known."""
    try:
        grid = registration._target_grid
    except ValueError:
        return False
    return same_grid(volume.values.shape, volume.affine, grid.values.shape, grid.affine)


def target_on_grid(registration: Registration, like: Any) -> Array:
    """Return the image of a registration's target on the grid of another image."""
    grid = Volume(np.zeros(like.shape), like.affine)
    return registration._target.nearest(grid.points())
