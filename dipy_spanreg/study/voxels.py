"""The white matter of many people in the template's space, as one table."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import nibabel as nib
import numpy as np

from .._types import Array
from ..io.catalogue import IN_TEMPLATE
from ..store.saved import SavedScan
from .images import as_image, read_values

WM_MWF = IN_TEMPLATE + "wm_mwf"


class Voxels(NamedTuple):
    """The voxels of the template that anyone has."""

    values: Array  # (n_people, n_voxels), and NaN where a person has no white matter
    inside: Array  # where they lie, (x, y, z)
    header: Any

    def image(self, values: Array, outside: float = np.nan) -> nib.Nifti1Image:
        """Return one value for each voxel as an image."""
        volume = np.full(self.inside.shape, outside, np.float32)
        volume[self.inside] = values
        return as_image(volume, self.header)


def gather_voxels(
    visits: Sequence[Sequence[str]], scans: Mapping[str, SavedScan], fwhm: float | None
) -> Voxels:
    """Read and smooth each person's map, or with two visits their difference.

    A person who is not in `scans` gets a row of NaN.
    """
    found, inside = {}, np.zeros((), bool)
    for i, (first, *later) in enumerate(zip(*visits, strict=True)):
        if first in scans:
            values, header = read_values(scans[first], WM_MWF, fwhm)
            if later:
                values = read_values(scans[later[0]], WM_MWF, fwhm)[0] - values
            values = np.ascontiguousarray(values)
            defined = np.isfinite(values)
            found[i], inside = (np.packbits(defined), values[defined]), inside | defined
    table = np.full((len(visits[0]), inside.sum()), np.nan, np.float32)
    while found:
        i, (bits, values) = found.popitem()
        defined = np.unpackbits(bits, count=inside.size).view(bool)
        table[i, defined[inside.ravel()]] = values
    return Voxels(table, inside, header)
