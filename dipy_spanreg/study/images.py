"""A scan's stored maps as images: in a fit's units, and NaN where not defined."""

from typing import TYPE_CHECKING, Any

import nibabel as nib
import numpy as np
from nibabel.affines import voxel_sizes

from .._types import Array
from ..io.catalogue import ATLAS, IN_TEMPLATE, MAPS, MASKS, map_kind
from ..io.geometry import affine_in_mm, make_image
from ..io.read.maps import exact_values
from ..reconst import Flag
from ..stats.smoothing import smoothed_within
from ..store.saved import SavedScan

if TYPE_CHECKING:
    from ..align import Registration

# Images of labels and of fractions, which are defined in every voxel.
_WHOLE_GRID = ("_mask", "_dseg", "_probseg", "flags")
# After smoothing, a voxel with a smaller share of white matter is set to NaN. Its value
# would come from a few distant voxels at the edge of the white matter.
_MIN_WHITE_MATTER = 0.2


def map_key(name: str, in_template: bool) -> str:
    """Return the key of a map, from that or from the name of its file."""
    name = name.removesuffix(".nii.gz")
    if name.startswith(IN_TEMPLATE):
        name, in_template = name.removeprefix(IN_TEMPLATE), True
    if not name.startswith((ATLAS, MASKS)):
        name = name.removeprefix("used_")
    return IN_TEMPLATE + name if in_template else name


def is_labels(key: str) -> bool:
    """Say whether a map holds whole numbers that must not be interpolated."""
    return key != "wm_mwf" and map_kind(key).bids.endswith(("_dseg", "_mask", "flags"))


def _refuse_absent(scan: SavedScan, key: str) -> None:
    if scan.has(key):
        return
    start = IN_TEMPLATE if key.startswith(IN_TEMPLATE) else ""
    images = [k for k, x in scan.record.files.items() if x.name.endswith(".nii.gz")]
    names = [x for x in images if x.startswith(IN_TEMPLATE) == bool(start)]
    has = ", ".join(name.removeprefix(start) for name in names) or "none"
    where, advice = "on its own grid", ""
    if start:
        where, advice = "in MNI space", " Repeat the command with --space MNI."
    raise ValueError(
        f"{scan.name} has no map {key.removeprefix(start)!r} {where}. There it has: "
        f"{has}.{advice if key in MAPS else ''}"
    )


def _weights(scan: SavedScan, key: str, values: Array) -> Array:
    """Return the weight of each voxel of a map, from 0 to 1."""
    if key == IN_TEMPLATE + "wm_mwf":
        return scan.read_map(IN_TEMPLATE + "wm_weight")[0]
    source = IN_TEMPLATE + "fit_mask" if key.startswith(IN_TEMPLATE) else "s0"
    defined = scan.read_map(source)[0] > 0
    # A mean T2 of 0 says that there is no such water.
    return defined & (values > 0) if key.endswith("_t2") else defined


def read_values(scan: SavedScan, key: str, fwhm: float | None) -> tuple[Array, Any]:
    """Return a map with NaN where it is not defined, and its header."""
    if fwhm is not None and not 0 <= fwhm < np.inf:
        raise ValueError(f"fwhm must be a width in mm, or None; got {fwhm}.")
    is_own_white = key == "wm_mwf"  # On the scan's grid, it follows from two others.
    _refuse_absent(scan, "white_matter" if is_own_white else key)
    values, header = scan.read_map("mwf" if is_own_white else key)
    sizes = voxel_sizes(affine_in_mm(header.get_best_affine(), header))
    ending = "" if is_own_white else map_kind(key).bids
    if fwhm and (values.ndim > 3 or ending.endswith(("_dseg", "flags"))):
        raise ValueError(f"{key} is no 3-D map of a quantity, so it takes no fwhm.")
    if ending.endswith("_dseg"):
        return exact_values(values, scan.file(key)), header
    if ending.endswith(_WHOLE_GRID):
        everywhere = np.ones(values.shape, bool)
        return smoothed_within(values, everywhere, sizes, fwhm)[0], header

    if is_own_white:
        weights = scan.read_map("white_matter")[0]
    else:
        weights = _weights(scan, key, values)
    if not key.startswith(IN_TEMPLATE) and scan.has("flags"):
        flags = scan.read_map("flags")[0].astype(int)
        weights = weights * (flags & Flag.CLIPPED.value == 0)
    values, share = smoothed_within(values, weights, sizes, fwhm)
    is_smoothed_white = fwhm and key.endswith("wm_mwf")
    defined = share > _MIN_WHITE_MATTER if is_smoothed_white else weights > 0
    values[~defined] = np.nan
    return values, header


def as_image(values: Array, like: Any) -> nib.Nifti1Image:
    """Return values as an image on the grid of a header, in its space."""
    image = make_image(values, affine_in_mm(like.get_best_affine(), like), like)
    if values.dtype.kind == "f":
        return image
    return type(image)(values, image.affine, image.header, dtype=values.dtype)


def on_target(
    registration: "Registration", key: str, image: nib.Nifti1Image
) -> nib.Nifti1Image:
    """Resample a stored map from the scan's grid to a registration's target."""
    values = np.asarray(image.dataobj)
    if values.ndim > 3:
        raise ValueError(
            f"{key} has several volumes. Take each to the structural image with "
            'study.registration(scan, "anat").map_to_target.'
        )
    if is_labels(key):
        from ..align.registration import labels_to_target

        return labels_to_target(registration, values)
    return registration.map_to_target(values)
