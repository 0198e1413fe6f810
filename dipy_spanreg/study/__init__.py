"""Finished results as one `Study`, from which a cohort's own files are written."""

from .comparison import Comparison
from .model import ModelResults
from .study import Study, load_study

__all__ = ["Comparison", "ModelResults", "Study", "load_study"]
