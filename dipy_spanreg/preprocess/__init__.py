"""What is found from a whole scan before a fit: brain, acquisition and artefacts."""

from .acquisition import Acquisition
from .artefacts import Artefacts, measure_artefacts
from .brain import brain_mask
from .estimate import acquisition_warnings, estimate_acquisition, study_acquisition
from .mask_shape import mask_warnings
from .sampling import ScanSample, sample_scan

__all__ = [
    "Acquisition",
    "Artefacts",
    "ScanSample",
    "acquisition_warnings",
    "brain_mask",
    "estimate_acquisition",
    "mask_warnings",
    "measure_artefacts",
    "sample_scan",
    "study_acquisition",
]
