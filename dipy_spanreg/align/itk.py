"""Transforms in the files of ITK and ANTs, which nitransforms turns from RAS to LPS."""

from collections.abc import Callable
from pathlib import Path

import nibabel as nib
import numpy as np
from nibabel.affines import from_matvec
from nitransforms.io.itk import ITKDisplacementsField, ITKLinearTransform

from .._types import Array, FilePath
from .spaces import empty_grid
from .volumes import Volume

_MAX_SPACING = 2.0  # mm, at which a field is interpolated to better than 0.1 mm


def _checked(path: FilePath, endings: tuple[str, ...], kind: str) -> Path:
    if not str(path).endswith(endings):
        raise ValueError(
            f"This transform is {kind}, so its file must end in "
            f"{' or '.join(endings)}; got {path}."
        )
    return Path(path).expanduser()


def write_affine(path: FilePath, affine: Array) -> None:
    """Write an affine that takes points of the fixed image to the moving one, in mm."""
    file = _checked(path, (".txt", ".tfm", ".mat"), "rigid")
    ITKLinearTransform.from_ras(affine).to_filename(file)


def write_displacements(
    path: FilePath, fixed: Volume, to_moving: Callable[[Array], Array]
) -> None:
    """Write any such transform, as its displacements over the fixed image."""
    file = _checked(path, (".nii", ".nii.gz"), "a displacement field")
    parts = np.ceil(fixed.sizes / _MAX_SPACING - 1e-3).astype(int)
    finer = from_matvec(np.diag(1 / parts), 0.5 / parts - 0.5)
    fixed = empty_grid(tuple(parts * fixed.values.shape), fixed.affine @ finer)
    field = np.array([to_moving(x) - x for x in fixed.points()], np.float32)
    image = nib.Nifti1Image(field, fixed.affine)
    image.set_qform(fixed.affine, "scanner")
    image.header.set_xyzt_units("mm")
    ITKDisplacementsField.to_image(image).to_filename(file)
