"""T2 distributions and myelin water maps from multi-echo MRI, for DIPY."""

import importlib
from typing import TYPE_CHECKING, Any

from ._version import __version__

if TYPE_CHECKING:
    from .inverse import SpanReg, Tikhonov
    from .io import load_fit, load_scan
    from .reconst import (
        Acquisition,
        Flag,
        ProtocolWarning,
        SpanRegT2Fit,
        SpanRegT2Model,
        assess,
        brain_mask,
        estimate_acquisition,
    )
    from .relaxometry import Pool, TissuePrior

__all__ = [
    "Acquisition",
    "Flag",
    "Pool",
    "ProtocolWarning",
    "SpanReg",
    "SpanRegT2Fit",
    "SpanRegT2Model",
    "Tikhonov",
    "TissuePrior",
    "__version__",
    "assess",
    "brain_mask",
    "estimate_acquisition",
    "load_fit",
    "load_scan",
]
_HOMES = ("inverse", "relaxometry", "reconst", "io")  # of the names above
_SUBPACKAGES = (*_HOMES, "denoise", "sims", "viz", "workflows")


def __getattr__(name: str) -> Any:
    """Import a name on first use, so that the command can catch Ctrl-C at once."""
    if name in _SUBPACKAGES:
        return importlib.import_module(f".{name}", __name__)
    if name in __all__:
        for home in map(__getattr__, _HOMES):
            if name in home.__all__:
                return getattr(home, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, *_SUBPACKAGES})
