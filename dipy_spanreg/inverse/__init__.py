"""The mathematics, with no MRI in it: solvers for y = A f + noise with f ≥ 0."""

from .dictionaries import gaussian_dictionary, propose
from .measures import relative_error, sad
from .solvers import SpanReg, SpanResult, Tikhonov, TikhonovResult, nnls
from .two_dimensions import SpanReg2D

__all__ = [
    "SpanReg",
    "SpanReg2D",
    "SpanResult",
    "Tikhonov",
    "TikhonovResult",
    "gaussian_dictionary",
    "nnls",
    "propose",
    "relative_error",
    "sad",
]
