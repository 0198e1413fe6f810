"""Scans in, and results out, in four steps: find, read, inspect and write."""

from .catalogue import to_nifti
from .load import load_map, load_scan
from .scan import Scan
from .write.results import load_fit, save_fit

__all__ = ["Scan", "load_fit", "load_map", "load_scan", "save_fit", "to_nifti"]
