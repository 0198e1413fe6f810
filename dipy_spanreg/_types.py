"""Type aliases that every subpackage uses."""

import os
from collections.abc import Sequence
from typing import Any, Protocol

from numpy.typing import NDArray

Array = NDArray[Any]
FilePath = str | os.PathLike[str]
OutputFile = FilePath | None


class SupportsArray(Protocol):
    """Anything that NumPy turns into an array, such as a table's column."""

    def __array__(self) -> Any: ...


# NumPy's ArrayLike without text, so that a type checker finds a path given for numbers.
Numbers = float | SupportsArray | list[Any] | tuple[Any, ...] | Sequence[float]


class HasAffine(Protocol):
    """An object with an affine: a `Scan`, a simulated brain or a nibabel image."""

    @property
    def affine(self) -> Any:
        """From voxels to mm, shape (4, 4)."""


class Image(HasAffine, Protocol):
    """A nibabel image."""

    @property
    def dataobj(self) -> Any:
        """The voxel values."""


class Echoes(HasAffine, Protocol):
    """A `Scan`, or a simulated brain or head."""

    @property
    def data(self) -> Any:
        """The echoes, of shape (x, y, z, n_echoes)."""

    @property
    def echo_times(self) -> Any:
        """The echo times in ms."""


# The source of a geometry: an object with an affine, an image file, or an affine.
Reference = HasAffine | FilePath | Array
