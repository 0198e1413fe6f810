"""The formats that a scan may have. A new one needs a module, and a row here."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from ..nifti import count_file_volumes
from ..scan import Image, Stack
from . import matlab, nifti, parrec


class Format(NamedTuple):
    """How to know and to read one format."""

    name: str
    extensions: tuple[str, ...]
    # From the header alone: the number of volumes. 0 means a file of another kind.
    count_volumes: Callable[[Path], int]
    read: Callable[[Image, str | None], Stack]  # The text names one of several arrays.
    is_pair: bool = False  # whether the extensions are those of two halves of an image


NIFTI = Format("NIfTI", (".nii.gz", ".nii"), count_file_volumes, nifti.read_nifti)
MATLAB = Format("MATLAB", (".mat",), matlab.count_volumes, matlab.read_matlab)
FORMATS = (
    NIFTI,
    Format("PAR/REC", (".par", ".rec"), parrec.count_volumes, parrec.read_parrec, True),
    MATLAB,
)


def _extension(path: Path) -> tuple[Format | None, str]:
    for kind in FORMATS:
        for extension in kind.extensions:
            if path.name.lower().endswith(extension):
                return kind, extension
    return None, path.suffix


def file_format(path: Path) -> Format | None:
    """Return the format that a file's name claims, if it is one of ours."""
    return _extension(path)[0]


def stem(path: Path) -> str:
    """Return the name without its extension, which may be double."""
    return path.name[: len(path.name) - len(_extension(path)[1])]
