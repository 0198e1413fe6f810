"""Plots of maps and spectra. nilearn is imported when it is first needed."""

from .contours import plot_contours
from .curves import plot_decay, plot_span, plot_spectrum
from .maps import compare_maps, plot_map, view_map

__all__ = [
    "compare_maps",
    "plot_contours",
    "plot_decay",
    "plot_map",
    "plot_span",
    "plot_spectrum",
    "view_map",
]
