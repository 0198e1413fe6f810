"""The T1-weighted images of a person in a BIDS dataset, and what they say they are."""

import contextlib
import re
from pathlib import Path
from typing import NamedTuple

from ..entities import entities_of, natural_key
from .sidecars import sidecar_words

_AGENT_FIELDS = "contrastbolusingredient", "contrastbolusagent"
_NO_AGENT = {"NONE", "NO", "0"}
_NAME_FIELDS = "seriesdescription", "protocolname"


class Candidate(NamedTuple):
    """An image that may serve as a scan's structural image."""

    path: Path
    session: int  # 0 for the scan's own, and then from the nearest on
    has_agent: bool  # whether a contrast agent was given
    is_localizer: bool


def _candidate(path: Path, session: int) -> Candidate:
    agents: set[str] = set()
    names = set(re.findall("_acq-([A-Za-z0-9]+)", path.name))
    with contextlib.suppress(ValueError, OSError):  # Its name must then do.
        agents = sidecar_words(path, _AGENT_FIELDS)
        names |= sidecar_words(path, _NAME_FIELDS)
    has_agent = "_ce-" in path.name or bool(agents and not agents & _NO_AGENT)
    localizer = re.search("locali[sz]er|scout|survey", " ".join(names).lower())
    return Candidate(path, session, has_agent, localizer is not None)


def _nearest_first(folders: set[Path], own: Path) -> list[Path]:
    """Order sessions by the numbers in their names, or else by their natural order."""
    keys = {x: natural_key(x.parent.name) for x in folders}
    ordered = sorted(folders, key=keys.__getitem__, reverse=True)
    places = {x: i for i, x in enumerate(ordered)}
    if all(len(x) > 1 and x[0] == keys[own][0] for x in keys.values()):
        places = {x: key[1] for x, key in keys.items()}
    # Of two that are equally near, the later comes first.
    return sorted(ordered, key=lambda x: abs(places[x] - places[own]))


def find_structural(echo: Path) -> list[Candidate]:
    """Return the T1w and UNIT1 magnitude images of the person of a BIDS file.

    They are in order of session, T1w before UNIT1, and then by name.
    """
    folder, person = echo.parent, entities_of(echo).participant_id
    home = next((x for x in folder.absolute().parents[:2] if x.name == person), None)
    if folder.absolute().name != "anat" or home is None:
        return []
    own = folder.absolute()
    every = _nearest_first({*home.glob("anat"), *home.glob("ses-*/anat"), own}, own)
    folders = folder, *(x for x in every if x != own)
    return [
        _candidate(path, session)
        for session, anat in enumerate(folders)
        for suffix in ("T1w", "UNIT1")
        for path in sorted(anat.glob(f"sub-*_{suffix}.nii*"))
        if not re.search("_part-(?!mag)", path.name)
    ]
