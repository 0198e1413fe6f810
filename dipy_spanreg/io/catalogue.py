"""The maps of a fit: their names, units and BIDS names."""

import os
import re
from pathlib import Path
from typing import Any, NamedTuple

import nibabel as nib
import numpy as np
from numpy.typing import ArrayLike

from .._types import Array, Numbers, Reference
from ..inverse.checks import one_of
from ..reconst import SpanRegT2Fit
from ..reconst.settings import Settings
from .geometry import affine_in_mm, make_image
from .nifti import read_header


class MapKind(NamedTuple):
    """How one map is shown and stored."""

    title: str
    unit: str
    bids: str  # the end of its BIDS name
    attribute: str | None  # of SpanRegT2Fit, if a fit has this map
    is_measure: bool = False  # a 3-D map with a meaningful mean, always written
    can_be_renamed: bool = False  # by a flag such as --out_mwf


def _measure(title: str, unit: str, bids: str, attribute: str) -> MapKind:
    return MapKind(title, unit, bids, attribute, is_measure=True, can_be_renamed=True)


MAPS = {
    "mwf": _measure("Myelin water fraction", "fraction", "MWFmap", "mwf"),
    "iewf": _measure("Intra/extracellular fraction", "fraction", "IEWFmap", "iewf"),
    "fwf": _measure("Free water fraction", "fraction", "FWFmap", "fwf"),
    "myelin_t2": _measure("T2 of myelin water", "ms", "desc-myelin_T2map", "myelin_t2"),
    "ie_t2": _measure("Intra/extracellular T2", "ms", "desc-ie_T2map", "ie_t2"),
    "s0": _measure("S0", "arbitrary", "S0map", "S0"),
    "snr": _measure("SNR", "", "snr", "snr"),
    "sigma": MapKind("Noise SD", "arbitrary", "sigma", "sigma", is_measure=True),
    "refocusing_angle": _measure(
        "Refocusing flip angle", "degrees", "angle", "refocusing_angle"
    ),
    "mean_t2": MapKind("Mean T2", "ms", "desc-mean_T2map", "mean_t2", is_measure=True),
    "t2_width": MapKind(
        "Width of the distribution", "", "t2width", "t2_width", is_measure=True
    ),
    "flags": MapKind("Flags", "", "flags", "flags", can_be_renamed=True),
    "fit_mask": MapKind("Fitted voxels", "", "desc-fit_mask", "mask"),
    "lam": MapKind("λ", "", "lambda", "lam"),
    "alpha": MapKind("Weight of each λ", "", "alpha", "alpha"),
    "t2_distribution": MapKind(
        "T2 distribution", "", "distribution", "t2_distribution", can_be_renamed=True
    ),
    "mwf_low": MapKind("MWF interval, lower end", "fraction", "desc-low_MWFmap", None),
    "mwf_high": MapKind(
        "MWF interval, upper end", "fraction", "desc-high_MWFmap", None
    ),
    "predicted": MapKind("Fitted decays", "arbitrary", "predicted", None),
    "negative_fwf": MapKind("Negative free water", "", "negfw", "negative_fwf"),
    "quadrature_fwf": MapKind(
        "Out-of-phase free water", "", "quadfw", "quadrature_fwf"
    ),
    "labels": MapKind("Regions", "", "desc-regions_dseg", None),
    "tissues": MapKind("White (1) and grey matter (2)", "", "desc-tissues_dseg", None),
    "white_matter": MapKind("Own white matter", "", "desc-wm_mask", None),
    "lesions": MapKind("Lesions", "", "desc-lesions_mask", None),
    "lesion_numbers": MapKind("Number of each lesion", "", "desc-lesions_dseg", None),
    "lesion_share": MapKind("Share of lesion", "", "desc-lesions_probseg", None),
}
MNI = "MNI152NLin2009aSym"  # the default template, as BIDS names it
# The prefix of a map's key in the template's space, and the maps that go there.
IN_TEMPLATE = "space-MNI_"
TEMPLATE_MAPS = ("mwf", "iewf", "fwf", "ie_t2", "fit_mask")
MAPS |= {
    IN_TEMPLATE + key: MapKind(
        f"{MAPS[key].title}, in the template's space", *MAPS[key][1:3], None
    )
    for key in TEMPLATE_MAPS
}
MAPS |= {
    IN_TEMPLATE + "wm_mwf": MapKind(
        "MWF of the person's white matter", "fraction", "desc-wm_MWFmap", None
    ),
    IN_TEMPLATE + "wm_weight": MapKind(
        "Share of the person's white matter", "", "desc-wm_probseg", None
    ),
    IN_TEMPLATE + "lesions": MapKind(
        "Share of lesion", "", "desc-lesions_probseg", None
    ),
}
# The prefixes of an atlas's key: for a label image, and for overlapping masks.
ATLAS, MASKS = "atlas-", "masks-"
MEASURES = tuple(key for key, kind in MAPS.items() if kind.is_measure)

_BIDS_UNITS = {"fraction": (100.0, "percent"), "ms": (1e-3, "s")}


def file_label(atlas: str) -> str:
    """Return an atlas's name with only the characters that BIDS allows in a label."""
    return re.sub(r"[^A-Za-z0-9]", "", atlas) or "atlas"


def map_kind(key: str) -> MapKind:
    """Return the kind of a map, also of one that is named for an atlas."""
    for start, suffix in ((ATLAS, "dseg"), (MASKS, "probseg")):
        if key.startswith(start):
            name = key.removeprefix(start)
            return MapKind(f"Regions of {name}", "", f"seg-{name}_{suffix}", None)
    return MAPS[key]


def get_map(fit: SpanRegT2Fit, name: str) -> Array:
    """Return a map of a fit by the name of its file or of its attribute."""
    key = str(name).lower()
    attributes = {k: kind.attribute for k, kind in MAPS.items() if kind.attribute}
    one_of(key, "name", tuple(attributes))
    return np.asarray(getattr(fit, attributes[key]))


def geometry_of(reference: Any) -> tuple[Array, Any]:
    """Return the affine (to mm) and header of a scan, an image, a file or an affine."""
    if isinstance(reference, str | os.PathLike):
        header = read_header(Path(reference).expanduser())
        return affine_in_mm(header.get_best_affine(), header), header
    affine = np.asarray(getattr(reference, "affine", reference))
    if affine.shape != (4, 4):
        raise ValueError(
            "reference must be the Scan, an image on its grid, or its 4×4 affine; got "
            f"{type(reference).__name__}."
        )
    header = getattr(reference, "header", None)
    if hasattr(reference, "dataobj"):
        affine = affine_in_mm(affine, header)
    return affine.astype(np.float64), header


def check_reference(reference: Any, shape: tuple[int, ...]) -> None:
    """Refuse a scan, an image or a file whose grid is not of this 3-D shape."""
    if isinstance(reference, str | os.PathLike):
        own = read_header(Path(reference).expanduser()).get_data_shape()
    elif hasattr(reference, "dataobj") or hasattr(reference, "echo_times"):
        own = reference.shape if hasattr(reference, "dataobj") else reference.data.shape
    else:
        return
    one_slice = len(own) == 3 and (*own[:2], 1) == shape  # stored as (x, y, echo)
    if (*own, 1, 1)[:3] != shape and not one_slice:
        raise ValueError(
            f"The reference has shape {own}, but the fit has shape {shape}. Give the "
            "scan that was fitted, or an affine."
        )


def as_volume(values: ArrayLike, n_spatial: int) -> Array:
    """Return the values with three spatial axes, before any further one."""
    array = np.asarray(values)
    if n_spatial > 3:
        raise ValueError(f"An image has up to 3 spatial axes; got shape {array.shape}.")
    spatial = (*array.shape[:n_spatial], 1, 1, 1)[:3]
    return array.reshape(spatial + array.shape[n_spatial:])


def to_nifti(
    fit: SpanRegT2Fit | Numbers, reference: Reference, name: str = "mwf"
) -> nib.Nifti1Image:
    """Return a map as a NIfTI image, for nilearn or nibabel.

    Parameters
    ----------
    fit : SpanRegT2Fit or array_like of shape (x, y, z)
    reference : Scan, image, path or ndarray of shape (4, 4)
        The source of the geometry.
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
    return make_image(values, *geometry_of(reference))


def map_keys(settings: Settings) -> list[str]:
    """Return the maps that are needed to reopen a fit with these settings."""
    weights = "alpha" if settings.method == "spanreg" else "lam"
    keys = ["t2_distribution", *MEASURES, "flags", "fit_mask", weights]
    if settings.signed_free_water:
        keys += ["negative_fwf", "quadrature_fwf"]
    return keys


def stored_unit(key: str, bids: bool) -> tuple[float, str]:
    """Return the factor from a fit's map to its file, and the file's unit."""
    unit = map_kind(key).unit
    return _BIDS_UNITS[unit] if bids and unit in _BIDS_UNITS else (1.0, unit)
