"""A cohort's scans, side by side in joblib's worker processes."""

import contextlib
import functools
import gc
import logging
import os
import signal
import threading
import time
import warnings
from collections.abc import Generator, Sequence

import joblib
import psutil
from joblib.externals.loky.process_executor import TerminatedWorkerError
from tqdm import tqdm

from ..store.destination import remove_leftovers
from .task import Outcome, Task

logger = logging.getLogger(__name__)
_WATCH_SECONDS = 0.2
_NEW_OBJECTS = 50_000  # between garbage collections, as in the command
KILLED = (
    "Its worker was killed, most likely for lack of memory. Crop the scan, give a "
    "tighter mask, or use more memory."
)


def _end_with(parent: int) -> None:
    """End this worker if its run is killed, so that it frees its scan's lock."""

    run = psutil.Process(parent)  # On Windows, os.getppid() outlasts the parent.

    def watch() -> None:
        with contextlib.suppress(psutil.NoSuchProcess):
            while run.is_running() and run.status() != psutil.STATUS_ZOMBIE:
                time.sleep(_WATCH_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@functools.cache
def _set_up_worker(parent: int) -> None:
    """Do what a worker needs once, before its first scan."""
    _end_with(parent)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The main process ends workers.
    tqdm.set_lock(threading.RLock())  # A kill would leak tqdm's own semaphore.
    gc.set_threshold(_NEW_OBJECTS)


def _work(task: Task, threads: int, parent: int) -> Outcome:
    if os.getpid() == parent:  # joblib cannot start processes everywhere.
        return task.run()
    _set_up_worker(parent)
    return task.run_in_worker(threads)


def _side_by_side(
    tasks: Sequence[Task], workers: int, threads: int
) -> Generator[Outcome, None, None]:
    pool = joblib.Parallel(
        workers,
        backend="loky",
        return_as="generator_unordered",
        batch_size=1,
        pre_dispatch="n_jobs",
        max_nbytes=None,
    )
    with warnings.catch_warnings():
        # joblib warns when it restarts a worker, and when Ctrl-C ends its tasks.
        warnings.filterwarnings("ignore", module="joblib")
        yield from pool(joblib.delayed(_work)(x, threads, os.getpid()) for x in tasks)


def _alone(task: Task, workers: int, threads: int) -> Outcome:
    try:
        (outcome,) = _side_by_side([task], workers, threads)
    except TerminatedWorkerError:
        logger.warning("%s failed. The summary says why.", task.job.name)
        return Outcome(task.job.name, failure=KILLED)
    return outcome


def _tidy(tasks: Sequence[Task]) -> None:
    """Remove the unfinished files that the killed workers of these tasks left."""
    for task in tasks:
        remove_leftovers(task.job.layout)


def in_workers(
    tasks: Sequence[Task], workers: int, threads: int
) -> Generator[Outcome, None, None]:
    """Yield each scan's outcome as it finishes.

    A killed worker ends the others too. Their scans are then tried one at a time, so
    only a scan that kills its worker again fails.
    """
    waiting = {task.job.name: task for task in tasks}
    try:
        while waiting:
            try:
                outcomes = _side_by_side(list(waiting.values()), workers, threads)
                with contextlib.closing(outcomes):  # That ends workers which still run.
                    for outcome in outcomes:
                        del waiting[outcome.name]
                        yield outcome
            except TerminatedWorkerError:
                running = list(waiting)[:workers]
                logger.warning(
                    "A worker was killed. Trying %s again, one at a time.",
                    ", ".join(running),
                )
                for name in running:
                    outcome = _alone(waiting[name], workers, threads)
                    _tidy([waiting.pop(name)])
                    yield outcome
    finally:
        _tidy(list(waiting.values()))  # Ctrl-C has killed their workers.
