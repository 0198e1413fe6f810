"""The number of threads that a step may use, and running work in threads."""

import contextlib
import os
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from numbers import Integral
from typing import Any, TypeVar

import joblib
from threadpoolctl import threadpool_limits
from tqdm import tqdm

_T = TypeVar("_T")


def slurm_number(name: str) -> int:
    """Return one of SLURM's variables, or 0. By default SLURM enforces none of them."""
    text = os.environ.get(f"SLURM_{name}", "")
    return int(text) if text.isdecimal() else 0


def slurm_cores() -> int:
    """Return the cores that SLURM has granted this task, or 0 outside a job."""
    return slurm_number("CPUS_PER_TASK") or slurm_number("CPUS_ON_NODE")


def usable_cores(n_jobs: int | None) -> int:
    """Return the thread count: None or −1 is every core allowed, −2 all but one."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(
            f"n_jobs must be a whole number above 0, or -1 for all cores; got {n_jobs}."
        )
    if n_jobs is not None and n_jobs > 0:
        return int(n_jobs)
    cores = min(joblib.cpu_count(), slurm_cores() or sys.maxsize)
    return max(cores + 1 + (n_jobs or -1), 1)


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep NumPy and SciPy from starting threads, which would only compete with ours.

    Their results then do not depend on the number of cores either.
    """
    import scipy.linalg  # noqa: F401  # Only a library that is loaded can be limited.

    with threadpool_limits(1):
        yield


@contextlib.contextmanager
def run_in_background(
    in_thread: bool, work: Callable[..., _T], *arguments: Any
) -> Iterator[Callable[[], _T]]:
    """Yield a function that returns the result of some work.

    With `in_thread`, the work starts now. Otherwise it runs when its result is needed.
    """
    if not in_thread:
        yield cache(partial(work, *arguments))
        return
    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(work, *arguments)
        del arguments  # They can be freed as soon as the work is done.
        yield future.result


def in_threads(
    work: Callable[[int], None], count: int, n_jobs: int | None, title: str | None
) -> None:
    """Call `work` with each number below `count`. A `title` adds a progress bar."""
    pool = joblib.Parallel(
        usable_cores(n_jobs), backend="threading", return_as="generator_unordered"
    )
    finished = pool(map(joblib.delayed(work), range(count)))
    for _ in tqdm(finished, title, count, unit="step", disable=title is None):
        pass
