"""Compiling without reordered sums, so that every run rounds alike.

A search for an affine can turn a difference in the last digit into 0.01 mm.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from ...inverse.compiled import compiled, step

_F = TypeVar("_F", bound=Callable[..., Any])


def exact_loop(function: _F) -> _F:
    """Compile a loop that is called from Python."""
    return compiled(function, fastmath=False)


def exact_step(function: _F) -> _F:
    """Compile a short step of such a loop."""
    return step(function, forceinline=True, fastmath=False)
