"""Deciding whether a mask or label image is in the space of the scan or of --anat.

The head moves between the two images, so the same coordinates mean different points of
the brain. Tools keep the voxel grid of the image that a mask was drawn on, even when
they crop it. So the grid shows which image's coordinates a mask has.
"""

from pathlib import Path
from typing import Any, NamedTuple

import nibabel as nib
import numpy as np

from .._types import Array
from ..io.geometry import check_extent, has_geometry, other_affine, same_grid
from ..io.inspect.labels import is_mni_grid, named_space, stated_space
from ..io.inspect.maps import OtherGridError, on_scan_grid
from ..io.lattice import has_parallel_axes, is_on_lattice, on_lattice
from ..io.read.maps import Map, header_of, name_of
from ..io.scan import Scan
from ..store.sources import Evidence
from .recipe import is_path

_TEMPLATE_CODES = 3  # NIfTI's codes from here on: Talairach, MNI152 and other templates
_OTHER_CONTRASTS = "flair", "t2w", "t2", "pdw"


class Anat(NamedTuple):
    """The structural image, and the path or image that it was read from."""

    image: Map
    source: Any


class Located(NamedTuple):
    """An image on the scan's grid, or in the coordinates of --anat."""

    values: Array
    affine: Array | None  # None on the scan's grid
    evidence: Evidence
    # the rest of a sentence that starts with the image's name
    notice: str | None = None


def check_geometry(image: Map, source: Any) -> None:
    """Refuse an image that cannot be registered to, or brought to the scan."""
    if image.affine is None:
        raise ValueError(
            f"{name_of(source)} has no real geometry: like an Analyze or a MATLAB "
            "file, it states no orientation. Convert the original to NIfTI or MGZ."
        )
    check_extent(image.values.shape, image.affine, name_of(source))


def _is_in_mni(image: Map, source: Any) -> bool:
    """Say whether an image's header, grid or name is that of a template."""
    if is_path(source) and stated_space(Path(source).name):
        return True
    header = header_of(source)
    if isinstance(header, nib.Nifti1Header) and header["sform_code"] >= _TEMPLATE_CODES:
        return True
    return image.affine is not None and is_mni_grid(image.values.shape, image.affine)


def _has_geometry(image: Map) -> bool:
    return image.affine is not None and has_geometry(image.affine)


def _on_grid_of(image: Map, anat: Map) -> bool:
    if image.affine is None or anat.affine is None or not _has_geometry(anat):
        return False
    try:
        on_scan_grid(image, "", anat.values.shape[:3], anat.affine, None)
    except ValueError:
        return False
    return True


def _on_whole_scan(image: Map, name: str, scan: Scan) -> Located:
    """Take an image that has all the scan's voxels, or raise `OtherGridError`."""
    shape = scan.data.shape[:3]
    values = on_scan_grid(image, name, shape, scan.affine, scan.header)
    scan_has_geometry = has_geometry(scan.affine, scan.header)
    if image.affine is None:
        return Located(values, None, Evidence.SHAPE)
    if scan_has_geometry or is_on_lattice(image.values, image.affine, scan.affine):
        return Located(values, None, Evidence.SCAN)
    notice = (
        "has an orientation, and the scan has none. Their voxels were matched in the "
        "order in which they are stored, so left and right may be swapped."
    )
    return Located(
        values, None, Evidence.SHAPE, notice if _has_geometry(image) else None
    )


def _other_contrast_warning(source: Any, anat: Anat) -> str | None:
    """Warn of a mask of another contrast. A shared grid does not undo any motion."""
    named = named_space(Path(source).name) if is_path(source) else None
    anat_name = Path(anat.source).name.lower() if is_path(anat.source) else ""
    if not named or named.lower() not in _OTHER_CONTRASTS or named.lower() in anat_name:
        return None
    return (
        f"is named for the space {named}. Unless that image was registered to --anat, "
        "it is misplaced by any motion of the head between the two."
    )


def _on_lattice_of_anat(image: Map, source: Any, anat: Anat) -> Located | None:
    own, best = image.affine, anat.image.affine
    if own is None or best is None or not _has_geometry(anat.image):
        return None
    notice = _other_contrast_warning(source, anat)
    if is_on_lattice(image.values, own, best):
        return Located(image.values, own, Evidence.ANAT, notice)
    qform = other_affine(header_of(anat.source))
    if qform is not None and is_on_lattice(image.values, own, qform):
        moved = best @ np.linalg.solve(qform, own)
        return Located(image.values, moved, Evidence.ANAT_QFORM, notice)
    return None


def _refuse_copied_affine(image: Map, name: str, scan: Scan) -> None:
    """Refuse an image that has the scan's affine, but was not just cropped."""
    stored, shape = image.values.shape, scan.data.shape[:3]
    if image.affine is None or not same_grid(shape, scan.affine, shape, image.affine):
        return
    if sum(a != b for a, b in zip(stored, shape, strict=False)) > 1:
        raise ValueError(
            f"{name} has shape {stored}, and the scan's voxels have shape {shape}, "
            "but both have one affine. If it was resampled or transposed, give it its "
            "own affine. If it was cropped, pad it to the scan's shape."
        )


def _on_lattice_of_scan(image: Map, name: str, scan: Scan) -> Located | None:
    if image.affine is None or not has_geometry(scan.affine, scan.header):
        return None
    _refuse_copied_affine(image, name, scan)
    affines = {
        Evidence.SCAN: scan.affine,
        Evidence.SCAN_QFORM: other_affine(scan.header),
    }
    for evidence, affine in affines.items():
        if affine is None:
            continue
        values = on_lattice(image.values, image.affine, scan.data.shape[:3], affine)
        if values is None:
            continue
        if image.values.any() and not values.any():
            raise ValueError(
                f"No voxel of {name} lies in the scan. Check that it belongs to it."
            )
        return Located(values, None, evidence)
    return None


def _by_coordinates(image: Map, source: Any, scan: Scan, anat: Anat) -> Located:
    """Trust the header of an image on neither grid, unless that is ambiguous."""
    assert image.affine is not None and anat.image.affine is not None
    others = anat.image.affine, np.eye(4)
    if has_parallel_axes(image.affine, scan.affine) and not any(
        has_parallel_axes(image.affine, x) for x in others
    ):
        raise ValueError(
            f"{name_of(source)} has the scan's oblique axes but other voxels, so it "
            "may be in the space of the scan or of --anat. Resample it to the grid of "
            "the image that it is aligned with."
        )
    notice = _other_contrast_warning(source, anat)
    if notice is None and other_affine(header_of(anat.source)) is not None:
        notice = (
            "is not on the grid of --anat, whose sform and qform differ. It was taken "
            "to follow the sform, and is misplaced if it follows the qform."
        )
    return Located(image.values, image.affine, Evidence.COORDINATES, notice)


def locate(image: Map, source: Any, scan: Scan, anat: Anat | None) -> Located:
    """Find whether an image is in the space of the scan or of --anat, or refuse it."""
    name = name_of(source)
    if anat and _on_grid_of(image, anat.image):
        notice = _other_contrast_warning(source, anat)
        return Located(image.values, image.affine, Evidence.ANAT, notice)
    try:
        return _on_whole_scan(image, name, scan)
    except OtherGridError as error:
        cause = error.args[0]
    if image.values.ndim > 3:
        raise ValueError(f"{name} has shape {image.values.shape}. Give one 3-D volume.")
    # A template's grid can match another by chance, if both are in whole millimetres.
    is_in_template = _is_in_mni(image, source) and not (anat and _is_in_mni(*anat))
    if not is_in_template:
        found = _on_lattice_of_anat(image, source, anat) if anat else None
        if found := found or _on_lattice_of_scan(image, name, scan):
            return found
    if anat is None:
        raise ValueError(
            f"{cause} If it was drawn on a structural image, give that as --anat. "
            "Labels in a template's space go to --atlas. Resample it only if it is "
            "already aligned with the scan."
        )
    check_geometry(image, source)
    if is_in_template:
        raise ValueError(
            f"{name} has the header or the name of a template, and --anat has not. "
            "Labels in a template's space go to --atlas. If it is in the person's own "
            "space, resample it to the grid of --anat."
        )
    return _by_coordinates(image, source, scan, anat)
