"""The MESE series of a BIDS dataset."""

import re
from collections.abc import Iterable
from pathlib import Path

from ..entities import entities_of
from ..scan import Series
from .series import find_series

_ANAT = ("sub-*/anat", "sub-*/ses-*/anat")


def is_dataset(path: Path) -> bool:
    """Say whether a path is the root of a BIDS dataset."""
    return path.is_dir() and (
        (path / "dataset_description.json").exists()
        or any(any(path.glob(p)) for p in _ANAT)
    )


def find_t1w(echo: Path) -> Path | None:
    """Return the T1-weighted image of the person of a BIDS file, if there is one.

    It is the first by name of that session, or else of a later session, or of an
    earlier one. Phase images, and those with a contrast agent, do not count.
    """
    folder, person = echo.parent, entities_of(echo).participant_id
    home = next((x for x in folder.absolute().parents[:2] if x.name == person), None)
    if folder.absolute().name != "anat" or home is None:
        return None
    others = sorted({*home.glob("anat"), *home.glob("ses-*/anat"), folder.absolute()})
    own = others.index(folder.absolute())
    for anat in (folder, *others[own + 1 :], *reversed(others[:own])):
        for path in sorted(anat.glob("sub-*_T1w.nii*")):
            if not re.search("_ce-|_part-(?!mag)", path.name):
                return path
    return None


def find_mese(root: Path, participants: Iterable[str] = ()) -> list[Series]:
    """Return every MESE series of the participants, or of all if none is named."""
    wanted = {f"sub-{str(label).removeprefix('sub-')}" for label in participants}
    found, seen = [], set()
    for folder in sorted(path for pattern in _ANAT for path in root.glob(pattern)):
        subject = folder.relative_to(root).parts[0]
        files = sorted(folder.glob("sub-*_MESE.nii*"))
        if files and (not wanted or subject in wanted):
            found += find_series(files)
            seen.add(subject)
    if not found or wanted - seen:
        whose = f" for {', '.join(sorted(wanted - seen))}" if wanted else ""
        raise ValueError(
            f"{root} has no MESE series{whose}. Check the label, and that files are "
            "named like sub-01/anat/sub-01_echo-1_MESE.nii.gz."
        )
    return found
