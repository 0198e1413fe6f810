"""Type aliases that every subpackage uses."""

import os
from collections.abc import Sequence
from typing import Any, Protocol

from numpy.typing import NDArray

Array = NDArray[Any]
FilePath = str | os.PathLike[str]
OutputFile = FilePath | None


class SupportsArray(Protocol):
    """What NumPy turns into an array, such as a table's column or an image's data."""

    def __array__(self) -> Any: ...


# NumPy's ArrayLike without text, so that a type checker finds a path given for numbers.
Numbers = float | SupportsArray | list[Any] | tuple[Any, ...] | Sequence[float]


class HasAffine(Protocol):
    """What has a place in space: a `Scan`, a simulated brain or a nibabel image."""

    @property
    def affine(self) -> Any:
        """From voxels to mm, shape (4, 4)."""


class Image(HasAffine, Protocol):
    """A nibabel image."""

    @property
    def dataobj(self) -> Any:
        """Its values."""


class Echoes(HasAffine, Protocol):
    """A `Scan`, or a simulated brain or head."""

    @property
    def data(self) -> Any:
        """Of shape (x, y, z, n_echoes)."""

    @property
    def echo_times(self) -> Any:
        """In ms."""


# What gives a geometry: one of those, an image file, or the affine itself.
Reference = HasAffine | FilePath | Array
