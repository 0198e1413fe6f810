"""registrations.npz, by which further regions need no new registration.

Each registration's arrays have a prefix, and state their own format version.
"""

import logging
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

from .._types import Array
from ..store.record import Record, State
from .inputs import Inputs
from .registration import Registrations

logger = logging.getLogger(__name__)
_WHITE_MATTER = "white_matter"


def write_registrations(file: IO[bytes], registrations: Registrations) -> None:
    """Write them, and any white matter that was segmented."""
    from ..align import to_arrays

    arrays: dict[str, Array] = {}
    for name in ("structural", "template"):
        if registration := getattr(registrations, name):
            arrays |= {f"{name}_{k}": x for k, x in to_arrays(registration).items()}
    if registrations.white_matter is not None:
        arrays[_WHITE_MATTER] = registrations.white_matter
    # This is numpy.savez_compressed, but several times as fast.
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, values in arrays.items():
            with archive.open(f"{name}.npy", "w") as member:
                np.lib.format.write_array(member, values, allow_pickle=False)


def _restored(stored: Mapping[str, Array], name: str, inputs: Inputs) -> Any:
    from ..align import from_arrays

    start = f"{name}_"
    own = {x.removeprefix(start): stored[x] for x in stored if x.startswith(start)}
    return from_arrays(own, inputs.scan, inputs.regions.anat) if own else None


def _still_valid(
    stored: Mapping[str, Array], old: Record, inputs: Inputs
) -> Registrations:
    from ..align.checks import is_slab

    def same(*keys: str) -> bool:
        new = inputs.planned
        pairs = ((x.regions_from.get(key) for x in (old, new)) for key in keys)
        return all(a == b for a, b in pairs)

    same_lesions = old.lesions_sha256 == inputs.planned.lesions_sha256
    structural = _restored(stored, "structural", inputs) if same("anat") else None
    template = None
    if same("template") and same_lesions:
        template = _restored(stored, "template", inputs)
    if template and is_slab(template._scan) and not same("anat"):
        template = None  # It went through the other structural image.
    white = stored.get(_WHITE_MATTER) if structural and same_lesions else None
    return Registrations(structural, template, white)


def read_registrations(path: Path, old: Record, inputs: Inputs) -> Registrations:
    """Return those of the record at `path` that still hold for the new inputs."""
    file = old.files.get("registrations")
    if file is None or file.state is not State.INTACT:
        return Registrations()
    try:
        with np.load(path.with_name(file.name), allow_pickle=False) as stored:
            found = _still_valid(stored, old, inputs)
    except (ValueError, OSError, zipfile.BadZipFile) as error:
        logger.warning("%s cannot be used, and is made anew: %s", file.name, error)
        return Registrations()
    for each in found:
        logger.info("Reusing the registration to the %s.", each.target)
    return found
