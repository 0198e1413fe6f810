"""Arrays kept on disk under a key of everything that shapes them."""

import contextlib
import hashlib
import io
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from .._files import replace_file
from .._types import Array

# Raise this when the same inputs would give other arrays.
_FORMAT_VERSION = 1


def _key(inputs: list[ArrayLike]) -> str:
    """Hash floats in single precision, so that machines that round apart agree."""
    digest = hashlib.sha256(str(_FORMAT_VERSION).encode())
    for array in map(np.asarray, inputs):
        kind = "<f4" if array.dtype.kind == "f" else "<i8"
        digest.update(repr(array.shape).encode() + array.astype(kind).tobytes())
    return digest.hexdigest()[:32]


def _read(path: Path, key: str, shapes: list[tuple[int, ...]]) -> list[Array] | None:
    try:
        with open(path, "rb") as file, np.load(file, allow_pickle=False) as stored:
            arrays = [stored[f"arr_{i}"] for i in range(len(shapes))]
            whole = str(stored["key"]) == key and all(
                a.shape == shape and a.dtype == np.float64 and np.isfinite(a).all()
                for a, shape in zip(arrays, shapes, strict=True)
            )
    except Exception:  # A damaged archive can raise nearly anything.
        return None
    return arrays if whole else None


def _write(path: Path, key: str, arrays: list[Array]) -> None:
    content = io.BytesIO()
    np.savez(content, *arrays, key=key)
    with contextlib.suppress(OSError):  # A read-only or full cache only costs time.
        path.parent.mkdir(parents=True, exist_ok=True)
        replace_file(path, content.getvalue())


def cached_arrays(
    folder: Path | None,
    kind: str,
    inputs: list[ArrayLike],
    shapes: list[tuple[int, ...]],
    build: Callable[[], tuple[Array, ...]],
) -> list[Array]:
    """Return the stored arrays for `inputs`; build and store them if need be."""
    if folder is None:
        return list(build())
    key = _key(inputs)
    path = folder / f"{kind}-{key}.npz"
    arrays = _read(path, key, shapes)
    if arrays is None:
        arrays = list(build())
        _write(path, key, arrays)
    return arrays
