"""visit_registrations.json: a cache of the rigid transforms between visits."""

import contextlib
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from ..io.text import json_bytes
from ..io.write.files import replace_own_file
from .validation import stored_json, validate

VISITS = "visit_registrations.json"
_FORMAT_VERSION = 1


@dataclass(frozen=True)
class VisitTransform:
    """A rigid transform from one scan's coordinates in mm to another's."""

    affine: Sequence[Sequence[float]]  # 4 × 4
    score: float


def read_moves(out_dir: Path) -> dict[str, VisitTransform]:
    """Return the transforms, by the checksums of their two scans' MWF maps."""
    with (
        contextlib.suppress(ValueError, OSError),
        stored_json(out_dir / VISITS, _FORMAT_VERSION, "") as content,
    ):
        moves = validate(dict[str, VisitTransform], content["moves"])
        return {key: x for key, x in moves.items() if np.shape(x.affine) == (4, 4)}
    return {}


def write_moves(out_dir: Path, moves: dict[str, VisitTransform]) -> None:
    """Write the transforms. If there are none, remove the file."""
    entries = {key: asdict(move) for key, move in moves.items()}
    whole = {"format_version": _FORMAT_VERSION, "moves": entries}
    replace_own_file(out_dir / VISITS, json_bytes(whole) if moves else None)
