"""What the benchmarks share: tables, timing, and a scan to run on."""

import argparse
import contextlib
import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numba
import numpy as np
import psutil
import scipy
from nibabel.affines import voxel_sizes

from dipy_spanreg import SpanRegT2Fit, process
from dipy_spanreg.io import Scan, load_map, load_scan
from dipy_spanreg.preprocess import brain_mask
from dipy_spanreg.sims import brain_phantom


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence]) -> None:
    """Print a Markdown table, with floats to three decimals."""
    print(f"\n## {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        cells = (f"{x:.3f}" if isinstance(x, float) else str(x) for x in row)
        print(f"| {' | '.join(cells)} |", flush=True)


def fit_preset(
    data: np.ndarray, times: np.ndarray, mask: np.ndarray, **settings: object
) -> SpanRegT2Fit:
    """Fit echoes as `--preset brain` does."""
    scan = Scan(np.float32(data), np.eye(4), times)
    return process(scan, mask, preset="brain", **settings).fit


def hardware() -> str:
    """Describe the machine and the libraries."""
    processor, info = platform.processor(), Path("/proc/cpuinfo")
    for line in info.read_text().splitlines() if info.exists() else []:
        if line.startswith("model name"):
            processor = line.split(":")[1].strip()
    return (
        f"{processor}, {os.cpu_count()} cores; Python {platform.python_version()}, "
        f"NumPy {np.__version__}, SciPy {scipy.__version__}, Numba {numba.__version__}"
    )


def least_seconds(tasks: dict[str, Callable], repeats: int) -> dict[str, float]:
    """Time each task. They take turns, so that a busy spell slows all alike."""
    best = dict.fromkeys(tasks, np.inf)
    for _ in range(repeats):
        for name, task in tasks.items():
            start = time.perf_counter()
            task()
            best[name] = min(best[name], time.perf_counter() - start)
    return best


def timed_python(
    code: str, words: Sequence[str], folder: str, checkout: str | None = None
) -> tuple[float, float]:
    """Return the seconds of a program, and its peak MB together with its workers."""
    env = os.environ | ({"PYTHONPATH": os.path.abspath(checkout)} if checkout else {})
    start, peak = time.perf_counter(), 0
    pid = subprocess.Popen(
        [sys.executable, "-c", code, *words], cwd=folder, env=env
    ).pid
    while not (ended := os.wait4(pid, os.WNOHANG))[0]:
        with contextlib.suppress(psutil.Error):
            processes = [psutil.Process(pid), *psutil.Process(pid).children(True)]
            peak = max(peak, sum(x.memory_info().rss for x in processes))
        time.sleep(0.1)
    if ended[1]:
        raise SystemExit("The command failed.")
    return time.perf_counter() - start, max(peak, ended[2].ru_maxrss * 1024) / 1e6


def timed_command(
    words: Sequence[str], folder: str, checkout: str | None = None
) -> tuple[float, float]:
    """Time the command, or another release's, as `timed_python` does."""
    code = "import sys; from dipy_spanreg.workflows.cli import main; sys.exit(main())"
    return timed_python(code, [*words, "--log_level=ERROR"], folder, checkout)


def add_scan_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags that `given_scan` reads."""
    parser.add_argument("--scan", help="a scan, in any form that load_scan reads")
    parser.add_argument("--mask", help="its mask; by default the brain is found")
    parser.add_argument("--echo_spacing", type=float, help="in ms")


def given_scan(args: argparse.Namespace) -> tuple[Scan, np.ndarray] | None:
    """Return the scan and mask of the command line, if it has them."""
    if args.scan is None:
        return None
    scan = load_scan(args.scan, echo_spacing=args.echo_spacing)
    if args.mask is None:
        return scan, brain_mask(scan.data, scan.echo_times, voxel_sizes(scan.affine))
    return scan, load_map(args.mask, scan) > 0


def slice_of_signals(args: argparse.Namespace) -> tuple[np.ndarray, np.ndarray]:
    """Return echo times and some 20,000 decays: the given scan's, or a phantom's."""
    if given := given_scan(args):
        scan, mask = given
    else:
        scan = brain_phantom((128, 152, 1), echo_times=7.0 * np.arange(1, 57))
        mask = scan.mask
    signals = scan.data[mask].astype(np.float64)
    signals = signals[np.isfinite(signals).all(axis=1) & (signals[:, 0] > 0)]
    return scan.echo_times, signals[:: max(len(signals) // 20_000, 1)]
