"""A lock that keeps two runs from writing to one folder.

The lock's hidden file is never deleted: two runs could then lock different files.
"""

import contextlib
import errno
import logging
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

logger = logging.getLogger(__name__)
# The errors of a file system without locks, as some network file systems are.
_NOT_SUPPORTED = errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP


@contextlib.contextmanager
def locked(path: Path, wait: float = 0) -> Iterator[None]:
    """Hold the lock file at `path`. Wait up to `wait` seconds for another run."""
    # Other users must be able to open the file. A soft lock would outlive a killed run.
    lock = FileLock(path, wait, mode=0o666, fallback_to_soft=False)
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(lock)
        except Timeout:
            raise OSError(
                f"Another run is writing to {path.parent}. Wait for it, or choose "
                "another out_dir."
            ) from None
        except OSError as error:
            if error.errno not in _NOT_SUPPORTED:
                raise
            logger.debug("Going on without a lock on %s: %r", path.parent, error)
        yield
