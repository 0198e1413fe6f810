"""Type aliases that every subpackage uses."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
