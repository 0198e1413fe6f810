"""Error, bias, lesion contrast and intervals on the textured brains."""

import argparse
from collections import defaultdict
from typing import Any

import numpy as np
from common import fit_preset, print_table

from dipy_spanreg import SpanRegT2Fit, SpanRegT2Model
from dipy_spanreg.denoise import mppca
from dipy_spanreg.sims import Scanner, TexturedBrain, textured_brain
from dipy_spanreg.sims.scanner import REALISTIC
from dipy_spanreg.sims.textured import KINDS

# The denoiser and the settings of each row.
ROWS: dict[str, tuple[str | None, dict[str, Any]]] = {
    "χ²": (None, {"method": "chi2"}),
    "default": (None, {}),
    "prior": (None, {"prior": "brain"}),
    "t2 penalty": (None, {"penalty": "t2"}),
    "MP-PCA": ("mppca", {}),
    "preset": ("preset", {}),
}
WITH_INTERVALS = ("default", "prior", "preset")


def _fits(scan: Any, data: np.ndarray, mask: np.ndarray, **common: Any) -> dict:
    fits: dict[str, SpanRegT2Fit] = {}
    for name, (denoiser, settings) in ROWS.items():
        model = SpanRegT2Model(scan.echo_times, **common, **settings)
        if denoiser == "preset":
            fits[name] = fit_preset(data, scan.echo_times, mask, **common)
        elif denoiser == "mppca":
            floor = fits["default"].sigma
            fits[name] = model.fit(mppca(data, mask), mask, floor_sigma=floor)
        else:
            fits[name] = model.fit(data, mask)
    return fits


def _interval(brain: TexturedBrain, fit: SpanRegT2Fit) -> tuple[float, float]:
    white = brain.labels == 1
    (low, high), truth = fit[white].mwf_interval(0.9), brain.mwf[white]
    return np.mean((low <= truth) & (truth <= high)), np.median(high - low)


def _brains(seeds: int, scanner: Scanner) -> None:
    scores, intervals = defaultdict(list), defaultdict(list)
    for kind in KINDS:
        for seed in range(seeds):
            brain = textured_brain(
                kind,
                n_slices=min(KINDS[kind].slices, 4),
                scanner=scanner,
                seed=100 + seed,
            )
            windows = {"myelin_window": brain.myelin_window, "t2_range": brain.t2_range}
            for name, fit in _fits(brain, brain.data, brain.mask, **windows).items():
                scores[name].append(brain.score(fit.mwf))
                if name in WITH_INTERVALS:
                    intervals[name].append(_interval(brain, fit))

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
    table("Contrast kept, of both kinds of lesion", scores, "{2:.2f}, {3:.2f}")
    table(
        "90 % intervals in white matter: coverage, width", intervals, "{:.2f}, {:.2f}"
    )


def main() -> None:
    """Print the first tables of doc/accuracy.md."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=1, help="brains of each kind")
    parser.add_argument("--ideal", action="store_true", help="white noise, no ringing")
    args = parser.parse_args()
    _brains(args.seeds, Scanner() if args.ideal else REALISTIC)


if __name__ == "__main__":
    main()
