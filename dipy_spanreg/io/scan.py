"""What every reader gives: a stack of echoes, and with its times a scan."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from .._types import Array
from ..relaxometry.timing import MAX_ECHOES

MAX_VALUES = 2**33  # voxels × echoes: 32 GiB in single precision
BEST_COMPRESSION = 1032  # of the deflate format


@dataclass(frozen=True)
class Scan:
    """A multi-echo scan, as `load_scan` returns it.

    Attributes
    ----------
    data : ndarray of float32, shape (x, y, z, n_echoes)
    affine : ndarray, shape (4, 4)
        From voxels to mm. The identity if the file has no geometry.
    echo_times : ndarray, shape (n_echoes,)
        In ms.
    header : nibabel header or None
        The NIfTI header whose geometry the maps keep.
    sources : tuple of Path
        The image files, in the order of the echoes.
    notes : tuple of str
        What was unusual about the files.
    dropped_times : tuple of float
        The times in ms of the early echoes that were dropped.
    """

    data: Array
    affine: Array
    echo_times: Array
    header: Any = None
    sources: tuple[Path, ...] = ()
    notes: tuple[str, ...] = ()
    dropped_times: tuple[float, ...] = ()


class Stack(NamedTuple):
    """Echo images, and what their files say about time."""

    data: Array  # float32, (x, y, z, n_echoes), or 3-D as it was stored
    affine: Array
    header: Any
    sources: tuple[Path, ...]
    times: Array | None = None  # ms: one for each echo, or a single one for all
    first_number: int = 1  # of the first echo, by its file's name


def check_size(path: Path, shape: tuple[int, ...]) -> None:
    """Refuse an image that is empty or past the limits, before it is allocated."""
    if not shape or min(shape) < 1:
        raise ValueError(f"{path} has shape {shape}: it is empty. Export it again.")
    if math.prod(shape) > MAX_VALUES or math.prod(shape[3:]) > MAX_ECHOES:
        raise ValueError(
            f"{path} claims shape {shape}, past the limit of {MAX_VALUES:,} values or "
            f"{MAX_ECHOES:,} echoes. If its header is right, crop or split the image."
        )


def truncated(path: Path, claimed: int, held: int) -> ValueError:
    """Return the error for a file that holds less than its header claims."""
    return ValueError(
        f"{path} is truncated or damaged: its header claims {claimed:,} bytes, and it "
        f"holds at most {held:,}. Copy or export it again."
    )


@contextlib.contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into one clear error."""
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist. Check the path.")
    try:
        yield
    except (MemoryError, PermissionError):
        raise
    except Exception as error:
        reason = " ".join(str(error).split()) or type(error).__name__
        raise ValueError(
            f"{path} is damaged, truncated or not a {kind} file ({reason:.200}). Copy "
            "or export it again."
        ) from error
