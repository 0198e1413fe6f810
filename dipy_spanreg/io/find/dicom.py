"""DICOM, converted by dcm2niix into a temporary folder."""

import contextlib
import logging
import os
import re
import shutil
import struct
import subprocess
import tempfile
import weakref
from collections.abc import Iterator
from pathlib import Path

logger = logging.getLogger(__name__)
_EXTENSIONS = (".dcm", ".ima")
_FLAGS = (
    *("-g", "i"),  # Ignore the user's own defaults.
    *("-ba", "y", "-c", ""),  # Leave out the patient's details, and comments.
    *("-z", "n"),
)
# From the ERRORS.md of dcm2niix.
_EXIT_CODES = {
    2: "it found no DICOM image",
    4: "a DICOM file is corrupt",
    6: "the temporary folder cannot be used",
    7: "the temporary folder is full or read-only",
    8: "it could not convert every DICOM file",
}
_FIRST_ELEMENTS = 3  # how many are checked in a file without the preamble
_LONG_VRS = (b"OB", b"OW", b"SQ", b"UN", b"UT")  # with a length of four bytes
_MAX_MESSAGES = 3  # how many of dcm2niix's own errors are shown


def _starts_with_elements(start: bytes) -> bool:
    """Say whether bytes are DICOM without its preamble: elements with rising tags."""
    at, tags = 0, list[tuple[int, int]]()
    while len(tags) < _FIRST_ELEMENTS and at + 12 <= len(start):
        group, element, vr, short = struct.unpack_from("<HH2sH", start, at)
        tags.append((group, element))
        if vr in _LONG_VRS:
            at += 12 + struct.unpack_from("<I", start, at + 8)[0]
        elif vr.isalpha() and vr.isupper():
            at += 8 + short
        else:  # an implicit value representation (VR)
            at += 8 + struct.unpack_from("<I", start, at + 4)[0]
    is_rising = len(set(tags)) == _FIRST_ELEMENTS and tags == sorted(tags)
    return is_rising and all(group in (0x0002, 0x0008) for group, _ in tags)


def _first_bytes(path: Path) -> bytes:
    with contextlib.suppress(OSError), open(path, "rb") as file:
        return file.read(1024)
    return b""


def is_dicom(path: Path) -> bool:
    """Say whether a file has DICOM's mark, its first elements, or its extension."""
    start = _first_bytes(path)
    has_extension = path.suffix.lower() in _EXTENSIONS and path.is_file()
    return start[128:132] == b"DICM" or has_extension or _starts_with_elements(start)


def _files_below(folder: Path) -> Iterator[Path]:
    """Yield each visible file once, at any depth and through linked folders."""
    seen = set()
    for parent, folders, names in os.walk(folder, followlinks=True):
        seen.add(os.path.realpath(parent))
        folders[:] = sorted(
            x for x in folders if os.path.realpath(Path(parent, x)) not in seen
        )
        for path in (Path(parent, name) for name in sorted(names)):
            if path.name[0] != "." and (real := os.path.realpath(path)) not in seen:
                seen.add(real)
                yield path


def has_dicom(path: Path) -> bool:
    """Say whether this is DICOM, or a folder with DICOM in or below it."""
    return any(map(is_dicom, _files_below(path) if path.is_dir() else [path]))


def _converter() -> str:
    try:
        import dcm2niix
    except ImportError:
        raise ImportError(
            'Reading DICOM needs the "dicom" extra. Install it with: '
            "pip install dcm2niix"
        ) from None
    return dcm2niix.bin


def _stage(files: list[Path], folder: Path) -> None:
    """Link the files under numbers, so that dcm2niix's messages name no patient."""
    folder.mkdir()
    for number, path in enumerate(files):
        staged = folder / f"{number}.dcm"
        start = _first_bytes(path)
        if start[:2] == b"\2\0" and start[128:132] != b"DICM":
            # dcm2niix reads meta information only after a preamble.
            staged.write_bytes(bytes(128) + b"DICM" + path.read_bytes())
            continue
        try:
            staged.symlink_to(path.resolve())
        except OSError:  # Windows allows links to administrators only.
            shutil.copyfile(path, staged)


class Conversion:
    """The NIfTI files of a DICOM folder. They are deleted with this object.

    Attributes
    ----------
    studies : dict
        From each study's UID to its folder of files.
    errors : list of str
        What went wrong, in words that name no patient.
    uneven : set of (str, str)
        The study and the file stem of each image whose slices are unevenly spaced.
    patients : dict
        From each study's UID to the patient's name and ID, and the study's time.
    """

    def __init__(self, folder: Path, files: list[Path] | None = None) -> None:
        self._converter = _converter()
        self._root = root = Path(tempfile.mkdtemp(prefix="dicom-"))
        weakref.finalize(self, shutil.rmtree, root, ignore_errors=True)
        logger.info("Converting DICOM.")
        everything = files or list(_files_below(folder))
        _stage(list(filter(is_dicom, everything)), root / "in")
        (root / "out").mkdir()
        status, output = self._run("-f", "%k/series%s")
        listing = self._run("-f", "%k/%n@%i@%t@", "-n", "-1")[1]
        shutil.rmtree(root / "in")

        self.patients = {
            study: tuple(details)
            for study, *details in re.findall(
                r"out[\\/]([^\\/\n]*)[\\/]([^@\n]*)@([^@\n]*)@([^@\n]*)@", listing
            )
        }
        # A warning comes before the line that names its image.
        self.uneven = {
            (study, name)
            for before, study, name in re.findall(
                r"(?s)(.*?)Convert \d+ DICOM as out[\\/](\S*?)[\\/]?(series\S*)", output
            )
            if "Interslice distance varies" in before
        }
        self.errors = _errors(status, output)
        if absent := sum(not path.exists() for path in everything):
            self.errors.append(
                f"{absent} links in the DICOM folder lead nowhere. If they are images, "
                "restore them, or fetch them with 'datalad get'."
            )
        found = sorted({path.parent for path in (root / "out").rglob("*.nii")})
        self.studies = {
            ("" if x.name == "out" else x.name): x.rename(root / f"study{i}")
            for i, x in enumerate(found[::-1], 1)
        }

    def _run(self, *flags: str) -> tuple[int, str]:
        done = subprocess.run(
            [self._converter, *_FLAGS, *flags, "-o", "out", "in"],
            cwd=self._root,
            capture_output=True,
        )
        return done.returncode, (done.stdout + done.stderr).decode(errors="replace")


def _errors(status: int, output: str) -> list[str]:
    """Return dcm2niix's failure in one sentence, with its own first messages."""
    reported = re.findall(r"(?:Error: |Warning: (?=File not large enough))(.*)", output)
    reported = [
        re.sub(r"[: ]*\S*(in|out)[\\/]\S*", "", x).strip(" .\r") for x in reported
    ]
    if not status and not reported:
        return []
    meaning = _EXIT_CODES.get(status, "it reported an error")
    messages = "".join(f"; {x}" for x in list(dict.fromkeys(reported))[:_MAX_MESSAGES])
    return [
        f"dcm2niix had trouble: {meaning} (exit code {status}{messages}). Check that "
        "the export is complete."
    ]
