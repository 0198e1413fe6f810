"""Whether a scan can be registered at all. These checks come before any fit."""

import numpy as np

from ..io import Scan
from .mni import mni_brain, size_ratio
from .volumes import Volume, has_geometry

# The tilt of a thinner slab is hard to estimate. Simulated slabs of 16 mm, the thinnest
# that were tried, were registered to well under a millimetre.
_MIN_THICKNESS = 15.0  # mm
_MIN_SLICES = 4
# A template needs this much brain along each axis, which is half of its height. Such
# slabs were registered to within about a millimetre of the whole head's result.
_MIN_BRAIN_EXTENT = 60.0  # mm
# A brain's length over the template's. That of a newborn has this ratio to MNI152.
_MIN_LENGTH_RATIO = 0.62


def is_thin(grid: Volume) -> bool:
    """Say whether a scan is too thin for any registration."""
    return min(grid.values.shape) < _MIN_SLICES or grid.extent.min() < _MIN_THICKNESS


def check_for_structural(scan: Scan) -> None:
    """Refuse a scan that cannot be registered to a structural image.

    Parameters
    ----------
    scan : Scan

    Raises
    ------
    ValueError
        If the scan has no real geometry, or is under 15 mm or 4 slices thick.
    """
    if not has_geometry(scan.affine, scan.header):
        raise ValueError(
            "The scan has no real geometry (its affine is a placeholder, as for a "
            "MATLAB file), so it cannot be registered. Convert the original DICOM or "
            "PAR/REC files, or give labels that lie on the scan's own grid."
        )
    grid = Volume(scan.data[..., 0], scan.affine)
    if is_thin(grid):
        raise ValueError(
            f"The scan is too thin to register: it has {min(grid.values.shape)} "
            f"slice(s) over {grid.extent.min():.0f} mm, and needs {_MIN_SLICES} "
            f"over {_MIN_THICKNESS:.0f} mm. Give labels on the scan's own grid."
        )


def brain_thickness(brain: Volume) -> float:
    """Return the smallest extent of the brain along the scan's axes, in mm."""
    return float(brain.cropped(brain.values > 0).extent.min().round())


def is_slab(brain: Volume) -> bool:
    """Say whether a scan has too little brain to register it to a template."""
    return brain_thickness(brain) < _MIN_BRAIN_EXTENT


def refuse_small(brain: Volume, template: Volume) -> None:
    """Refuse a brain that is far smaller than the template's, unless it is a slab."""
    inside = brain.values > 0
    is_cut = np.count_nonzero(inside[1:-1, 1:-1, 1:-1]) < np.count_nonzero(inside)
    if is_cut and is_slab(brain):
        return
    if (ratio := 1 / size_ratio(brain, template)) < _MIN_LENGTH_RATIO:
        raise ValueError(
            f"The head is too small for the template: its brain is {ratio:.0%} as long "
            f"as the template's, where {_MIN_LENGTH_RATIO:.0%} is needed. Check the "
            "voxel size in the header. For an infant or an animal, give a --template "
            "of that size, or labels that lie on the scan's own grid."
        )


def refuse_slab(brain: Volume) -> None:
    """Refuse a scan that has too little brain for a template."""
    if is_slab(brain):
        refuse_small(brain, mni_brain())
        raise ValueError(
            "The scan covers too little of the brain for a template: "
            f"{brain_thickness(brain):.0f} mm, where {_MIN_BRAIN_EXTENT:.0f} mm are "
            "needed. Give a T1-weighted image of the whole head as --anat, through "
            "which a slab is registered, or give labels on the scan's own grid."
        )
