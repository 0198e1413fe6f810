"""The formats that a scan may have. A new one needs a module, and a row here."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from ..._types import Array
from ..nifti import count_file_volumes
from ..scan import Image, Stack
from . import matlab, nifti, other, parrec


class Format(NamedTuple):
    """How to recognise and read one format."""

    name: str
    extensions: tuple[str, ...]
    # From the header alone: the number of volumes. 0 means a file of another kind.
    count_volumes: Callable[[Path], int]
    read: Callable[[Image, str | None], Stack]  # The text names one of several arrays.
    is_pair: bool = False  # whether the extensions are those of two halves of an image
    # The shape and the affine, for a format in which each echo may have its own file.
    grid: Callable[[Path], tuple[tuple[int, ...], Array]] | None = None


NIFTI = Format(
    "NIfTI", (".nii.gz", ".nii"), count_file_volumes, nifti.read_nifti, grid=nifti.grid
)
MATLAB = Format("MATLAB", (".mat",), matlab.count_volumes, matlab.read_matlab)
_BY_NIBABEL = other.count_volumes, other.read_other
FORMATS = (
    NIFTI,
    Format("PAR/REC", (".par", ".rec"), parrec.count_volumes, parrec.read_parrec, True),
    MATLAB,
    Format(
        "Analyze",
        (".hdr", ".img", ".hdr.gz", ".img.gz"),
        *_BY_NIBABEL,
        True,
        other.grid,
    ),
    Format("AFNI", (".head", ".brik", ".brik.gz"), *_BY_NIBABEL, True, other.grid),
    Format("MGH", (".mgz", ".mgh"), *_BY_NIBABEL, False, other.grid),
    Format("MINC", (".mnc", ".mnc.gz"), *_BY_NIBABEL, False, other.grid),
    Format("packed NIfTI", (".nii.bz2", ".nii.zst"), *_BY_NIBABEL, False, other.grid),
)
# Common formats that we do not read, each with a tool that converts it to NIfTI.
_FOREIGN = {
    (".mif", ".mih", ".mif.gz"): ("MRtrix", "mrconvert"),
    (".nrrd", ".nhdr"): ("NRRD", "3D Slicer or SimpleITK"),
    (".mha", ".mhd"): ("MetaImage", "3D Slicer or SimpleITK"),
    ("2dseq",): ("Bruker ParaVision", "brkraw"),
}
# Where Bruker's images are, seen from the folder of a reconstruction up to a study's.
_BRUKER_IMAGES = ("2dseq", "*/2dseq", "pdata/*/2dseq", "*/pdata/*/2dseq")


def why_unreadable(path: Path) -> str | None:
    """Return a message if an image or a folder has an unsupported format."""
    inside = (x for pattern in _BRUKER_IMAGES for x in path.glob(pattern))
    image = next(inside, path) if path.is_dir() else path
    for endings, (name, tool) in _FOREIGN.items():
        if image.name.lower().endswith(endings):
            return (
                f"{path} is in the {name} format, which cannot be read here. Convert "
                f"it to NIfTI, as with {tool}."
            )
    return None


def _extension(path: Path) -> tuple[Format | None, str]:
    for kind in FORMATS:
        for extension in kind.extensions:
            if path.name.lower().endswith(extension):
                return kind, extension
    return None, path.suffix


def file_format(path: Path) -> Format | None:
    """Return the format that a file's extension shows, if we support it."""
    return _extension(path)[0]


def read_as(path: Path) -> Format:
    """Return the format in which a file is read: NIfTI, unless it claims another."""
    return file_format(path) or NIFTI


def stem(path: Path) -> str:
    """Return the name without its extension, which may be double."""
    return path.name[: len(path.name) - len(_extension(path)[1])]
