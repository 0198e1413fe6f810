"""Finished results as one `Study`, from which a cohort's own files are written."""

from .comparison import Comparison
from .study import Study, load_study

__all__ = ["Comparison", "Study", "load_study"]
