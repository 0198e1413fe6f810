"""SpanReg2D beside the single-λ methods, and its time and memory. For Linux."""

import argparse
import resource
import time
from pathlib import Path

import numpy as np
from common import print_table

from dipy_spanreg import Tikhonov
from dipy_spanreg.inverse import SpanReg2D, relative_error
from dipy_spanreg.relaxometry import exponential_kernel, t1_kernel

GRID, DRAWS = np.geomspace(5, 3000, 32), 20
RULES = ("nnls", "chi2", "dp", "reginska", "lcurve")
PEAKS, WIDTHS = ((20, 12), (15, 17)), (1.7, 2.4)  # in grid points


def _kernels(m1: int, m2: int, grid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    recovery, echoes = np.geomspace(3, 10_000, m1), np.linspace(3000 / m2, 3000, m2)
    return t1_kernel(recovery, grid), exponential_kernel(echoes, grid)


def _truth(n: int, width: float) -> np.ndarray:
    rows, columns = np.indices((n, n)) * GRID.size / n
    squares = [(rows - i) ** 2 + (columns - j) ** 2 for i, j in PEAKS]
    values = np.exp(-np.array(squares) / (2 * width**2)).sum(axis=0)
    return values / values.sum()


def _single_lambda(kernels: tuple, y: np.ndarray, sigma: float) -> dict:
    """Solve the whole problem, after an exact reduction of its rows."""
    (q1, r1), (q2, r2) = map(np.linalg.qr, kernels)
    reduced = (q1.T @ y @ q2).reshape(len(y), -1)
    return {
        rule: Tikhonov(np.kron(r1, r2), rule).solve(reduced, sigma=sigma).distribution
        for rule in RULES
    }


def _two_peaks(width: float, snr: float) -> dict[str, str]:
    kernels, truth = _kernels(20, 1500, GRID), _truth(GRID.size, width)
    clean = kernels[0] @ truth @ kernels[1].T
    sigma = np.abs(clean).max() / snr
    y = np.random.default_rng(0).normal(clean, sigma, (DRAWS, *clean.shape))
    result = SpanReg2D(kernels, snr=snr).solve(y)
    found = {"SpanReg2D": result.distribution * result.scale[:, None, None]}
    cells = {}
    for name, values in (found | _single_lambda(kernels, y, sigma)).items():
        f = values.reshape(DRAWS, *truth.shape)
        tops = [f[:, i - 1 : i + 2, j - 1 : j + 2].max(axis=(1, 2)) for i, j in PEAKS]
        saddle = (f[:, 17, 15] + f[:, 18, 14]) / 2
        error = relative_error(truth.ravel(), f.reshape(DRAWS, -1))
        apart = (saddle < 0.8 * np.minimum(*tops)).sum()
        cells[name] = f"{error.mean():.2f}, {apart}"
    return cells


def _large() -> None:
    kernels = _kernels(128, 8000, np.geomspace(5, 3000, 40))
    start = time.perf_counter()
    SpanReg2D(kernels, snr=200).solve(kernels[0] @ _truth(40, 2.0) @ kernels[1].T)
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
    print(f"128 × 8,000 data on 40 × 40 points: {seconds:.1f} s, {peak:.0f} MB in all.")


def _real(path: Path, sigma: float) -> None:
    stored, grid = np.load(path), np.geomspace(0.1, 5000, 40)
    phase = np.angle(stored["signal"][-1, :20].sum())
    y = (stored["signal"] * np.exp(-1j * phase)).real
    k1 = t1_kernel(stored["inversion_times"], grid, inversion=1 - y[0, 0] / y[-1, 0])
    k2 = exponential_kernel(stored["echo_times"], grid)
    start = time.perf_counter()
    result = SpanReg2D((k1, k2), snr=np.abs(y).max() / sigma).solve(y)
    seconds = time.perf_counter() - start
    (q1, r1), (q2, r2) = map(np.linalg.qr, (k1, k2))
    best = Tikhonov(np.kron(r1, r2), "nnls").solve((q1.T @ y @ q2).ravel()).distribution
    ours, least = (
        np.linalg.norm(k1 @ f.reshape(40, 40) @ k2.T - y)
        for f in (result.scale * result.distribution, best)
    )
    print(f"\n{path.name}: {ours / least:.4f} times NNLS's misfit, in {seconds:.1f} s.")


def main() -> None:
    """Print the figures of doc/two_dimensions.md."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--t1_t2", type=Path, help="an .npz of signal, inversion_times and echo_times"
    )
    parser.add_argument("--sigma", type=float, default=24.0, help="its noise SD")
    args = parser.parse_args()
    _large()
    if args.t1_t2:
        _real(args.t1_t2, args.sigma)
    cases = {f"SD {w}, SNR {x}": _two_peaks(w, x) for w in WIDTHS for x in (100, 1000)}
    rows = [
        [name, *(x[name] for x in cases.values())] for name in ("SpanReg2D", *RULES)
    ]
    title = f"Two peaks: relative error, and draws of {DRAWS} with a dip of 20 %"
    print_table(title, ["", *cases], rows)


if __name__ == "__main__":
    main()
