"""T2 distributions and myelin water maps from multi-echo MRI, for DIPY."""

from ._version import __version__
from .inverse import SpanReg, Tikhonov
from .io import load_fit, load_scan
from .reconst import (
    Acquisition,
    Flag,
    ProtocolWarning,
    SpanRegT2Fit,
    SpanRegT2Model,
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
    "estimate_acquisition",
    "load_fit",
    "load_scan",
]
