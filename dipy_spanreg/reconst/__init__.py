"""The T2 model and its fit."""

from .fit import SpanRegT2Fit
from .model import SpanRegT2Model
from .protocol import ProtocolWarning
from .quality import Quality, assess
from .voxels import Flag

__all__ = [
    "Flag",
    "ProtocolWarning",
    "Quality",
    "SpanRegT2Fit",
    "SpanRegT2Model",
    "assess",
]
