"""Text files, in the encodings that editors and spreadsheets write."""

import json
from pathlib import Path
from typing import Any

from charset_normalizer import from_bytes

from .limits import check_present

_MAX_BYTES = 2**26
# Among all encodings, that of a short table is often guessed wrongly.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_32", "cp1252"]


def read_text(path: Path) -> str:
    """Decode a file in UTF-8, UTF-16, UTF-32 or Windows-1252."""
    check_present(path)
    if path.is_dir():
        raise FileNotFoundError(f"{path} is a folder, and not a file. Check the path.")
    with open(path, "rb") as file:
        raw = file.read(_MAX_BYTES + 1)
    if len(raw) > _MAX_BYTES:
        raise ValueError(f"{path} is too large for a text file. Check the path.")
    found = from_bytes(
        raw, cp_isolation=_ENCODINGS, threshold=1, preemptive_behaviour=False
    ).best()
    if found is None or "\0" in str(found):
        raise ValueError(f"{path} is not a text file. Save it as plain text, in UTF-8.")
    return str(found)


def _no_conflicts(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for key, value in pairs:
        if repr(result.setdefault(key, value)) != repr(value):
            raise ValueError(f'"{key}" is given twice')
    return result


def read_json(path: Path) -> dict[str, Any]:
    """Return the object that a JSON file holds."""
    text = read_text(path)
    try:
        value = json.loads(text, strict=False, object_pairs_hook=_no_conflicts)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not valid JSON ({error}). Correct it.") from None
    if not isinstance(value, dict):
        raise ValueError(f"{path} must hold one JSON object, in braces. Correct it.")
    return value


def json_bytes(value: Any) -> bytes:
    """Return indented JSON."""
    return (json.dumps(value, indent=2, allow_nan=False) + "\n").encode()
