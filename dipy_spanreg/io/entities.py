"""The participant and the session of a scan, from its BIDS entities."""

import os
import re
from pathlib import Path
from typing import Any, NamedTuple


class Entities(NamedTuple):
    """The IDs, such as "sub-01" and "ses-a". None means unknown."""

    participant_id: str | None = None
    session_id: str | None = None


def _entity(key: str, name: str) -> str | None:
    """Return an entity with its whole label. MS+01 and MS+02 are different people."""
    found = re.search(rf"(?:^|_)({key}-[^_.\s]+)", name)
    return found[1] if found else None


def entities_in_name(name: str) -> Entities:
    """Return the first participant and session in a BIDS-like name.

    Examples
    --------
    >>> tuple(entities_in_name("sub-MS+01_run-2_MESE.nii.gz"))
    ('sub-MS+01', None)
    """
    return Entities(_entity("sub", name), _entity("ses", name))


def _participants_folders(file: Path) -> list[str]:
    """Return the names of the folders from a file up to its participant's, if any.

    At most three count, as in sub-01/ses-a/anat. Higher folders are not part of the
    dataset, whatever their names.
    """
    names = []
    for depth, folder in enumerate(file.parents[:3]):
        if (folder / "dataset_description.json").exists():
            break
        names.append(folder.name)
        found = entities_in_name(folder.name)
        if found.participant_id:
            return names
        if depth > 0 and not found.session_id:
            break
    return []


def entities_of(file: Path) -> Entities:
    """Return the entities in a file's name, or else in its folders' names."""
    file = Path(os.path.abspath(file))
    own = entities_in_name(file.name)
    around = entities_in_name("_".join(_participants_folders(file)))
    if own.participant_id is None:
        return Entities(around.participant_id, own.session_id or around.session_id)
    # The folder shows where the label of a name such as sub-01-mese ends.
    if f"{own.participant_id}-".startswith(f"{around.participant_id}-"):
        return Entities(around.participant_id, own.session_id or around.session_id)
    return own


def natural_key(text: object) -> list[Any]:
    """Return a key that puts ses-2 before ses-10."""
    parts = re.split(r"(\d+)", text if isinstance(text, str) else "")
    return [int(x) if i % 2 else x.casefold() for i, x in enumerate(parts)]
