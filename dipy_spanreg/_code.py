"""Hashes of the package's source, and the folder where cached results are kept."""

import atexit
import functools
import hashlib
import shutil
import tempfile
from pathlib import Path

import platformdirs

# Compiled code lives in these subpackages, and uses no constants from others.
COMPILED = ("inverse", "relaxometry", "denoise", "align/loops")
# What a worker runs when it fits a chunk of voxels.
FITTING = ("inverse", "relaxometry", "reconst")


@functools.cache
def source_key(subpackages: tuple[str, ...]) -> str:
    """Return a hash of the source of these subpackages, the same on every system."""
    digest = hashlib.sha256()
    for name in subpackages:
        for path in sorted((Path(__file__).parent / name).glob("[!.]*.py"), key=str):
            digest.update(path.name.encode())
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


@functools.cache
def package_key() -> str:
    """Return a hash of all the source, which a worker runs when it takes a scan."""
    root = Path(__file__).parent
    folders = {x.parent.relative_to(root).as_posix() for x in root.rglob("*.py")}
    return source_key(tuple(sorted(folders)))


@functools.cache
def temporary_cache_dir() -> Path:
    """Return a temporary folder, which is removed when the process ends."""
    folder = tempfile.mkdtemp(prefix="dipy_spanreg-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def user_cache_dir() -> Path | None:
    """Return the user's cache folder, or None if the user has no home folder."""
    try:
        folder = platformdirs.user_cache_path("dipy_spanreg", appauthor=False)
    except RuntimeError:
        return None
    return folder if folder.is_absolute() else None


def default_cache_dir() -> Path:
    """Return where tables are kept, unless another folder is named."""
    return user_cache_dir() or temporary_cache_dir()
