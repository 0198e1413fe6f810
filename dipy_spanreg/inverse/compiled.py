"""How the numerical kernels are compiled."""

import contextlib
import functools
import logging
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import llvmlite
import numba
from numba.core import event
from numba.extending import intrinsic

from .code_cache import code_folder, code_is_kept, forgive_cache

logger = logging.getLogger(__name__)
_njit: Any = numba.njit  # Numba's type annotations lack its undocumented options.
_F = TypeVar("_F", bound=Callable[..., Any])
_UNTRIED_NUMBA = "0.69"  # the first release that the tests have not run on

# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
}


def _if_known(*names: str, value: bool) -> dict[str, bool]:
    """Return those of Numba's undocumented options that this Numba has."""
    known = getattr(sys.modules.get("numba.core.cpu"), "CPUTargetOptions", None)
    return {name: value for name in names if hasattr(known, name)}


def _without_jit(function: _F) -> _F:
    @functools.wraps(function)
    def refuse(*_: Any) -> None:
        raise ImportError(
            "NUMBA_DISABLE_JIT is set, and the solvers of dipy_spanreg run only when "
            "they are compiled. Unset it, or set it to 0."
        )

    return cast(_F, refuse)


def _explain_failure(dispatcher: Any) -> None:
    """Name the likely cause of a failure to compile: we use Numba's private API."""
    compile_function = dispatcher.compile

    def compile_or_explain(*arguments: Any) -> Any:
        try:
            return compile_function(*arguments)
        except (MemoryError, OSError):
            raise
        except Exception as error:
            raise ImportError(
                f"Numba {numba.__version__} with llvmlite {llvmlite.__version__} could "
                f"not compile the solvers ({type(error).__name__}). Install a version "
                f'that can: pip install "numba<{_UNTRIED_NUMBA}"'
            ) from error

    dispatcher.compile = compile_or_explain


def compiled(function: _F, **options: Any) -> _F:
    """Compile a loop that is called from Python, and keep its code on disk.

    Its caller allocates the arrays: Numba takes seconds to compile an allocation.
    """
    if getattr(numba.config, "DISABLE_JIT", False):
        return _without_jit(function)
    dispatcher = _with_cache(function, _OPTIONS | options)
    _explain_failure(dispatcher)
    return dispatcher


def _with_cache(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    options |= _if_known("no_cfunc_wrapper", value=True)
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
        with contextlib.suppress(AttributeError, ValueError):  # It only saves time.
            builder.function.attributes.add("optsize")

    return numba.void(), generate


keep_small: Any = intrinsic(_keep_small)


class _Announcer(event.Listener):
    """Says once that our solvers are being compiled, since that takes a while."""

    said = False

    def on_start(self, started: Any) -> None:
        function = getattr(started.data.get("dispatcher"), "py_func", None)
        module = getattr(function, "__module__", None) or ""
        if module.startswith("dipy_spanreg.") and not self.said:
            self.said = True
            later = "Later runs reuse them."
            if not code_is_kept():
                later = "To keep them, set NUMBA_CACHE_DIR to a writable folder."
            logger.warning("Compiling the solvers: up to half a minute. %s", later)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
