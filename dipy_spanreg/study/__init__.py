"""Finished results as one `Study`, from which a cohort's own files are written."""

from .study import Study, load_study

__all__ = ["Study", "load_study"]
