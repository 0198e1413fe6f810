"""The volumes of a series, whatever its files."""

import numpy as np

from ..scan import Image, Series, Stack
from .formats import NIFTI, file_format
from .nifti import read_nifti_files


def _read(images: tuple[Image, ...], variable: str | None) -> Stack:
    if len(images) > 1:
        return read_nifti_files(images)
    return (file_format(images[0].path) or NIFTI).read(images[0], variable)


def _place(image: Image) -> tuple[tuple[float, ...], float]:
    return image.facts.times, image.facts.number or 0.0


def read_stack(series: Series, variable: str | None = None) -> Stack:
    """Read a series. Of real and imaginary files, the magnitude is returned."""
    if series.problem:
        raise ValueError(series.problem)
    real, imaginary = (
        tuple(sorted((x for x in series.images if x.facts.part == part), key=_place))
        for part in ("real", "imaginary")
    )
    if not (real and imaginary):
        return _read(tuple(sorted(series.images, key=_place)), variable)
    stack, other = _read(real, variable), _read(imaginary, variable)
    if stack.data.shape != other.data.shape or [*map(_place, real)] != [
        *map(_place, imaginary)
    ]:
        raise ValueError(
            f"The real and imaginary images of {series.name} in {series.folder} do not "
            "pair up. Restore the missing files, or give the magnitudes."
        )
    np.hypot(stack.data, other.data, out=stack.data)
    images = [
        Image(path, facts._replace(part="magnitude")) for path, facts in stack.images
    ]
    return stack._replace(images=tuple(images))
