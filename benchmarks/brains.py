"""Error, bias, lesion contrast and intervals on the textured brains."""

import argparse
from collections import defaultdict
from typing import Any

import numpy as np
from common import add_scan_arguments, given_scan, print_table

from dipy_spanreg import SpanRegT2Fit, SpanRegT2Model
from dipy_spanreg.denoise import mppca, pooled, removed
from dipy_spanreg.sims import TexturedBrain, textured_brain
from dipy_spanreg.sims.scanner import add_rician_noise
from dipy_spanreg.sims.textured import KINDS
from dipy_spanreg.viz import region_stats

# The denoiser and the settings of each row.
ROWS: dict[str, tuple[str | None, dict[str, Any]]] = {
    "χ²": (None, {"method": "chi2"}),
    "default": (None, {}),
    "prior": (None, {"prior": "brain"}),
    "t2 penalty": (None, {"penalty": "t2"}),
    "slope penalty": (None, {"penalty": "slope"}),
    "curvature penalty": (None, {"penalty": "curvature"}),
    "χ², t2 penalty": (None, {"method": "chi2", "penalty": "t2"}),
    "MP-PCA": ("mppca", {}),
    "pooled": ("pooled", {}),
    "pooled, t2 penalty": ("pooled", {"penalty": "t2"}),
    "pooled, prior": ("pooled", {"prior": "brain"}),
    "pooled, χ²": ("pooled", {"method": "chi2"}),
}
WITH_INTERVALS = ("default", "prior", "t2 penalty", "pooled", "pooled, prior")
BLOCK, LEAST_VOXELS = 10, 100  # of a region: its width, and its white matter


def _fits(scan: Any, data: np.ndarray, mask: np.ndarray, **common: Any) -> dict:
    inputs = {None: data, "pooled": pooled(data, mask), "mppca": mppca(data, mask)}
    fits: dict[str, SpanRegT2Fit] = {}
    for name, (denoiser, settings) in ROWS.items():
        floor = fits["default"].sigma if denoiser == "mppca" else None
        model = SpanRegT2Model(scan.echo_times, **common, **settings)
        fits[name] = model.fit(inputs[denoiser], mask, floor_sigma=floor)
    return fits


def _interval(brain: TexturedBrain, fit: SpanRegT2Fit) -> tuple[float, float]:
    white = brain.labels == 1
    (low, high), truth = fit[white].mwf_interval(0.9), brain.mwf[white]
    return np.mean((low <= truth) & (truth <= high)), np.median(high - low)


def _regions(brain: TexturedBrain, fit: SpanRegT2Fit) -> np.ndarray:
    """Return the error of the mean and of the pooled fit, in blocks of white matter."""
    x, y, _ = np.indices(brain.mask.shape) // BLOCK
    labels = np.where(brain.labels == 1, 1 + x + BLOCK * y, 0)
    rows = region_stats(fit, labels)
    least = min(LEAST_VOXELS, BLOCK**2 * brain.mask.shape[2] // 2)
    errors = [
        np.array([row["mwf_mean"], row["pooled_mwf"]])
        - brain.mwf[labels == row["index"]].mean()
        for row in rows
        if row["n_voxels"] >= least
    ]
    return np.abs(errors).mean(axis=0)


def _brains(seeds: int) -> None:
    scores, intervals, regions = (defaultdict(list) for _ in range(3))
    for kind in KINDS:
        for seed in range(seeds):
            brain = textured_brain(kind, seed=100 + seed)
            windows = {"myelin_window": brain.myelin_window, "t2_range": brain.t2_range}
            for name, fit in _fits(brain, brain.data, brain.mask, **windows).items():
                scores[name].append(brain.score(fit.mwf))
                if name in WITH_INTERVALS:
                    intervals[name].append(_interval(brain, fit))
                if name in ("default", "pooled"):
                    regions[name].append(_regions(brain, fit))

    def means(values: list) -> np.ndarray:
        return np.reshape(values, (len(KINDS), seeds, -1)).mean(axis=1)

    def table(title: str, values: dict, form: str) -> None:
        rows = [[k, *(form.format(*x) for x in means(v))] for k, v in values.items()]
        print_table(title, ["", *KINDS], rows)

    errors = {name: means(values)[:, 0] for name, values in scores.items()}
    ratios = {name: x / errors["χ²"] for name, x in errors.items()}
    rows = [[name, *x, x.mean()] for name, x in ratios.items()]
    rows.insert(0, ["error of χ²", *errors["χ²"], errors["χ²"].mean()])
    print_table("Mean absolute error, as a ratio to χ²", ["", *KINDS, "mean"], rows)
    table("Bias in white matter", scores, "{1:+.3f}")
    table("Contrast kept, of dry and wet lesions", scores, "{2:.2f}, {3:.2f}")
    table(
        "90 % intervals in white matter: coverage, width", intervals, "{:.2f}, {:.2f}"
    )
    table("Regions: error of the mean, of the pooled fit", regions, "{:.3f}, {:.3f}")


def _real(scan: Any, mask: np.ndarray) -> None:
    """Add noise down to an SNR of 100, and compare with the χ² map of the original."""
    original = SpanRegT2Model(scan.echo_times, method="chi2").fit(scan.data, mask)
    wanted = np.median(scan.data[mask][:, 0]) / 100
    own = np.median(original.sigma[mask])
    added, rng = np.sqrt(max(wanted**2 - own**2, 0)), np.random.default_rng(0)
    fits = _fits(scan, add_rician_noise(scan.data, added, rng), mask)
    apart = {k: np.abs(fit.mwf - original.mwf)[mask].mean() for k, fit in fits.items()}
    rows = [[name, x / apart["χ²"]] for name, x in apart.items()]
    print_table("The scan with noise added", ["", "distance, ratio to χ²"], rows)
    anatomy = removed(scan.data, pooled(scan.data, mask), mask).anatomy
    print(f"\nWhat pooling removes from the scan correlates by {anatomy:.2f} with it.")


def main() -> None:
    """Print the first tables of doc/accuracy.md."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3, help="brains of each kind")
    add_scan_arguments(parser)
    args = parser.parse_args()
    _brains(args.seeds)
    if given := given_scan(args):
        _real(*given)


if __name__ == "__main__":
    main()
