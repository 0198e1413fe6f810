"""A cohort's scans on a Dask cluster whose workers can reach the files."""

import contextlib
import logging
import os
import threading
import uuid
from collections.abc import Generator, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from .._code import package_key
from ..reconst.engines import active_client, check_workers, import_distributed
from .task import Outcome, Task
from .workers import KILLED

logger = logging.getLogger(__name__)
# A scan sets its process's working folder and log, so a worker runs one at a time.
_ONE_SCAN = threading.Lock()


def _files(task: Task) -> Iterator[Path]:
    """Yield a scan's first file, and the other input files of its task."""
    job = task.job
    yield job.series.files[0]
    yield from task.request.text_files
    with contextlib.suppress(ValueError):  # Its job reports the error.
        yield from task.request.recipe.maps.with_paths(job.path).paths()


def _sizes(paths: Sequence[str]) -> dict[str, int]:
    """Return the size of each file that exists, and 0 for a folder."""
    present = filter(os.path.exists, paths)
    return {x: os.path.getsize(x) if os.path.isfile(x) else 0 for x in present}


@contextlib.contextmanager
def _token(out_dir: Path) -> Iterator[Path]:
    """Yield a temporary file. Workers that see it know that the run is still active."""
    out_dir.mkdir(parents=True, exist_ok=True)
    path = out_dir.absolute() / f".spanreg.run-{uuid.uuid4().hex}"
    path.touch()
    try:
        yield path
    finally:
        path.unlink(missing_ok=True)


def reach_files(tasks: Sequence[Task], out_dir: Path) -> bool:
    """Say whether every worker sees the same scans and output folder as we do."""
    client = active_client()
    check_workers(client, package_key)
    with _token(out_dir) as token:
        paths = {str(path.absolute()) for task in tasks for path in _files(task)}
        ours = _sizes([*paths, str(token), os.getcwd()])
        theirs = client.run(_sizes, list(ours))
    return bool(theirs) and all(sizes == ours for sizes in theirs.values())


def _work(task: Task, token: Path, key: str) -> Outcome:
    def check() -> None:
        if key != package_key():
            raise ValueError(
                "A Dask worker that joined late does not run the same dipy_spanreg. "
                "Install this release there."
            )
        if not token.exists():
            raise OSError(
                "The run has ended, or a Dask worker that joined late cannot reach "
                "its files. Repeat the command."
            )

    threads = import_distributed().get_worker().state.nthreads
    with _ONE_SCAN:
        check()
        return task.run_in_worker(threads, check)


def _outcome(future: Any, name: str) -> Outcome:
    try:
        return future.result()
    except (import_distributed().KilledWorker, ValueError, OSError) as error:
        logger.warning("%s failed. The summary says why.", name)
        is_ours = isinstance(error, ValueError | OSError)
        return Outcome(name, failure=str(error) if is_ours else KILLED)


def on_cluster(tasks: Sequence[Task], out_dir: Path) -> Generator[Outcome, None, None]:
    """Yield each scan's outcome as it finishes. Each worker has one scan at a time."""
    client, done = active_client(), import_distributed().as_completed()
    waiting, running = list(reversed(tasks)), dict[Any, tuple[str, str | None]]()

    def submit(token: Path) -> None:
        busy = {address for _, address in running.values()}
        workers: Mapping[str, int] = client.nthreads()
        idle: list[str | None] = [x for x in workers if x not in busy]
        for address in (idle if idle or running else [None])[: len(waiting)]:
            task = waiting.pop()
            future = client.submit(
                _work,
                *(task, token, package_key()),
                workers=address,
                allow_other_workers=address is not None,
                pure=False,
            )
            running[future] = task.job.name, address
            done.add(future)

    with _token(out_dir) as token:
        try:
            submit(token)
            for future in done:
                outcome = _outcome(future, running.pop(future)[0])
                submit(token)
                yield outcome
        finally:
            client.cancel(list(running))
