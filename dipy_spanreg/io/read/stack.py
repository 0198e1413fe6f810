"""Reading all volumes of a series, from one file or from many."""

import numpy as np

from ..geometry import same_grid
from ..limits import check_size
from ..scan import Image, Series, Stack
from .formats import read_as


def _read(images: tuple[Image, ...], variable: str | None) -> Stack:
    """Read one file, or stack files of one volume each."""
    stacks = (read_as(x.path).read(x, variable) for x in images)
    first = next(stacks)
    if len(images) == 1:
        return first
    shape = first.data.shape
    check_size(images[0].path, (*shape, len(images)))
    data = np.empty((*shape, len(images)), np.float32, order="F")
    data[..., 0] = first.data
    for i, stack in enumerate(stacks, 1):
        if not same_grid(shape, first.affine, stack.data.shape, stack.affine):
            raise ValueError(
                f"The geometry of {images[i].path} differs from that of "
                f"{images[0].path.name}, in its shape or its affine. Check that they "
                "belong to one series, and that no slice is missing."
            )
        data[..., i] = stack.data
    return first._replace(data=data, images=images)


def _echo_key(image: Image) -> tuple[tuple[float, ...], float]:
    return image.facts.times, image.facts.number or 0.0


def read_stack(series: Series, variable: str | None = None) -> Stack:
    """Read a series. Of real and imaginary files, the magnitude is returned."""
    if series.problem:
        raise ValueError(series.problem)
    real, imaginary = (
        tuple(sorted((x for x in series.images if x.facts.part == part), key=_echo_key))
        for part in ("real", "imaginary")
    )
    if not (real and imaginary):
        return _read(tuple(sorted(series.images, key=_echo_key)), variable)
    stack, other = _read(real, variable), _read(imaginary, variable)
    if stack.data.shape != other.data.shape or [*map(_echo_key, real)] != [
        *map(_echo_key, imaginary)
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
