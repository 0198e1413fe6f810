"""T2 distributions and myelin water maps from multi-echo MRI, for DIPY."""

from typing import TYPE_CHECKING

from ._lazy import lazy_names
from ._version import __version__

_SUBPACKAGES = (
    *("inverse", "relaxometry", "preprocess", "denoise", "reconst"),
    *("sims", "io", "align", "stats", "viz", "study", "pipeline", "workflows"),
)
_NAMES = {
    "_notices": ("Notice",),
    "inverse": ("SpanReg", "Tikhonov"),
    "relaxometry": ("Pool", "TissuePrior"),
    "preprocess": ("Acquisition", "brain_mask", "estimate_acquisition"),
    "reconst": ("Flag", "ProtocolWarning", "SpanRegT2Fit", "SpanRegT2Model", "assess"),
    "io": ("load_fit", "load_scan"),
    "study": ("Comparison", "ModelResults", "Study", "load_study"),
    "pipeline": ("Result", "process"),
}

if TYPE_CHECKING:
    from . import align as align
    from . import denoise as denoise
    from . import inverse as inverse
    from . import io as io
    from . import pipeline as pipeline
    from . import preprocess as preprocess
    from . import reconst as reconst
    from . import relaxometry as relaxometry
    from . import sims as sims
    from . import stats as stats
    from . import study as study
    from . import viz as viz
    from . import workflows as workflows
    from ._notices import Notice
    from .inverse import SpanReg, Tikhonov
    from .io import load_fit, load_scan
    from .pipeline import Result, process
    from .preprocess import Acquisition, brain_mask, estimate_acquisition
    from .reconst import Flag, ProtocolWarning, SpanRegT2Fit, SpanRegT2Model, assess
    from .relaxometry import Pool, TissuePrior
    from .study import Comparison, ModelResults, Study, load_study
else:
    # Nothing slow is imported at once, so that the command can catch Ctrl-C early.
    __getattr__ = lazy_names(
        __name__,
        {module: module for module in _SUBPACKAGES}
        | {name: module for module, names in _NAMES.items() for name in names},
    )

__all__ = [
    "Acquisition",
    "Comparison",
    "Flag",
    "ModelResults",
    "Notice",
    "Pool",
    "ProtocolWarning",
    "Result",
    "SpanReg",
    "SpanRegT2Fit",
    "SpanRegT2Model",
    "Study",
    "Tikhonov",
    "TissuePrior",
    "__version__",
    "assess",
    "brain_mask",
    "estimate_acquisition",
    "load_fit",
    "load_scan",
    "load_study",
    "process",
]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, *_SUBPACKAGES})
