"""excluded.tsv: the scans that the user has taken out of a study."""

import difflib
import re
from collections.abc import Mapping
from pathlib import Path

from ..io.cells import match_ids, with_prefix
from ..io.entities import Entities
from ..io.read.participants import read_exclusions

EXCLUDED = "excluded.tsv"
_TABLE_ENDINGS = r"(\.(tsv|csv|txt|xlsx?|ods))*"
_NEAR_NAMES = {
    EXCLUDED: r"exclu(de|ded|sions?)([ _-]?(scans|subjects|participants))?",
    "participants.tsv": "participants?",
}


def check_table_names(out_dir: Path) -> None:
    """Refuse a table whose name is nearly one that we read, which would be ignored."""
    names = [x.name for x in out_dir.glob("*") if x.is_file()]
    for right, stem in _NEAR_NAMES.items():
        near = [x for x in names if re.fullmatch(stem + _TABLE_ENDINGS, x, re.I)]
        if (out_dir / right).exists():  # A workbook is then what it was saved from.
            near = [x for x in near if not x.endswith(("xls", "xlsx", "ods"))]
            near = [x for x in near if not (out_dir / x).samefile(out_dir / right)]
        if near:
            raise ValueError(
                f"{out_dir / min(near)} would be ignored: only {right} is read. Save "
                "its rows under that name, with tabs between the columns, and remove "
                "it."
            )


def _matches(word: str, name: str, who: Entities) -> bool:
    """Say whether a word is a scan's name, or its participant, or its visit."""
    person, session = who
    if person is None:
        return word == name
    return word in (name, person, person.removeprefix("sub-"), f"{person}_{session}")


def excluded_scans(out_dir: Path, people: Mapping[str, Entities]) -> dict[str, str]:
    """Return the reason for each of a study's scans that is excluded."""
    check_table_names(out_dir)
    path, found = out_dir / EXCLUDED, dict[str, str]()
    for word, reason in read_exclusions(path) if path.exists() else ():
        # A word that is a scan's name does not also match another scan's participant.
        named = [word] if word in people and people[word][0] != word else None
        named = named or [k for k, x in people.items() if _matches(word, k, x)]
        if not named:  # A spreadsheet may have stripped its zeros.
            known = {person for person, _ in people.values() if person}
            ids = match_ids(known, [with_prefix(word, "sub-")], str(path))
            named = [k for k, x in people.items() if x.participant_id in ids]
        if not named:
            near = difflib.get_close_matches(word, people, 3, 0)
            raise ValueError(
                f"{path} names {word!r}, which is not a scan or participant of "
                f"this study. Correct it, or remove its row. The closest names are "
                f"{', '.join(near) or 'none'}."
            )
        for name in named:
            found[name] = "; ".join(filter(None, [found.get(name), reason]))
    return dict(sorted(found.items()))
