"""A lock against two runs in one folder, where the file system has locks."""

import contextlib
import inspect
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock

logger = logging.getLogger(__name__)


def _acquire(path: Path, wait: float) -> Any:
    """Return a lock that the system frees when its run dies, or None if it has none.

    filelock's substitute, the mere presence of a file, would outlive a killed run.
    """
    knows_option = "fallback_to_soft" in inspect.signature(filelock.FileLock).parameters
    options: dict[str, Any] = {"fallback_to_soft": False} if knows_option else {}
    lock = filelock.FileLock(path, timeout=wait, **options)
    try:
        lock.acquire()
    except filelock.Timeout:
        if isinstance(lock, filelock.SoftFileLock):
            return None
        raise OSError(
            f"Another run is writing to {path.parent}. Wait for it, or choose another "
            "out_dir."
        ) from None
    except (OSError, NotImplementedError) as error:
        logger.debug("Going on without a lock on %s: %r", path.parent, error)
        return None
    return lock


@contextlib.contextmanager
def locked(path: Path, wait: float = 0) -> Iterator[None]:
    """Hold the lock file at `path`, and remove it afterwards. `wait` is in seconds."""
    lock = _acquire(path, wait)
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            path.unlink()
        if lock is not None:
            lock.release()
