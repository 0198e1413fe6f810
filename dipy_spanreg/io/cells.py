"""The cells of a table about people: missing values, numbers and IDs."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection

_MISSING = re.compile(
    r"(?i)[-‐–—−?._*/ ]*|#[A-Z/0]+[!?]|#{3,}|[#<(\[]?(n[./ ]?a\.?|n[./][dk]\.?|nan|nat"
    r"|null|nil|unk|unknown|missing|undefined|tbd|no data|not[ _-]?(available"
    r"|applicable|known|given|reported|recorded|collected|specified))[>)\]!?]?"
)
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?")


def clean_cell(cell: str) -> str:
    """Return a cell without invisible characters, or spaces at its ends."""
    if not cell.isascii():
        cell = "".join(x for x in cell if unicodedata.category(x) != "Cf")
    return cell.strip()


def is_missing(cell: str) -> bool:
    """Say whether a cell states no value.

    Examples
    --------
    >>> [is_missing(x) for x in ("n/a", "?", "#NULL!", "Unknown", "none")]
    [True, True, True, True, False]
    """
    return _MISSING.fullmatch(cell) is not None


def as_number(cell: str) -> float | None:
    """Return the value of a cell that is a plain number, with a decimal point."""
    cell = unicodedata.normalize("NFKC", cell).replace("−", "-")
    return float(cell) if _NUMBER.fullmatch(cell) else None


def with_prefix(label: str, prefix: str) -> str:
    """Return an ID that starts with "sub-" or "ses-", however that was typed."""
    return prefix + re.sub(rf"(?i)^{prefix[:-1]}[-_]", "", label) if prefix else label


def _without_zeros(name: str) -> str:
    return re.sub(r"(?<![^-_])0*(\d+)(\.0)?(?![^_])", r"\1", name)


def match_ids(
    wanted: Collection[str], listed: Collection[str], source: str
) -> dict[str, str]:
    """Return the matching `listed` ID for each `wanted` ID that has one.

    A spreadsheet turns 007 into 7. Such an ID matches unless it is ambiguous.

    Examples
    --------
    >>> match_ids(["sub-007", "sub-010"], ["sub-7", "sub-1"], "the table")
    {'sub-007': 'sub-7'}
    """
    found = {name: name for name in wanted if name in listed}
    names, rows = defaultdict(set), defaultdict(set)
    for name in wanted:
        names[_without_zeros(name)].add(name)
    for row in set(listed) - found.keys():
        rows[_without_zeros(row)].add(row)
    for key in rows.keys() & names.keys():
        if len(rows[key]) == len(names[key]) == 1:
            found.setdefault(min(names[key]), min(rows[key]))
        elif names[key] - found.keys():
            raise ValueError(
                f"{source} has {' and '.join(sorted(rows[key]))}, which cannot be "
                f"matched to {' and '.join(sorted(names[key]))}. Write each ID as the "
                "scans have it, with its zeros."
            )
    return found
