"""The maps of a fit: their names, units and BIDS names."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import nibabel as nib
import numpy as np
from numpy.typing import ArrayLike

from .._types import Array
from ..inverse.checks import one_of
from ..reconst import SpanRegT2Fit
from .nifti import make_header, read_header


class MapKind(NamedTuple):
    """How one map is shown and stored."""

    title: str
    unit: str
    bids: str  # the end of its BIDS name
    attribute: str = ""  # of a fit, where that is not the map's name


MAPS = {
    "mwf": MapKind("Myelin water fraction", "fraction", "MWFmap"),
    "iewf": MapKind("Intra/extracellular fraction", "fraction", "IEWFmap"),
    "fwf": MapKind("Free water fraction", "fraction", "FWFmap"),
    "myelin_t2": MapKind("T2 of myelin water", "ms", "desc-myelin_T2map"),
    "ie_t2": MapKind("Intra/extracellular T2", "ms", "desc-ie_T2map"),
    "s0": MapKind("S0", "arbitrary", "S0map", "S0"),
    "snr": MapKind("SNR", "", "snr"),
    "sigma": MapKind("Noise SD", "arbitrary", "sigma"),
    "refocusing_angle": MapKind("Refocusing angle", "degrees", "angle"),
    "flags": MapKind("Flags", "", "flags"),
    "fit_mask": MapKind("Fitted voxels", "", "desc-fit_mask", "mask"),
    "lam": MapKind("λ", "", "lambda"),
    "alpha": MapKind("Weight of each λ", "", "alpha"),
    "t2_distribution": MapKind("T2 distribution", "", "distribution"),
    "mwf_low": MapKind("MWF interval, lower end", "fraction", "desc-low_MWFmap"),
    "mwf_high": MapKind("MWF interval, upper end", "fraction", "desc-high_MWFmap"),
    "predicted": MapKind("Fitted decays", "arbitrary", "predicted"),
}
MEASURES = tuple(MAPS)[:9]  # the 3-D maps that have a meaningful mean


def get_map(fit: SpanRegT2Fit, name: str) -> Array:
    """Return a map of a fit by the name of its file or of its attribute."""
    key = str(name).lower()
    one_of(key, "name", tuple(MAPS)[:-3])
    return np.asarray(getattr(fit, MAPS[key].attribute or key))


def geometry_of(reference: Any) -> tuple[Array, Any]:
    """Return the affine and header of a scan, an image, a file or an affine."""
    if isinstance(reference, str | os.PathLike):
        header = read_header(Path(reference))
        return header.get_best_affine(), header
    affine = np.asarray(getattr(reference, "affine", reference))
    if affine.shape != (4, 4):
        raise ValueError(
            "reference must be the Scan, an image on its grid, or its 4×4 affine; got "
            f"{type(reference).__name__}."
        )
    return affine.astype(np.float64), getattr(reference, "header", None)


def as_volume(values: ArrayLike, n_spatial: int) -> Array:
    """Return the values with three spatial axes, before any further one."""
    array = np.asarray(values)
    if n_spatial > 3:
        raise ValueError(f"An image has up to 3 spatial axes; got shape {array.shape}.")
    spatial = (*array.shape[:n_spatial], 1, 1, 1)[:3]
    return array.reshape(spatial + array.shape[n_spatial:])


def to_nifti(
    fit: SpanRegT2Fit | ArrayLike, reference: Any, name: str = "mwf"
) -> nib.Nifti1Image:
    """Return a map as a NIfTI image, for nilearn or nibabel.

    Parameters
    ----------
    fit : SpanRegT2Fit or array_like of shape (x, y, z)
    reference : Scan, image, path or ndarray of shape (4, 4)
        What gives the geometry.
    name : str
        Which map of the fit, such as "mwf", "ie_t2" or "t2_distribution".

    Returns
    -------
    Nifti1Image
        Of float32, in the units of the fit.
    """
    if isinstance(fit, SpanRegT2Fit):
        values = as_volume(get_map(fit, name), len(fit.shape))
    else:
        values = as_volume(fit, min(np.ndim(fit), 3))
    affine, like = geometry_of(reference)
    header = make_header(values.shape, affine, like)
    kind = nib.Nifti2Image if isinstance(header, nib.Nifti2Header) else nib.Nifti1Image
    return kind(values.astype(np.float32), header.get_best_affine(), header)
