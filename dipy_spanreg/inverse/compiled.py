"""How the numerical kernels are compiled."""

import contextlib
import logging
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.core.cpu import CPUTargetOptions
from numba.extending import intrinsic

from .code_cache import code_folder, forgive_cache

logger = logging.getLogger(__name__)
_njit: Any = numba.njit  # Its annotations lack the undocumented options.
_F = TypeVar("_F", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
}


def _if_known(*names: str, value: bool) -> dict[str, bool]:
    """Return those of Numba's undocumented options that this Numba has."""
    return {name: value for name in names if hasattr(CPUTargetOptions, name)}


def compiled(function: _F) -> _F:
    """Compile a loop that is called from Python, and keep its code on disk.

    Its caller allocates the arrays: Numba takes seconds to compile an allocation.
    """
    options = _OPTIONS | _if_known("no_cfunc_wrapper", value=True)
    options |= _if_known("_nrt", value=False)
    if code_folder() is None:
        return _njit(**options)(function)
    # Numba reads this setting as it decorates, so other packages keep their own.
    config: Any = numba.config
    usual, config.CACHE_DIR = config.CACHE_DIR, str(code_folder())
    try:
        dispatcher = _njit(cache=True, **options)(function)
    except (OSError, RuntimeError):  # Numba could not make its own folder in there.
        return _njit(**options)(function)
    finally:
        config.CACHE_DIR = usual
    with contextlib.suppress(AttributeError):  # That relies on Numba's private names.
        forgive_cache(dispatcher)
    return dispatcher


def step(function: _F, **options: Any) -> _F:
    """Compile a per-signal step, which allocates nothing. Python cannot call it.

    Without Numba's runtime no reference is counted when an array is passed on.
    That is faster, and threads do not contend for the tables that they share.
    """
    options |= _if_known("no_cfunc_wrapper", "no_cpython_wrapper", value=True)
    options |= _if_known("_nrt", value=False)
    return _njit(**(_OPTIONS | options))(function)


def inlined(function: _F) -> _F:
    """Compile a `step` so short that a call would cost as much as its work."""
    return step(function, forceinline=True)


def in_order(function: _F) -> _F:
    """Compile an `inlined` step whose sums are too short to gain from vectors."""
    return step(function, forceinline=True, fastmath=_OPTIONS["fastmath"] - {"reassoc"})


def stage(function: _F) -> _F:
    """Mark a large `step` that is to be compiled only as a part of its caller.

    Numba optimises a function anew in each one that calls it, directly or not, and for
    the solver that takes a second each time.
    """
    return step(function, inline="always")


def _keep_small(_: Any) -> Any:
    """Have the function that calls this compiled without unrolled loops.

    Unrolling gains nothing on a voxel's short rows, and is slow to compile.
    """

    def generate(_: Any, builder: Any, *__: Any) -> None:
        builder.function.attributes.add("optsize")

    return numba.void(), generate


keep_small: Any = intrinsic(_keep_small)


class _Announcer(event.Listener):
    """Says once that our solvers are being compiled, since that takes a while."""

    said = False

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("dipy_spanreg.") and not self.said:
            self.said = True
            later = "Later runs reuse them."
            if code_folder() is None:
                later = "To keep them, set NUMBA_CACHE_DIR to a writable folder."
            logger.warning("Compiling the solvers: up to half a minute. %s", later)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
