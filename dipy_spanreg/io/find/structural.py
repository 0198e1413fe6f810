"""The T1-weighted images of a person in a BIDS dataset, and what they say they are."""

import contextlib
import re
from pathlib import Path
from typing import NamedTuple

from ..entities import entities_of
from .sidecars import sidecar_words

_AGENT_FIELDS = "contrastbolusingredient", "contrastbolusagent"
_NO_AGENT = {"NONE", "NO", "0"}
_NAME_FIELDS = "seriesdescription", "protocolname"


class Candidate(NamedTuple):
    """An image that may serve as a scan's structural image."""

    path: Path
    session: int  # 0 for the scan's own, then the later ones, then the earlier ones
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


def find_structural(echo: Path) -> list[Candidate]:
    """Return the T1w and UNIT1 magnitude images of the person of a BIDS file.

    They are in order of session, T1w before UNIT1, and then by name.
    """
    folder, person = echo.parent, entities_of(echo).participant_id
    home = next((x for x in folder.absolute().parents[:2] if x.name == person), None)
    if folder.absolute().name != "anat" or home is None:
        return []
    others = sorted({*home.glob("anat"), *home.glob("ses-*/anat"), folder.absolute()})
    own = others.index(folder.absolute())
    folders = folder, *others[own + 1 :], *reversed(others[:own])
    return [
        _candidate(path, session)
        for session, anat in enumerate(folders)
        for suffix in ("T1w", "UNIT1")
        for path in sorted(anat.glob(f"sub-*_{suffix}.nii*"))
        if not re.search("_part-(?!mag)", path.name)
    ]
