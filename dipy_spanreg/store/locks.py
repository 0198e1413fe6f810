"""A lock against two runs in one folder, where the file system has locks.

The system frees it when its run dies. Its file is removed afterwards, so a run may find
that it has locked a file which is gone. It must then try again. filelock does not at
each of its versions, so it serves only on Windows, where an open file cannot go.
"""

import contextlib
import logging
import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import filelock

logger = logging.getLogger(__name__)
_PAUSE = 0.05  # seconds between two tries


def _try_posix(path: Path, held: contextlib.ExitStack) -> bool:
    import fcntl

    with contextlib.ExitStack() as opened:
        file = opened.enter_context(open(path, "ab"))
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if not os.path.samestat(os.fstat(file.fileno()), path.stat()):
                return False
        except (BlockingIOError, FileNotFoundError):
            return False
        except OSError as error:
            logger.debug("Going on without a lock on %s: %r", path.parent, error)
        held.push(opened.pop_all())
        held.callback(path.unlink, missing_ok=True)  # That comes before the release.
    return True


def _try_windows(path: Path, held: contextlib.ExitStack) -> bool:
    try:
        held.enter_context(filelock.FileLock(path, timeout=0))
    except filelock.Timeout:
        return False
    return True


@contextlib.contextmanager
def locked(path: Path, wait: float = 0) -> Iterator[None]:
    """Hold the lock file at `path`, and remove it afterwards. `wait` is in seconds."""
    acquire = _try_windows if sys.platform == "win32" else _try_posix
    end = time.monotonic() + wait
    with contextlib.ExitStack() as held:
        while not acquire(path, held):
            if time.monotonic() > end + _PAUSE:
                raise OSError(
                    f"Another run is writing to {path.parent}. Wait for it, or choose "
                    "another out_dir."
                )
            time.sleep(_PAUSE)
        yield
