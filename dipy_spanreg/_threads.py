"""How many threads a step may use, and work that is spread over them."""

from collections.abc import Callable
from numbers import Integral

import joblib
from tqdm import tqdm


def usable_cores(n_jobs: int | None) -> int:
    """Return the thread count: None or −1 is every core allowed, −2 all but one."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(
            f"n_jobs must be a whole number above 0, or -1 for all cores; got {n_jobs}."
        )
    if n_jobs is not None and n_jobs > 0:
        return int(n_jobs)
    return max(joblib.cpu_count() + 1 + (n_jobs or -1), 1)


def in_threads(
    work: Callable[[int], None], count: int, n_jobs: int | None, title: str | None
) -> None:
    """Call `work` with each number below `count`. A `title` shows a progress bar."""
    pool = joblib.Parallel(
        usable_cores(n_jobs), backend="threading", return_as="generator_unordered"
    )
    finished = pool(map(joblib.delayed(work), range(count)))
    for _ in tqdm(finished, title, count, unit="step", disable=title is None):
        pass
