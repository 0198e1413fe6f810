"""The T1-weighted images of a person in a BIDS dataset, with their metadata."""

import contextlib
import re
from pathlib import Path
from typing import NamedTuple

from ..cells import match_ids
from ..entities import entities_of, natural_key
from ..read.participants import read_scan_dates, read_sessions
from ..visit_order import (
    DATE_COLUMNS,
    Readings,
    days_between,
    days_of_name,
    read_dates,
    session_dates,
)
from .sidecars import sidecar_values

_AGENT_FIELDS = "contrastbolusingredient", "contrastbolusagent"
# Values that mean "no contrast agent", in lower case and without punctuation.
_NO_AGENT = re.compile(
    r"|0+|n|na|nil|null|false|off|native?|plain|unenhanced|notapplicable"
    r"|(none|non|no|without|pre)(contrast|agent|contrastagent|enhanced|gad|gd|ce)?"
)
_NAME_FIELDS = "seriesdescription", "protocolname"


class Candidate(NamedTuple):
    """An image that may serve as a scan's structural image."""

    path: Path
    session: int  # 0 for the scan's own, 1 for the nearest in time, and so on
    has_agent: bool  # whether a contrast agent was given
    is_localizer: bool


def _candidate(path: Path, session: int) -> Candidate:
    agents, names = (re.findall(f"_{x}-([^_.]+)", path.name) for x in ("ce", "acq"))
    with contextlib.suppress(ValueError, OSError):  # Then only its name is used.
        agents += sidecar_values(path, _AGENT_FIELDS)
        names += sidecar_values(path, _NAME_FIELDS)
    plain = (re.sub(r"[\W_]", "", x.lower()) for x in agents)
    has_agent = not all(map(_NO_AGENT.fullmatch, plain))
    localizer = re.search("locali[sz]er|scout|survey", " ".join(names).lower())
    return Candidate(path, session, has_agent, localizer is not None)


def _stated_dates(person_folder: Path, sessions: list[str]) -> dict[str, Readings]:
    """Return the dates that a person's sessions.tsv or scans.tsv give the sessions."""
    texts = {}
    for session in sessions:
        with contextlib.suppress(ValueError, OSError):
            path = person_folder / session / f"{person_folder.name}_{session}_scans.tsv"
            texts[session] = min(read_scan_dates(path))
    with contextlib.suppress(ValueError, OSError):
        rows = read_sessions(person_folder / f"{person_folder.name}_sessions.tsv")
        for session, row in match_ids(sessions, rows, "").items():
            cells = {column.lower(): x for column, x in rows[row].items()}
            if dated := [cells[x] for x in DATE_COLUMNS if x in cells]:
                texts[session] = dated[0]
    dates = read_dates(texts.values())
    return {session: dates[x] for session, x in texts.items() if x in dates}


def _offsets(person_folder: Path, sessions: list[str], own: str) -> list[float]:
    """Return how much later each session is than one, in days or else in visits."""
    # The other people's sessions show whether the day or the month comes first.
    all_sessions = {x.name for x in person_folder.parent.glob("sub-*/ses-*")}
    for dates in (_stated_dates(person_folder, sessions), session_dates(all_sessions)):
        days = [days_between(dates.get(own, {}), dates.get(x, {})) for x in sessions]
        if all(days) and any(map(any, days)):
            return [max(x, key=abs) for x in days]  # The largest is the safest.
    keys = list(map(natural_key, sessions))
    times = [x for x in map(days_of_name, sessions) if x is not None]
    if len(times) < len(sessions):
        are_numbered = all(len(x) > 1 and x[0] == keys[0][0] for x in keys)
        times = [x[1] if are_numbered else i for i, x in enumerate(keys)]
    return [x - times[sessions.index(own)] for x in times]


def _nearest_first(folders: set[Path], own: Path, person_folder: Path) -> list[Path]:
    """Order the anat folders of a person's sessions by their distance in time."""
    ordered = sorted(folders, key=lambda x: natural_key(x.parent.name))
    if len(ordered) < 3:
        return ordered
    offsets = _offsets(person_folder, [x.parent.name for x in ordered], own.parent.name)
    # Of two that are equally near, the later comes first.
    keys = {x: (abs(days), -days) for x, days in zip(ordered, offsets, strict=True)}
    return sorted(ordered, key=keys.__getitem__)


def find_structural(echo: Path) -> list[Candidate]:
    """Return the T1w and UNIT1 magnitude images of the person of a BIDS file.

    They are in order of session, T1w before UNIT1, and then by name.
    """
    folder, person = echo.parent, entities_of(echo).participant_id
    person_folder = next(
        (x for x in folder.absolute().parents[:2] if x.name == person), None
    )
    if folder.absolute().name != "anat" or person_folder is None:
        return []
    own = folder.absolute()
    every = {*person_folder.glob("anat"), *person_folder.glob("ses-*/anat"), own}
    folders = (
        folder,
        *(x for x in _nearest_first(every, own, person_folder) if x != own),
    )
    return [
        _candidate(path, session)
        for session, anat in enumerate(folders)
        for suffix in ("T1w", "UNIT1")
        for path in sorted(anat.glob(f"sub-*_{suffix}.nii*"))
        if not re.search("_part-(?!mag)", path.name)
    ]
