"""A second process that compiles some solvers while a first run reads its scan.

Numba compiles on one core. The run meanwhile compiles the solvers that it needs first,
and finds the others in the cache when it comes to them.
"""

import contextlib
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from ..inverse.code_cache import code_folder, code_is_kept

_CODE = """
import sys
sys.path.insert(0, sys.argv[1])
from dipy_spanreg.pipeline.second_compiler import compile_later_solvers
compile_later_solvers()
"""
_running: list[subprocess.Popen[bytes]] = []


@contextlib.contextmanager
def compiling_ahead(wanted: bool) -> Iterator[None]:
    """Start that process if the solvers are not in the cache, and end it on leaving."""
    folder = code_folder()
    wanted = wanted and code_is_kept()
    if wanted and folder and not any(folder.glob("*/*solve_by_span*.nbi")):
        with contextlib.suppress(OSError):  # The run then compiles them itself.
            home, silent = str(Path(__file__).parents[2]), subprocess.DEVNULL
            command = [sys.executable, "-P", "-c", _CODE, home]
            _running.append(subprocess.Popen(command, stdout=silent, stderr=silent))
    try:
        yield
    finally:
        while _running:
            _running[-1].kill()
            _running.pop().wait()


def wait_for_compiler() -> None:
    """Wait for that process to end, and meanwhile import matplotlib."""
    if _running:
        import matplotlib.figure  # noqa: F401  # Its first import also lists the fonts.
    while _running:
        _running[-1].wait()
        _running.pop()
