"""From paths, patterns and folders to the files that may hold a scan."""

import contextlib
import glob
import os
from collections.abc import Iterable
from pathlib import Path

from ..read.formats import file_format, stem
from ..text import read_json
from .dicom import is_dicom

Source = str | os.PathLike[str]


def expand(source: Source) -> list[Path]:
    """Return the paths that match a pattern. An existing name is taken literally."""
    text = os.path.expanduser(source)
    if os.path.lexists(text) or not glob.has_magic(text):
        return [Path(text)]
    for pattern in (text.replace("[", "[[]"), text):
        if matches := sorted(glob.glob(pattern, recursive=True)):
            return [Path(match) for match in matches]
    raise FileNotFoundError(f"No file matches {text}. Check the path.")


def images_in(folder: Path) -> list[Path]:
    """Return the visible files of a folder that are in a supported format."""
    return sorted(
        path
        for path in folder.glob("[!.]*")
        if file_format(path) and not is_dicom(path)
    )


def _our_results(folder: Path) -> set[str]:
    """Return the names of the files that a fit, finished or not, has written here."""
    names: set[str] = set()
    for path in folder.glob("*spanreg.json"):
        with contextlib.suppress(
            ValueError, OSError, LookupError, TypeError, AttributeError
        ):
            names |= {file["name"] for file in read_json(path)["files"].values()}
    for path in folder.glob(".*spanreg.moving"):
        with contextlib.suppress(ValueError, OSError):
            names |= set(read_json(path))
    return names


def without_extras(paths: Iterable[Path]) -> list[Path]:
    """Return each image once, without macOS's ._ files and our own results."""
    once = {}
    for path in paths:
        kind = file_format(path)
        same = path.with_name(stem(path)) if kind and kind.is_pair else path
        if not path.name.startswith("._"):
            once[os.path.abspath(same)] = path
    results = {
        folder: _our_results(folder) for folder in {p.parent for p in once.values()}
    }
    return [path for path in once.values() if path.name not in results[path.parent]]
