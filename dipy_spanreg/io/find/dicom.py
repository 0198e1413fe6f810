"""DICOM, converted by dcm2niix into a temporary folder."""

import logging
import os
import shutil
import subprocess
import tempfile
import weakref
from pathlib import Path

logger = logging.getLogger(__name__)
_DEPTH = 9  # of folders that dcm2niix searches, at most
_FLAGS = (
    *("-g", "i"),  # Ignore the user's own defaults.
    *("-ba", "y", "-c", ""),  # Leave out the patient's details, and comments.
    *("-f", "%k/series%s"),  # a folder for each study, and names of numbers alone
    *("-z", "n", "-d", str(_DEPTH)),
)


def is_dicom(path: Path) -> bool:
    """Say whether a file has DICOM's mark, or failing that its extension."""
    try:
        with open(path, "rb") as file:
            marked = file.read(132)[128:] == b"DICM"
    except OSError:
        return False
    return marked or path.suffix.lower() in (".dcm", ".ima")


def has_dicom(folder: Path) -> bool:
    """Say whether there is DICOM in a folder, or below it."""
    return any(
        is_dicom(Path(parent, name))
        for parent, _, names in os.walk(folder)
        for name in names
        if not name.startswith(".")
    )


def _converter() -> str:
    try:
        import dcm2niix
    except ImportError:
        raise ImportError(
            'Reading DICOM needs the "dicom" extra. Install it with: pip install '
            '"dipy_spanreg[dicom]", or pip install dcm2niix'
        ) from None
    return dcm2niix.bin


class Conversion:
    """The NIfTI files of a DICOM folder. They are deleted with this object.

    Attributes
    ----------
    studies : list of Path
        One folder of files for each study.
    complete : bool
        Whether dcm2niix converted all that it found.
    """

    def __init__(self, folder: Path, files: list[Path] | None = None) -> None:
        converter = _converter()
        root = Path(tempfile.mkdtemp(prefix="dicom-"))
        weakref.finalize(self, shutil.rmtree, root, ignore_errors=True)
        logger.info("Converting DICOM.")
        source, target = folder.absolute(), root / "converted"
        target.mkdir()
        if files:  # dcm2niix takes folders only.
            source = root / "chosen"
            source.mkdir()
            for number, path in enumerate(files):
                shutil.copyfile(path, source / f"{number}.dcm")
        # What it prints can name the patient, so none of that is passed on.
        command = [converter, *_FLAGS, "-o", str(target), str(source)]
        self.complete = not subprocess.run(command, capture_output=True).returncode
        shutil.rmtree(root / "chosen", ignore_errors=True)
        found = sorted({path.parent for path in target.rglob("*.nii")}, reverse=True)
        self.studies = [x.rename(root / f"study{i}") for i, x in enumerate(found, 1)]
