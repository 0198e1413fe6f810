"""Files that are absent, damaged or too large: one clear error for each."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path

from ..relaxometry.timing import MAX_ECHOES

MAX_VALUES = 2**33  # voxels × echoes: 32 GiB in single precision
BEST_COMPRESSION = 1032  # the highest compression ratio of the deflate format
_POINTERS = b"/annex/objects/", b"version https://git-lfs"  # files not yet fetched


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


def _is_pointer(path: Path) -> bool:
    if path.is_symlink() and not path.exists():
        return True
    with contextlib.suppress(OSError), open(path, "rb") as file:
        return file.read(32).startswith(_POINTERS)
    return False


def check_present(path: Path) -> None:
    """Refuse a file that does not exist, or whose content has not been fetched."""
    if _is_pointer(path):
        raise FileNotFoundError(
            f"{path} is a link to content that is not here. In a DataLad or git-annex "
            "dataset, fetch it with 'datalad get'; otherwise restore what it points to."
        )
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist. Check the path.")


@contextlib.contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into one clear error."""
    check_present(path)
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
