"""The person's own masks and maps: on the scan's grid, or in the space of --anat."""

import enum
from pathlib import Path
from typing import Any, NamedTuple

import nibabel as nib
import numpy as np

from .._types import Array
from ..io.geometry import check_extent
from ..io.identity import values_hash
from ..io.inspect.labels import is_mni_grid, stated_space
from ..io.inspect.maps import OtherGridError, on_scan_grid
from ..io.load import load_map
from ..io.nifti import read_header
from ..io.read.formats import NIFTI, file_format
from ..io.read.maps import Map, name_of, read_exact_map
from ..io.scan import Scan
from ..preprocess.arrays import on_grid
from .recipe import is_path

_CERTAIN = 1.01  # a probability of 1, with rounding
_MOST_LESION_VOLUME = 0.25  # of the image
_TEMPLATE_CODES = 3  # NIfTI's codes from here on: Talairach, MNI152 and other templates


class Space(enum.Enum):
    """Where an image lies."""

    SCAN = "scan"
    ANAT = "structural image"
    TEMPLATE = "template"


class OwnImage(NamedTuple):
    """An image of the person: on the scan's grid, or in the space of --anat."""

    values: Array
    affine: Array | None  # None on the scan's grid
    title: str  # in messages
    numbers: Array | None = None  # of a lesion mask that has numbers or classes

    @property
    def space(self) -> Space:
        """Where it lies."""
        return Space.SCAN if self.affine is None else Space.ANAT

    @property
    def sha256(self) -> str:
        """The hash of its values, and of where they lie."""
        geometry = [] if self.affine is None else [self.affine]
        return values_hash("", [self.values, *geometry])


def as_image(values: Array, affine: Array | None) -> Any:
    """Return values that were read as an image, so that no step reads them again."""
    return nib.Nifti1Image(values, affine, dtype=values.dtype)


def is_array(source: Any) -> bool:
    """Say whether a map is given by its values alone."""
    return not is_path(source) and not hasattr(source, "dataobj")


def _on_grid_of(image: Map, other: Map) -> bool:
    if image.affine is None or other.affine is None:
        return False
    try:
        on_scan_grid(image, "", other.values.shape[:3], other.affine, None)
    except ValueError:
        return False
    return True


def _is_in_mni(image: Map, source: Any) -> bool:
    """Say whether an image's header, grid or name is that of a template."""
    header = getattr(source, "header", None)
    if is_path(source):
        path = Path(source).expanduser()
        if stated_space(path.name):
            return True
        header = read_header(path) if file_format(path) is NIFTI else None
    if isinstance(header, nib.Nifti1Header) and header["sform_code"] >= _TEMPLATE_CODES:
        return True
    return image.affine is not None and is_mni_grid(image.values.shape, image.affine)


def map_on_scan(name: str, source: Any, scan: Scan) -> Array:
    """Return a map, given in any way, in the axis order of the scan."""
    if is_array(source):
        return on_grid(source, scan.data.shape[:3], f"The {name}")
    return load_map(source, scan)


def read_own_image(
    name: str, source: Any, scan: Scan, anat: Map | None, anat_source: Any
) -> OwnImage:
    """Read an image of the person, and find whether it needs --anat."""
    if is_array(source):
        return OwnImage(map_on_scan(name, source, scan), None, f"the {name}")
    image, title = read_exact_map(source), name_of(source)
    if image.values.shape[3:] == (1,):
        image = image._replace(values=image.values[..., 0])
    if anat is not None and _on_grid_of(image, anat):
        return OwnImage(image.values, image.affine, title)
    try:
        shape = scan.data.shape[:3]
        values = on_scan_grid(image, title, shape, scan.affine, scan.header)
        return OwnImage(values, None, title)
    except OtherGridError as error:
        cause = error.args[0]
    if image.values.ndim > 3:
        raise ValueError(
            f"{title} has shape {image.values.shape}. Give one 3-D volume."
        )
    if anat is None or image.affine is None:
        raise ValueError(
            f"{cause} If it was drawn on a structural image, give that as --anat. "
            "Labels in a template's space go to --atlas. Resample it only if it is "
            "already aligned with the scan."
        )
    check_geometry(image, source)
    if _is_in_mni(image, source) and not _is_in_mni(anat, anat_source):
        raise ValueError(
            f"{title} has the header or the name of a template, and --anat has not. "
            "Labels in a template's space go to --atlas. If it is in the person's own "
            "space, resample it to the grid of --anat."
        )
    return OwnImage(image.values, image.affine, title)


def _is_graded(values: Array) -> bool:
    """Say whether neighbours mostly differ, which in numbered lesions they do not."""
    both = (values[1:] > 0) & (values[:-1] > 0)
    return 2 * np.count_nonzero(values[1:][both] != values[:-1][both]) > both.sum()


def as_lesions(image: OwnImage) -> OwnImage:
    """Return a mask: of numbered lesions, or of a probability from a half on."""
    values = np.nan_to_num(image.values)
    mask, top, problem = values >= 0.5, values.max(), None
    if mask.mean() > _MOST_LESION_VOLUME:
        problem = f"it marks {mask.mean():.0%} of its voxels"
    elif top > _CERTAIN and _is_graded(values):
        problem = f"its values are graded, up to {top:g}"
    elif 0 < top < 0.5:
        problem = f"its values reach only {top:.2g}, and a lesion starts at 0.5"
    if problem:
        raise ValueError(
            f"{image.title} is no mask of lesions: {problem}. Give one that is 1 in "
            "the lesions and 0 elsewhere, or a probability from 0 to 1."
        )
    marked = values[mask]
    is_numbered = top > _CERTAIN and marked.min() < top and not (marked % 1).any()
    numbers = np.where(mask, values, 0).astype(np.int32) if is_numbered else None
    return image._replace(values=mask.astype(np.uint8), numbers=numbers)


def as_white_matter(image: OwnImage) -> OwnImage:
    """Return a mask or a probability map as values from 0 to 1."""
    from ..align.fractions import as_fractions

    try:
        values = as_fractions(np.nan_to_num(image.values))
    except ValueError as error:
        raise ValueError(f"Cannot use {image.title} as white matter. {error}") from None
    if not values.any():
        raise ValueError(f"{image.title} holds no white matter: it is 0 everywhere.")
    return image._replace(values=values.astype(np.float32))


def check_geometry(image: Map, source: Any) -> None:
    """Refuse an image that cannot be registered to, or brought to the scan."""
    if image.affine is None:
        raise ValueError(
            f"{name_of(source)} has no real geometry: it states no orientation, as an "
            "Analyze or a MATLAB file does not. Convert the original to NIfTI or MGZ."
        )
    check_extent(image.values.shape, image.affine, name_of(source))
