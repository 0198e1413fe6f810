"""Scans in NIfTI files."""

import numpy as np

from ..geometry import affine_in_mm, same_grid
from ..limits import check_size
from ..nifti import checked_header, grid_shape, read_array
from ..scan import Image, Stack


def read_nifti(image: Image, _: str | None = None) -> Stack:
    """Read all volumes of one file."""
    header = checked_header(image.path)
    affine = affine_in_mm(header.get_best_affine(), header)
    return Stack(read_array(image.path, header), affine, header, (image,))


def read_nifti_files(images: tuple[Image, ...]) -> Stack:
    """Stack files of one volume each."""
    paths = [image.path for image in images]
    headers = [checked_header(path) for path in paths]
    grids = [(grid_shape(h), affine_in_mm(h.get_best_affine(), h)) for h in headers]
    shape, affine = grids[0]
    for path, grid in zip(paths, grids, strict=True):
        if not same_grid(shape, affine, *grid):
            raise ValueError(
                f"The geometry of {path} differs from that of {paths[0].name}, in its "
                "shape or its affine. Check that they belong to one series."
            )
    check_size(paths[0], (*shape, len(paths)))
    data = np.empty((*shape, len(paths)), np.float32, order="F")
    for i, (path, header) in enumerate(zip(paths, headers, strict=True)):
        data[..., i] = read_array(path, header)
    return Stack(data, affine, headers[0], images)
