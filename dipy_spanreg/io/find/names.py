"""What a file's name says: its echo, and its part of a complex image."""

import re
from pathlib import Path
from typing import NamedTuple

from ..read.formats import stem

# dcm2niix adds a letter where two files would get one name.
_ECHO = re.compile(
    r"(?i)(?:^|[_\-. ])(?:echo|e|te)[-_]?(\d+(?:\.\d+)?)[a-z]?(?![^\W_])"
)
_PART = re.compile(
    r"(?i)_(?:part-)?(mag|magnitude|phase|ph|real|imag|imaginary)(?=_|$)"
)
_MAP = re.compile(r"^sub-.*_[A-Za-z0-9]+map$")  # as BIDS names one
_PARTS = {"mag": "magnitude", "ph": "phase", "imag": "imaginary"}


class Name(NamedTuple):
    """A file's name, taken apart."""

    series: str  # the stem without the echo and the part
    echo: float | None
    part: str  # "magnitude", "phase", "real" or "imaginary"
    without_part: str  # the stem with its echo
    is_map: bool


def _last(pattern: re.Pattern[str], text: str) -> re.Match[str] | None:
    matches = list(pattern.finditer(text))
    return matches[-1] if matches else None


def _without(match: re.Match[str]) -> str:
    return match.string[: match.start()] + match.string[match.end() :]


def parse_name(path: Path) -> Name:
    """Take a BIDS or dcm2niix name apart.

    Examples
    --------
    >>> parse_name(Path("sub-01_echo-12_part-phase_MESE.nii.gz"))[:3]
    ('sub-01_MESE', 12.0, 'phase')
    """
    text, part = stem(path), "magnitude"
    match = _last(_PART, text)
    # A bare word counts only at the end: "my_real_scan_e1" is a magnitude.
    if match and ("part-" in match[0] or match.end() == len(text)):
        part = _PARTS.get(match[1].lower(), match[1].lower())
        text = _without(match)
    match = _last(_ECHO, text)
    series, echo = (_without(match), float(match[1])) if match else (text, None)
    return Name(series, echo, part, text, bool(_MAP.search(text)))
