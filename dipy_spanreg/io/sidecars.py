"""The JSON files that BIDS and dcm2niix put beside an image."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from .._types import Array
from .names import stem
from .text import read_json

_LONGEST = 20.0  # s; a larger EchoTime can only be in ms
_LATEST_START = 0.5  # s; so can a train that starts later


def _inherited(image: Path) -> list[Path]:
    """Return the sidecars that apply to a BIDS image, the most general first."""
    *entities, suffix = stem(image).split("_")
    folders = list(image.absolute().parents)[:4]
    if not entities or entities[0] not in [folder.name for folder in folders[:3]]:
        return []
    root = [folder.name for folder in folders].index(entities[0]) + 1
    found = []
    for folder in reversed(folders[: root + 1]):
        parts = {p: p.stem.split("_") for p in folder.glob(f"*{suffix}.json")}
        applying = [
            path
            for path, (*keys, last) in parts.items()
            if last == suffix and set(keys) <= set(entities)
        ]
        found += sorted(applying, key=lambda path: (len(parts[path]), path))
    return found


def read_sidecar(image: Path) -> dict[str, Any]:
    """Return an image's metadata, with what it inherits in a BIDS dataset."""
    own = image.with_name(stem(image) + ".json")
    merged: dict[str, Any] = {}
    for path in [*_inherited(image), *[own] * own.is_file()]:
        merged.update(read_json(path))
    return merged


def _seconds(value: Any, image: Path) -> float:
    try:
        number = float(str(value).replace(",", "."))
    except ValueError:
        number = math.nan
    if not 0 < number < math.inf:
        raise ValueError(
            f"The sidecar of {image} has EchoTime {value!r:.40}. Correct it to a "
            "number of seconds, or give the times and --override_sidecars."
        )
    return number


def sidecar_times(image: Path) -> Array | None:
    """Return the EchoTime of an image in ms, shape (n,), or None if it has none."""
    fields = {key.strip().lower(): x for key, x in read_sidecar(image).items()}
    value = fields.get("echotimes") or fields.get("echotime")
    if value is None or value in ("", "n/a", []):
        return None
    values = value if isinstance(value, list) else [value]
    return np.round([1000 * _seconds(item, image) for item in values], 9)


def check_seconds(times: Array, image: Path) -> None:
    """Refuse times (ms) that were read from sidecars which hold ms, not seconds."""
    if times.max() > 1000 * _LONGEST or times.min() > 1000 * _LATEST_START:
        raise ValueError(
            f"EchoTime in the sidecar of {image} starts at {times.min() / 1000:g}, "
            "which looks like milliseconds, but sidecars hold seconds. Correct them, "
            "or give the times and --override_sidecars."
        )
