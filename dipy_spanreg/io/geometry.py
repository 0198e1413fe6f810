"""The geometry of images: affines, units, and whether two images share a grid."""

from itertools import permutations, product
from typing import Any

import nibabel as nib
import numpy as np

from .._types import Array

_Shape = tuple[int, ...]
# Two grids are the same if their corners agree to this fraction of a voxel. That is far
# above the rounding of a header, and far below a shift that would move a label.
_TOLERANCE = 0.05
_MM_PER_UNIT = {1: 1000.0, 2: 1.0, 3: 0.001}  # NIfTI's codes for m, mm and µm
# In mm, from less than a mouse's image to more than a whole body's.
_HEAD_WIDTH_RANGE = 2.0, 2000.0
_GEOMETRY = (
    *("qform_code", "quatern_b", "quatern_c", "quatern_d"),
    *("qoffset_x", "qoffset_y", "qoffset_z"),
    *("sform_code", "srow_x", "srow_y", "srow_z"),
)


def _unit_code(header: Any) -> int:
    return int(header["xyzt_units"]) & 7 if isinstance(header, nib.Nifti1Header) else 2


def has_unit(header: Any) -> bool:
    """Say whether a header's unit of length is known. Only NIfTI can leave it open."""
    return _unit_code(header) in _MM_PER_UNIT


def affine_in_mm(affine: Array, header: Any) -> Array:
    """Return an affine, which is in the unit of its header, in mm."""
    scale = _MM_PER_UNIT.get(_unit_code(header), 1.0)
    return np.diag([scale, scale, scale, 1.0]) @ affine


def has_orientation(header: Any) -> bool:
    """Say whether a header states an orientation. Only NIfTI may lack one."""
    if not isinstance(header, nib.Nifti1Header):
        return True
    return bool(header["qform_code"] or header["sform_code"])


def stated_affine(header: nib.Nifti1Header) -> Array | None:
    """Return a header's affine to mm, or None if it states no orientation."""
    if not has_orientation(header):
        return None
    return affine_in_mm(header.get_best_affine(), header)


def other_affine(header: Any) -> Array | None:
    """Return the qform in mm, if the header has one beside an sform that differs."""
    is_nifti = isinstance(header, nib.Nifti1Header)
    if not (is_nifti and header["qform_code"] and header["sform_code"]):
        return None
    try:
        qform = affine_in_mm(header.get_qform(), header)
    except (ValueError, nib.spatialimages.HeaderDataError):
        return None
    shape = (*header.get_data_shape(), 1, 1)[:3]
    is_same = same_grid(shape, affine_in_mm(header.get_sform(), header), shape, qform)
    return qform if has_geometry(qform) and not is_same else None


def has_geometry(affine: Array, header: object = None) -> bool:
    """Say whether an affine can be a scanner's, and is not a placeholder."""
    unit = np.array_equal(affine[:3, :3], np.eye(3)) and abs(affine[:3, 3]).max() <= 1
    if unit or not has_orientation(header):
        return False
    return bool(np.linalg.matrix_rank(affine[:3, :3]) == 3)


def check_extent(shape: tuple[int, ...], affine: Array, name: str) -> None:
    """Refuse an image whose size is impossible for a head, as with a wrong unit."""
    sizes = np.linalg.norm(affine[:3, :3], axis=0)
    width = (sizes * (*shape, 1, 1)[:3]).max()
    if not _HEAD_WIDTH_RANGE[0] < width < _HEAD_WIDTH_RANGE[1]:
        shown = " x ".join(f"{size:.3g}" for size in sizes)
        raise ValueError(
            f"{name} has a voxel size of {shown} mm, so it is {width:.3g} mm wide, "
            "which is impossible for a head. Its header may mistake metres or "
            "micrometres for mm. Correct its unit or its voxel size."
        )


def make_header(
    shape: tuple[int, ...], affine: Array, like: Any = None, unit: str = ""
) -> Any:
    """Return a float32 header that copies only the geometry of `like`.

    The affine is in mm. Viewers show the `unit` as the image's description.
    """
    wide = max(shape) > 32767 or isinstance(like, nib.Nifti2Header)
    header = nib.Nifti2Header() if wide else nib.Nifti1Header()
    header.set_data_dtype(np.float32)
    header.set_data_shape(shape)
    header["descrip"] = f"unit: {unit}" if unit else ""
    if isinstance(like, nib.Nifti1Header):
        for field in _GEOMETRY:
            header[field] = like[field]
        header["pixdim"][:4] = like["pixdim"][:4]
        header["xyzt_units"] = like["xyzt_units"] & 7
    if not np.allclose(
        affine_in_mm(header.get_best_affine(), header), affine, atol=1e-4
    ):
        header.set_qform(affine, "unknown")
        header.set_sform(affine, "aligned")
        header.set_xyzt_units("mm")
    return header


def same_grid(shape: _Shape, affine: Array, other: _Shape, other_affine: Array) -> bool:
    """Say whether two 3-D images have the same shape and voxel positions."""
    if tuple(shape) != tuple(other):
        return False
    corners = np.array(list(product(*((0, n - 1) for n in shape), [1])))
    apart = np.linalg.norm(corners @ (affine - other_affine)[:3].T, axis=1)
    sizes = np.linalg.norm(affine[:3, :3], axis=0)
    return bool(apart.max() <= _TOLERANCE * sizes[sizes > 0].min(initial=sizes.max()))


def reorder(values: Array, affine: Array, shape: _Shape, target: Array) -> Array | None:
    """Return `values` in the target's axis order, or None if the grids differ."""
    for axes, flips in product(permutations(range(3)), product((1, -1), repeat=3)):
        moved, matrix = values.transpose(axes), affine[:, [*axes, 3]]
        for axis in np.flatnonzero(np.less(flips, 0)).tolist():
            matrix[:, 3] += (moved.shape[axis] - 1) * matrix[:, axis]
            matrix[:, axis] *= -1
            moved = np.flip(moved, axis)
        if same_grid(shape, target, moved.shape, matrix):
            return moved
    return None


def make_image(values: Array, affine: Array, like: Any) -> nib.Nifti1Image:
    """Return values as an image of float32, with the header of `make_header`."""
    header = make_header(values.shape, affine, like)
    kind = nib.Nifti2Image if isinstance(header, nib.Nifti2Header) else nib.Nifti1Image
    return kind(values.astype(np.float32), header.get_best_affine(), header)
