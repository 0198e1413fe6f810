"""The time of a fit beside that of another release, on one core."""

import argparse
import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from typing import Any

import numpy as np

# The workers import this file, so it must not import the package before they do.
METHODS = ("spanreg", "chi2")


def _use(checkout: str | None) -> None:
    if checkout:
        sys.path.insert(0, checkout)


@cache
def _model(times: tuple[float, ...], method: str) -> Any:
    from dipy_spanreg import SpanRegT2Model

    return SpanRegT2Model(times, method=method)


def _fit(times: tuple[float, ...], method: str, signals: np.ndarray) -> tuple:
    start = time.perf_counter()
    fit = _model(times, method).fit(signals, n_jobs=1)
    return fit.mwf, fit.snr, time.perf_counter() - start


def main() -> None:
    """Print the table of doc/speed.md. The releases take turns, in two processes."""
    from common import add_scan_arguments, hardware, print_table, slice_of_signals

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", help="the folder of the other release's source")
    parser.add_argument("--repeats", type=int, default=21)
    add_scan_arguments(parser)
    args = parser.parse_args()
    times, signals = slice_of_signals(args)
    spawn, rows = multiprocessing.get_context("spawn"), []
    with (
        ProcessPoolExecutor(1, spawn, _use, (args.checkout,)) as other,
        ProcessPoolExecutor(1, spawn, _use, (None,)) as ours,
    ):
        for method in METHODS:
            task, seconds = (_fit, tuple(times), method, signals), []
            (theirs, snr, _), (mwf, _, _) = (
                worker.submit(*task).result() for worker in (other, ours)
            )
            for _ in range(args.repeats):
                seconds.append([x.submit(*task).result()[2] for x in (other, ours)])
            before, now = 1e6 * np.transpose(seconds) / len(signals)
            apart = np.abs(mwf - theirs)[snr < 800].max()
            cost = f"{np.median(before):.0f}", f"{np.median(now):.0f}"
            rows.append([method, *cost, np.median(now / before), f"{apart:.0e}"])
    print(hardware())
    header = ["µs a voxel, other", "ours", "ratio", "largest change below SNR 800"]
    print_table(f"{len(signals):,} voxels", ["", *header], rows)


if __name__ == "__main__":
    main()
