"""Where machine code is kept, and how a damaged or full cache is survived.

Left to itself, Numba keeps the code inside the package, where it outlives an upgrade,
checks each function against its own file alone, and writes its index without a lock.
So the code goes into the user's cache, in a folder that is named after all compiled
sources and the processor.
"""

import contextlib
import functools
import hashlib
import logging
import shutil
import tempfile
import zlib
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding

from .._code import COMPILED, source_key, temporary_cache_dir, user_cache_dir

logger = logging.getLogger(__name__)
_config: Any = numba.config


def _processor_key() -> str:
    """Return a hash of the instructions that Numba may use here."""
    features = _config.CPU_FEATURES
    if features is None:
        with contextlib.suppress(RuntimeError):
            features = binding.get_host_cpu_features().flatten()
    name = _config.CPU_NAME or binding.get_host_cpu_name()
    target = binding.get_process_triple(), name, features, _config.ENABLE_AVX
    return hashlib.sha256(repr((*target, numba.__version__)).encode()).hexdigest()[:8]


@functools.cache
def _lasting_folder() -> Path | None:
    root = _config.CACHE_DIR or user_cache_dir()
    name = f"compiled-{source_key(COMPILED)}-{_processor_key()}"
    return Path(root, name) if root else None


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@functools.cache
def code_folder() -> Path | None:
    """Return a folder in which Numba finds machine code, and may write more.

    Numba ignores a cache that is read-only, as in a container image. So a copy of such
    a cache serves this process, at a few megabytes.
    """
    lasting = _lasting_folder()
    if lasting is None or _is_writable(lasting):
        return lasting
    try:
        copy = temporary_cache_dir() / lasting.name
        for file in lasting.glob("*/*.nb[ic]"):
            (copy / file.parent.name).mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, copy / file.relative_to(lasting))
    except OSError:
        return None
    return copy if copy.exists() else None


def code_is_kept() -> bool:
    """Say whether what is compiled now serves later runs."""
    return code_folder() is not None and code_folder() == _lasting_folder()


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(4, "little")


def _add_checksums(files: Any) -> None:
    """Append a checksum to each file of code. A flipped bit could change a map."""
    dump, load = files._dump, files._load_data

    def dump_with_checksum(value: Any) -> bytes:
        content = dump(value)
        return content + _checksum(content)  # pickle ignores what follows its end.

    def load_if_whole(name: str) -> Any:
        content = Path(files._data_path(name)).read_bytes()
        return load(name) if _checksum(content[:-4]) == content[-4:] else None

    files._dump, files._load_data = dump_with_checksum, load_if_whole


def forgive_cache(dispatcher: Any) -> None:
    """Have a function compile anew where its cache cannot be read or written."""
    cache = dispatcher._cache
    load, save = cache.load_overload, cache.save_overload

    def load_or_forget(*arguments: Any) -> Any:
        try:
            return load(*arguments)
        except Exception:  # A damaged pickle can raise nearly anything.
            with contextlib.suppress(OSError):
                cache.flush()
            return None

    def save_if_possible(*arguments: Any) -> None:
        try:
            save(*arguments)
        except Exception:
            _warn_of_unsaved_code()

    cache.load_overload, cache.save_overload = load_or_forget, save_if_possible
    _add_checksums(cache._cache_file)
    # The folder's name identifies the source, since file times change in a container.
    cache._cache_file._source_stamp = source_key(COMPILED)


@functools.cache
def _warn_of_unsaved_code() -> None:
    logger.warning(
        "The compiled solvers could not be saved in %s, so the next run compiles them "
        "again. Free some space there, or set NUMBA_CACHE_DIR.",
        code_folder(),
    )
