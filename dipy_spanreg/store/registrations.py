"""registrations.npz, which lets a later run add regions without registering again.

Each registration's arrays have a prefix, and state their own format version.
"""

import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from .._types import Array

if TYPE_CHECKING:  # It is slow to import, and many runs register nothing.
    from ..align import Registration, StructuralRegistration, TemplateRegistration

_WHITE_MATTER = "white_matter"


@dataclass(frozen=True)
class Registrations:
    """A scan's registrations to other spaces."""

    structural: "StructuralRegistration | None" = None
    template: "TemplateRegistration | None" = None
    # Each voxel's share of white matter, if the structural image was segmented.
    white_matter: Array | None = None

    def __iter__(self) -> "Iterator[Registration]":
        return (x for x in (self.structural, self.template) if x is not None)


def write_registrations(file: IO[bytes], registrations: Registrations) -> None:
    """Write the registrations, and any white matter that was segmented."""
    from ..align.stored import KINDS, to_arrays

    arrays: dict[str, Array] = {}
    for kind in KINDS:
        if registration := getattr(registrations, kind):
            arrays |= {f"{kind}_{k}": x for k, x in to_arrays(registration).items()}
    if registrations.white_matter is not None:
        arrays[_WHITE_MATTER] = registrations.white_matter
    # This is numpy.savez_compressed, but several times as fast.
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, values in arrays.items():
            with archive.open(f"{name}.npy", "w") as member:
                np.lib.format.write_array(member, values, allow_pickle=False)


def read_registrations(path: Path, anat: Any = None) -> Registrations:
    """Read the file. If `anat` is given, it must be the registered image."""
    from ..align.stored import KINDS, part_of, restore

    try:
        with np.load(path, allow_pickle=False) as stored:
            parts = {kind: part_of(stored, kind) for kind in KINDS}
            white = stored.get(_WHITE_MATTER)
    except zipfile.BadZipFile:
        raise ValueError(f"{path} is damaged. Delete it, and run again.") from None
    found: dict[str, Any] = {k: restore(x, anat) for k, x in parts.items() if x}
    return Registrations(**found, white_matter=white)
