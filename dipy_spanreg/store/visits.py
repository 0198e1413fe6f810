"""visit_registrations.json: the rigid moves between visits, which are slow to find."""

import contextlib
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._types import Array
from ..io.text import json_bytes, read_json
from ..io.write.files import replace_own_file

VISITS = "visit_registrations.json"
_FORMAT_VERSION = 1


class Move(NamedTuple):
    """From the mm of one scan to those of another."""

    affine: Array
    score: float


def read_moves(out_dir: Path) -> dict[str, Move]:
    """Return each move under the checksums of its two maps. They can be found anew."""
    with contextlib.suppress(ValueError, OSError, KeyError, TypeError, AttributeError):
        stored = read_json(out_dir / VISITS)
        if stored["format_version"] <= _FORMAT_VERSION:
            return {
                key: Move(np.reshape(x["affine"], (4, 4)).astype(float), x["score"])
                for key, x in stored["moves"].items()
            }
    return {}


def write_moves(out_dir: Path, moves: dict[str, Move]) -> None:
    """Write them in today's format, or without any remove the file."""
    entries = {
        k: {"affine": x.affine.tolist(), "score": x.score} for k, x in moves.items()
    }
    whole = {"format_version": _FORMAT_VERSION, "moves": entries}
    replace_own_file(out_dir / VISITS, json_bytes(whole) if moves else None)
