"""Regions in one form, whether they came as labels or as masks that overlap."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from .._types import Array

_MAX_LABEL = 2**31 - 1  # Label images are stored as int32.


@dataclass(frozen=True)
class Parcellation:
    """An image of cells, and the cells that make up each region.

    A cell is the voxels that belong to exactly the same regions. So one image, and one
    pass through a registration, serves any number of regions that overlap.
    """

    cells: Array  # int32, shape (x, y, z); 0 is in no region
    members: Mapping[int, Array]  # from each region's index to its cells
    overlaps: bool = False

    def labels(self) -> Array:
        """Return the label image. Where regions overlap, the smallest one shows."""
        sizes = np.bincount(self.cells.ravel(), minlength=self._n_cells())
        lookup = np.zeros(sizes.size, np.int32)
        for index in sorted(self.members, key=lambda i: -sizes[self.members[i]].sum()):
            lookup[self.members[index]] = index
        return lookup[self.cells]

    def masks(self) -> Iterator[Array]:
        """Yield the mask of each region."""
        for cells in self.members.values():
            lookup = np.zeros(self._n_cells(), bool)
            lookup[cells] = True
            yield lookup[self.cells]

    def voxels(self, inside: Array) -> dict[int, Array]:
        """Return the sorted flat indices of each region's voxels that are `inside`."""
        flat = np.flatnonzero(inside & (self.cells != 0))
        flat = flat[np.argsort(self.cells.ravel()[flat], kind="stable")]
        starts = np.searchsorted(
            self.cells.ravel()[flat], np.arange(self._n_cells() + 1)
        )
        return {
            index: np.sort(
                np.concatenate(
                    [flat[:0], *(flat[starts[x] : starts[x + 1]] for x in cells)]
                )
            )
            for index, cells in self.members.items()
        }

    def region_means(self, cell_values: Mapping[int, float]) -> dict[int, float]:
        """Return each region's mean over its voxels of a value that each cell has."""
        sizes = np.bincount(self.cells.ravel(), minlength=self._n_cells())
        totals = sizes * np.array([cell_values.get(x, 0.0) for x in range(sizes.size)])
        return {
            index: float(totals[cells].sum() / max(sizes[cells].sum(), 1))
            for index, cells in self.members.items()
        }

    def _n_cells(self) -> int:
        return 1 + max(
            (int(x.max(initial=0)) for x in self.members.values()), default=0
        )


def whole_numbers(values: Array) -> Array | None:
    """Round values that are whole numbers up to storage errors, or return None.

    nibabel rescales floats that it stores as integers. They come back wrong by up to
    half a step, which for a byte is 1/510 of their range. Equal values stay equal.
    """
    if values.dtype.kind != "f":
        return values
    stored = np.unique(values[values != 0])
    error = np.abs(stored - np.rint(stored)).max(initial=0)
    span = stored.max(initial=0) - stored.min(initial=0)
    is_rescaled = np.unique(np.rint(stored)).size == stored.size
    tolerance = span / 500 if span < 256 else 0.25
    if error > max(0.01, tolerance * is_rescaled):
        return None
    return np.rint(values) if error else values


def from_labels(values: Array) -> Parcellation:
    """Return the regions of a label image. NaN and infinity count as 0."""
    inside = np.isfinite(values) & (values != 0)
    if (whole := whole_numbers(values[inside].astype(np.float64))) is None:
        raise ValueError(
            "Labels must be whole numbers. Resample a label image with nearest-"
            "neighbour interpolation, or threshold a probability map to make a mask."
        )
    if not 0 < np.abs(whole).max(initial=0) <= _MAX_LABEL:
        raise ValueError(
            f"Labels must be whole numbers up to {_MAX_LABEL:,}, and not all 0. "
            "Check the image."
        )
    indices = np.unique(whole[whole != 0])
    cells = np.zeros(values.shape, np.int32)
    cells[inside] = np.where(whole != 0, np.searchsorted(indices, whole) + 1, 0)
    return Parcellation(
        cells, {int(x): np.array([i]) for i, x in enumerate(indices, 1)}
    )


def from_masks(masks: Iterable[Array]) -> Parcellation:
    """Return regions 1, 2 and so on from their masks, taken one at a time."""
    cells: Array = np.zeros(0, np.int32)
    regions_of_cell, count = [frozenset[int]()], 0
    for count, mask in enumerate(masks, 1):
        if count == 1:
            cells = np.zeros(mask.shape, np.int32)
        split, which = np.unique(cells[mask], return_inverse=True)
        cells[mask] = len(regions_of_cell) + which
        regions_of_cell += [regions_of_cell[cell] | {count} for cell in split]
    members: dict[int, list[int]] = {index: [] for index in range(1, count + 1)}
    for cell in np.unique(cells).tolist():
        for index in regions_of_cell[cell]:
            members[index].append(cell)
    return Parcellation(cells, {i: np.array(x, int) for i, x in members.items()}, True)
