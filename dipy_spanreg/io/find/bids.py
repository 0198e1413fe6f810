"""The MESE series of a BIDS dataset."""

from collections.abc import Iterable
from pathlib import Path

from ..scan import Series
from .series import find_series

_ANAT = ("sub-*/anat", "sub-*/ses-*/anat")


def is_dataset(path: Path) -> bool:
    """Say whether a path is the root of a BIDS dataset."""
    return path.is_dir() and (
        (path / "dataset_description.json").exists()
        or any(any(path.glob(p)) for p in _ANAT)
    )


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
