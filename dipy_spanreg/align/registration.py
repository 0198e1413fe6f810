"""The result of a registration, and what it brings from one space to the other."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from nibabel.affines import apply_affine
from numpy.typing import ArrayLike

from .._notices import Notice
from .._types import Array
from ..preprocess.arrays import label_shares, on_grid
from .fractions import as_fractions, voxel_means
from .optimise import Transform
from .volumes import ImageSource, Volume, read_volume

_T = TypeVar("_T")
# The target of a registration that was restored without its structural image.
NO_IMAGE = Volume(np.zeros((0, 0, 0)), np.eye(4))


def judge(
    score: float, doubtful: float, hopeless: float, causes: Notice
) -> list[Notice]:
    """Return the warning that a score deserves, or raise if it is hopeless."""
    scores = f"its score is {score:.2f}, and a good one is over {doubtful:.2f}"
    if score < hopeless:
        raise ValueError(causes.format(verdict=f"failed: {scores}"))
    if score >= doubtful:
        return []
    verdict = f"is doubtful: {scores}. Look at its overlay before you use the regions"
    return [Notice(causes.code, causes.format(verdict=verdict))]


def _nonzero(values: Array) -> tuple[Array, ...]:
    """Return `np.nonzero`, which is quickest in the order of storage."""
    order: Any = "F" if values.flags.f_contiguous else "C"
    flat = np.flatnonzero(values.ravel(order) != 0)
    return np.unravel_index(flat, values.shape, order)


def _whole(values: Array) -> Array:
    return (np.rint(values) if values.dtype.kind == "f" else values).astype(np.int64)


def announce(registration: "Registration") -> None:
    """Issue a registration's warnings, as coming from the user's call."""
    for text in registration.warnings:
        warnings.warn(text, stacklevel=3)


@dataclass(frozen=True, eq=False)
class Registration:
    """How a scan lies in the space of a target: a structural image or a template.

    `register_to_structural` and `register_to_template` each make a kind of it.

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
    _known: dict[str, Any] = field(default_factory=dict, repr=False, init=False)

    def points_to_target(self, points: ArrayLike) -> Array:
        """Take points of shape (..., 3) from the scan's mm to the target's."""
        moved = np.asarray(points, np.float64)
        for step in self._steps:
            moved = step.forward(moved)
        return moved

    def points_to_scan(self, points: ArrayLike) -> Array:
        """Take points of shape (..., 3), such as a streamline's, to the scan's mm."""
        moved = np.asarray(points, np.float64)
        for step in reversed(self._steps):
            moved = step.backward(moved)
        return moved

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
            Whole numbers in the target's space, on any grid. 0 is no region.
        mask : array_like, shape (x, y, z), optional
            On the scan's grid.

        Returns
        -------
        dict
            From every label of the image to a share of its volume, from 0 to 1.
        """
        image = read_volume(labels, "The label image")
        voxels = _nonzero(image.values)
        whole = _whole(image.values[voxels])
        points = apply_affine(image.affine, np.transpose(voxels)[whole != 0])
        return self._shares(whole[whole != 0], points, mask)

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

    def _once(self, name: str, find: Callable[[], _T]) -> _T:
        # Python 3.11's cached_property would make the threads of all scans wait.
        if name not in self._known:
            self._known[name] = find()
        return self._known[name]

    @property
    def _points(self) -> Array:
        """The place in the target of each voxel of the scan, shape (x, y, z, 3)."""

        def find() -> Array:
            planes = self._scan.points()  # One at a time takes little memory.
            return np.array([self.points_to_target(x) for x in planes], np.float32)

        return self._once("points", find)

    def _mask(self, mask: ArrayLike | None) -> Array:
        shape = self._scan.values.shape
        if mask is None:
            return np.ones(shape, bool)
        return on_grid(mask, shape, "The mask") > 0

    def _shares(
        self, labels: Array, points: Array, mask: ArrayLike | None
    ) -> dict[int, float]:
        """Return each label's share of its points, in the target, that a mask holds."""
        held = self._scan.like(self._mask(mask)).nearest(self.points_to_scan(points))
        return label_shares(labels, held)
