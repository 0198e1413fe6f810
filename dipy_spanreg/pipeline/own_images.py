"""The person's own masks and maps: on the scan's grid, or in the space of --anat."""

import enum
from pathlib import Path
from typing import Any, NamedTuple

import nibabel as nib

from .._notices import Notice
from .._types import Array
from ..io.identity import values_hash
from ..io.load import load_map
from ..io.naming import errors_of
from ..io.read.maps import name_of, read_exact_map
from ..io.scan import Scan
from ..preprocess.arrays import on_grid
from ..store.sources import Evidence
from .image_space import Anat, locate
from .recipe import is_path


class Space(enum.Enum):
    """The space of an image."""

    SCAN = "scan"
    ANAT = "structural image"
    TEMPLATE = "template"


class OwnImage(NamedTuple):
    """An image of the person: on the scan's grid, or in the space of --anat."""

    values: Array
    affine: Array | None  # None on the scan's grid
    name: str  # for error messages
    safe_name: str  # for warnings, which are stored and must not name a patient
    evidence: Evidence  # how its space was found
    numbers: Array | None = None  # a lesion mask's own numbers or classes
    has_classes: bool = False
    warnings: tuple[Notice, ...] = ()

    def warned(self, notice: Notice) -> "OwnImage":
        """Return the image with one more warning."""
        return self._replace(warnings=(*self.warnings, notice))

    @property
    def space(self) -> Space:
        """The space that the image is in."""
        return Space.SCAN if self.affine is None else Space.ANAT

    @property
    def sha256(self) -> str:
        """The hash of its values and its affine."""
        geometry = [] if self.affine is None else [self.affine]
        return values_hash("", [self.values, *geometry])


def as_image(values: Array, affine: Array | None) -> Any:
    """Return values that were read as an image, so that no step reads them again."""
    return nib.Nifti1Image(values, affine, dtype=values.dtype)


def is_array(source: Any) -> bool:
    """Say whether a map is given by its values alone."""
    return not is_path(source) and not hasattr(source, "dataobj")


def map_on_scan(name: str, source: Any, scan: Scan) -> Array:
    """Return a map, given in any way, in the axis order of the scan."""
    if is_array(source):
        return on_grid(source, scan.data.shape[:3], f"The {name}")
    with errors_of(name, source):
        return load_map(source, scan)


def _label(name: str, source: Any, scan: Scan) -> str:
    """Return an image's name for warnings. With DICOM, its path may name a patient."""
    is_private = scan.provenance is not None and scan.provenance.is_dicom
    if is_private or not is_path(source):
        return f"The image of --{name}"
    return f"--{name} {Path(source).name}"


def read_own_image(name: str, source: Any, scan: Scan, anat: Anat | None) -> OwnImage:
    """Read an image of the person, and find whether it needs --anat."""
    label = _label(name, source, scan)
    if is_array(source):
        values = map_on_scan(name, source, scan)
        return OwnImage(values, None, f"the {name}", label, Evidence.SHAPE)
    image, file_name = read_exact_map(source), name_of(source)
    if image.values.shape[3:] == (1,):
        image = image._replace(values=image.values[..., 0])
    values, affine, evidence, warning = locate(image, source, scan, anat)
    found = OwnImage(values, affine, file_name, label, evidence)
    if warning is None:
        return found
    if evidence is not Evidence.SHAPE:
        remedy = "Register it to --anat, and resample it to that grid."
    elif scan.sources or name == "mask":
        remedy = "Check it in the report, or give the scan with its real affine."
    else:
        raise ValueError(
            f"{file_name} has an orientation, and the Scan's affine is a placeholder. "
            "So left and right could be swapped. Give the Scan its real affine, or "
            f"give the {name} as an array in the order of the scan's voxels."
        )
    return found.warned(Notice("uncertain_space", f"{label} {warning} {remedy}"))
