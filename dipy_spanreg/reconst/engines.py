"""Chunks of voxels, spread over threads or a Dask cluster."""

import contextlib
import logging
import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from itertools import islice
from typing import Any

import joblib
from tqdm import tqdm

from .._code import FITTING, source_key
from .._threads import usable_cores
from .._version import __version__
from ..inverse.checks import one_of, whole_number
from .plan import Plan
from .voxels import Inputs

logger = logging.getLogger(__name__)
_WAIT_MINUTES = 30  # for the first worker, which may be in a queue
_Task = Callable[[Plan, Inputs], Any]
_Source = Callable[[slice], Inputs]
_MAX_VOXELS, _MAX_VALUES = 2048, 2**20  # in one chunk


def import_distributed() -> Any:
    """Return Dask's `distributed`, or say how to install it."""
    try:
        import distributed
    except ImportError:
        raise ImportError(
            'The Dask engine needs the "dask" extra. Install it with: '
            'pip install "dask[distributed]"'
        ) from None
    return distributed


@contextlib.contextmanager
def cluster(scheduler: str | None) -> Iterator[None]:
    """Connect to the Dask scheduler at this address, if there is one."""
    if scheduler is None:
        yield
        return
    try:
        client = import_distributed().Client(scheduler)
    except (OSError, ValueError) as error:
        raise OSError(
            f"Cannot reach a Dask scheduler at {scheduler} ({error}). Check the "
            "address."
        ) from None
    with client:
        yield


def active_client() -> Any:
    """Return the Dask client that is active, once it has a worker."""
    try:
        client = import_distributed().get_client()
    except ValueError:
        raise ValueError(
            "engine='dask' needs an active client. Make one first, with "
            "distributed.Client(address)."
        ) from None
    if not client.nthreads():
        logger.info("Waiting for a Dask worker.")
        try:
            client.wait_for_workers(1, timeout=60 * _WAIT_MINUTES)
        except TimeoutError:
            raise TimeoutError(
                f"No Dask worker joined within {_WAIT_MINUTES} minutes. Start one with "
                "dask worker and the scheduler's address."
            ) from None
    return client


def _same(plan: Plan) -> Plan:
    return plan


def _code_key() -> str:
    return source_key(FITTING)


def _other_code(where: str) -> ValueError:
    return ValueError(
        f"{where} does not run the same dipy_spanreg as this process ({__version__}), "
        "so its results could differ. Install this release there, and restart it."
    )


def check_workers(client: Any, key_of_code: Callable[[], str]) -> None:
    """Refuse workers with other code. One that has none, or too old a one, raises."""
    try:
        keys = client.run(key_of_code)
    except (AttributeError, ImportError):
        raise _other_code("A Dask worker") from None
    for address, key in keys.items():
        if key != key_of_code():
            raise _other_code(f"The Dask worker {address}")


def _checked(key: str, task: _Task, plan: Plan, inputs: Inputs) -> Any:
    """Run a task, unless this worker joined late and has other code."""
    if key != _code_key():
        raise _other_code("A Dask worker")
    return task(plan, inputs)


def _on_dask(
    task: _Task, plan: Plan, source: _Source, chunks: list[slice]
) -> Iterator[tuple[slice, Any]]:
    """Keep a few chunks in flight for each worker thread.

    The plan is the result of a task, not scattered data. Each worker fetches it once,
    and the scheduler can make it again after losing any of them.
    """
    distributed, client = import_distributed(), active_client()
    check_workers(client, _code_key)
    plan.build_all()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        shared = client.submit(_same, plan, pure=False)
    waiting, running, done = iter(chunks), {}, distributed.as_completed()

    def submit(count: int) -> None:
        for rows in islice(waiting, count):
            future = client.submit(
                _checked, _code_key(), task, shared, source(rows), pure=False
            )
            running[future] = rows
            done.add(future)

    try:
        submit(max(4 * sum(client.nthreads().values()), 32))
        for future in done:
            yield running[future], future.result()
            del running[future]
            submit(1)
    finally:
        client.cancel([shared, *running])


@dataclass(frozen=True)
class Engine:
    """How to run chunks. The fields are keywords of `SpanRegT2Model.fit`."""

    name: str = "joblib"
    n_jobs: int | None = None
    vox_per_chunk: int | None = None
    verbose: bool = False

    def __post_init__(self) -> None:
        one_of(self.name, "engine", ("joblib", "serial", "dask"))
        usable_cores(self.n_jobs)
        if self.vox_per_chunk is not None:
            whole_number(self.vox_per_chunk, "vox_per_chunk", 1, 2**40)

    def keywords(self) -> dict[str, Any]:
        """Return the fields as `SpanRegT2Model.fit` takes them."""
        values = asdict(self)
        return {"engine": values.pop("name"), **values}

    def run(
        self,
        task: _Task,
        plan: Plan,
        source: _Source,
        count: int,
        title: str = "Fitting",
    ) -> Iterator[tuple[slice, Any]]:
        """Yield the rows of each chunk, and what `task` made of them, in any order."""
        threads = 1 if self.name == "serial" else usable_cores(self.n_jobs)
        maximum = min(_MAX_VOXELS, _MAX_VALUES // plan.bank.columns.shape[2])
        size = self.vox_per_chunk or min(
            max(math.ceil(count / 8 / threads), 64), maximum
        )
        chunks = [slice(i, min(i + size, count)) for i in range(0, count, size)]

        def work(rows: slice) -> tuple[slice, Any]:
            return rows, task(plan, source(rows))

        if self.name == "dask":
            finished = _on_dask(task, plan, source, chunks)
        elif threads == 1 or len(chunks) <= 1:
            finished = map(work, chunks)
        else:
            # The kernels release the GIL and call no BLAS, so threads scale.
            pool = joblib.Parallel(
                threads, backend="threading", return_as="generator_unordered"
            )
            finished = pool(joblib.delayed(work)(rows) for rows in chunks)
        with tqdm(
            desc=title, total=count, unit="voxel", disable=not self.verbose
        ) as progress:
            for rows, result in finished:
                yield rows, result
                progress.update(rows.stop - rows.start)
