"""What ringing and motion cost, what signed free water gains, and what is measured."""

import argparse
import dataclasses
from pathlib import Path

import numpy as np
from common import add_scan_arguments, fit_preset, given_scan, print_table

from dipy_spanreg import SpanRegT2Model
from dipy_spanreg.io import Scan
from dipy_spanreg.preprocess import measure_artefacts
from dipy_spanreg.sims import Scanner, textured_brain
from dipy_spanreg.sims.scanner import REALISTIC

CSF_SIGNAL = 0.64  # as at a repetition time of a few seconds
SCANNERS = {
    "White noise alone": Scanner(),
    "Ringing": dataclasses.replace(REALISTIC, early_noise=1.0),
    "Ringing and early noise": REALISTIC,
    "Both, with motion of 0.1 voxel": dataclasses.replace(REALISTIC, motion=0.1),
    "Both, with motion of 0.3 voxel": dataclasses.replace(REALISTIC, motion=0.3),
}


def _one_brain(scanner: Scanner, seed: int) -> list[float]:
    brain = textured_brain(
        n_slices=4, scanner=scanner, csf_signal=CSF_SIGNAL, seed=seed
    )
    data, times, white = brain.data, brain.echo_times, brain.labels == 1
    fits = [
        SpanRegT2Model(times, method=x).fit(data, white) for x in ("chi2", "spanreg")
    ]
    fits.append(fit_preset(data, times, brain.mask))
    errors = [(x.mwf - brain.mwf)[white] for x in fits]
    found = measure_artefacts(data, times, brain.mask)
    return [
        *(x for error in errors for x in (error.mean(), abs(error).mean())),
        brain.score(fits[-1].mwf).dry_contrast,
        found.ghosting,
        found.undershoot,
        bool(found.warnings),
    ]


def _simulated(seeds: int) -> None:
    rows = []
    for name, scanner in SCANNERS.items():
        x = np.mean([_one_brain(scanner, 100 + i) for i in range(seeds)], axis=0)
        rows.append(
            [name, *(f"{x[i]:+.3f}, {x[i + 1]:.3f}" for i in (0, 2, 4)), *x[6:]]
        )
    header = ["", "χ²", "default", "preset", "its lesions' contrast"]
    header += ["ghosting", "undershoot", "warned"]
    print_table("White matter: bias, error", header, rows)


def _real(scan: Scan, mask: np.ndarray, marks: Path | None) -> None:
    print(f"\n{measure_artefacts(scan.data, scan.echo_times, mask)}")
    if marks is None:
        return
    marked, around = (
        np.load(marks)[name].reshape(mask.shape) > 0
        for name in ("undershoot", "neighbours")
    )
    fits = {
        x: SpanRegT2Model(scan.echo_times, method=x).fit(scan.data, mask)
        for x in ("chi2", "spanreg")
    }
    fits["preset"] = fit_preset(scan.data, scan.echo_times, mask)
    rows = [[k, x.mwf[marked].mean() / x.mwf[around].mean()] for k, x in fits.items()]
    print_table("Marked voxels", ["", "MWF ratio to their neighbours"], rows)


def main() -> None:
    """Print the table on ringing and motion of doc/accuracy.md."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=2, help="brains for each row")
    parser.add_argument(
        "--marks", type=Path, help="an .npz with the masks undershoot and neighbours"
    )
    add_scan_arguments(parser)
    args = parser.parse_args()
    _simulated(args.seeds)
    if given := given_scan(args):
        _real(*given, args.marks)


if __name__ == "__main__":
    main()
