"""The T2 model and its fit."""

from .acquisition import Acquisition, estimate_acquisition
from .fit import SpanRegT2Fit
from .model import SpanRegT2Model
from .protocol import ProtocolWarning
from .voxels import Flag

__all__ = [
    "Acquisition",
    "Flag",
    "ProtocolWarning",
    "SpanRegT2Fit",
    "SpanRegT2Model",
    "estimate_acquisition",
]
