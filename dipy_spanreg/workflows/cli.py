"""The entry point of ``dipy_fit_spanreg``. It imports nothing slow until it runs."""

import _thread
import gc
import logging
import os
import signal
import sys
import threading
from typing import Any

from .._errors import EXPECTED_ERRORS, CohortError, explain
from .console import logging_to, survive_any_encoding

logger = logging.getLogger(__name__)
# Between garbage collections. At Python's default of 700, they take a tenth of a run.
_NEW_OBJECTS = 50_000
_CALLBACK_SECONDS = 0.01  # the time that a callback of Numba gets to return
_INTERRUPTED = 130  # the shell's status for Ctrl-C


def _leave_at_once(*_: Any) -> None:
    """Exit on Ctrl-C during the imports, without a traceback."""
    print("Interrupted.", file=sys.stderr, flush=True)
    os._exit(_INTERRUPTED)


def _on_interrupt(handler: Any) -> None:
    """Handle Ctrl-C, and the SIGTERM by which a batch system stops a job."""
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, handler)
        signal.signal(signal.SIGTERM, handler)


def _repeat_lost_interrupt(lost: Any) -> None:
    """Raise Ctrl-C again if a callback of Numba has swallowed it."""
    if issubclass(lost.exc_type, KeyboardInterrupt):
        threading.Timer(_CALLBACK_SECONDS, _thread.interrupt_main).start()
    else:
        sys.__unraisablehook__(lost)


def _run(flags: dict[str, Any], flow_class: Any) -> None:
    """Run the workflow. A log file gets every error, besides the console."""
    log_file = flags.pop("log_file")
    with logging_to(log_file, flags.pop("log_level")):
        flow = flow_class(
            force=flags.pop("force"),
            output_strategy=flags.pop("out_strat"),
            mix_names=flags.pop("mix_names"),
        )
        try:
            flow.run(**flags)
        except Exception as error:
            logger.debug("The error came from here:", exc_info=True)
            if log_file:
                is_bug = not isinstance(error, (*EXPECTED_ERRORS, CohortError))
                logger.error("%s", explain(error), exc_info=is_bug)
            raise


def main() -> int:
    """Run the workflow, and return the exit status. Bad input gives one message."""
    _on_interrupt(_leave_at_once)
    gc.disable()  # Imports make no garbage, so collecting it only takes time.
    try:
        from .flow import SpanRegFlow
        from .parser import parse_flags
    except ImportError as error:
        print(
            f"ERROR: {error}. Install dipy_spanreg in a fresh environment.",
            file=sys.stderr,
        )
        return 1
    finally:
        gc.freeze()
        gc.set_threshold(_NEW_OBJECTS)
        gc.enable()
        _on_interrupt(signal.default_int_handler)
    sys.unraisablehook = _repeat_lost_interrupt
    survive_any_encoding()
    try:
        _run(parse_flags(sys.argv[1:]), SpanRegFlow)
    except KeyboardInterrupt:
        print("Interrupted. Run the same command again to continue.", file=sys.stderr)
        return _INTERRUPTED
    except (*EXPECTED_ERRORS, CohortError) as error:
        print(f"ERROR: {explain(error)}", file=sys.stderr)
        return 1
    gc.freeze()  # This skips the garbage collection at exit.
    return 0
