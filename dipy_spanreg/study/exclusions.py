"""excluded.tsv: the scans that the user has taken out of a study."""

import difflib
from collections.abc import Mapping
from pathlib import Path

from ..io.entities import Entities
from ..io.read.participants import read_exclusions

EXCLUDED = "excluded.tsv"


def _stands_for(word: str, name: str, who: Entities) -> bool:
    """Say whether a word is a scan's name, or its participant, or its visit."""
    person, session = who
    if person is None:
        return word == name
    return word in (name, person, person.removeprefix("sub-"), f"{person}_{session}")


def excluded_scans(out_dir: Path, people: Mapping[str, Entities]) -> dict[str, str]:
    """Return the reason for each of a study's scans that is excluded."""
    path, found = out_dir / EXCLUDED, dict[str, str]()
    for word, reason in read_exclusions(path) if path.exists() else ():
        # A scan's own name is never taken for another's participant too.
        named = [word] if word in people and people[word][0] != word else None
        named = named or [k for k, x in people.items() if _stands_for(word, k, x)]
        if not named:
            near = difflib.get_close_matches(word, people, 3, 0)
            raise ValueError(
                f"{path} names {word!r}, which is no scan or participant of this "
                f"study. Correct it, or remove its row. The closest names are "
                f"{', '.join(near) or 'none'}."
            )
        for name in named:
            found[name] = "; ".join(filter(None, [found.get(name), reason]))
    return dict(sorted(found.items()))
