"""What ringing and motion cost, what signed free water gains, and what is measured."""

import argparse
from pathlib import Path

import numpy as np
from common import add_scan_arguments, given_scan, print_table

from dipy_spanreg import SpanRegT2Model
from dipy_spanreg.denoise import pooled
from dipy_spanreg.io import Scan
from dipy_spanreg.preprocess import measure_artefacts
from dipy_spanreg.sims import Scanner, textured_brain

CSF_SIGNAL = 0.64  # as at a repetition time of a few seconds
SCANNERS = {
    "none": Scanner(),
    "ringing": Scanner(k_space=0.75),
    "motion 0.05": Scanner(motion=0.05),
    "motion 0.1": Scanner(motion=0.1),
    "motion 0.3": Scanner(motion=0.3),
}


def _one_brain(scanner: Scanner, seed: int) -> list[float]:
    brain = textured_brain(scanner=scanner, csf_signal=CSF_SIGNAL, seed=seed)
    clean, white = pooled(brain.data, brain.mask), brain.labels == 1
    values = []
    for data, preset in ((brain.data, None), (clean, None), (clean, "brain")):
        model = SpanRegT2Model(brain.echo_times, preset=preset)
        mwf = model.fit(data, np.isin(brain.labels, (1, 4, 5))).mwf
        scores = brain.score(mwf)
        values += [scores.bias, abs(mwf - brain.mwf)[white].mean(), scores.dry_contrast]
    found = measure_artefacts(brain.data, brain.echo_times, brain.mask)
    return [*values, found.ghosting, found.undershoot, bool(found.warnings)]


def _simulated(seeds: int) -> None:
    rows = []
    for name, scanner in SCANNERS.items():
        x = np.mean([_one_brain(scanner, 100 + i) for i in range(seeds)], axis=0)
        fits = [f"{x[i]:+.3f}, {x[i + 1]:.3f}" for i in (0, 3, 6)]
        ratio, contrast = f"{x[7] / x[4]:.2f}", f"{x[5]:.2f}, {x[8]:.2f}"
        rows.append([name, *fits, ratio, contrast, *x[9:]])
    header = ["", "default", "pooled", "preset", "ratio to pooled", "dry contrast"]
    header += ["ghosting", "undershoot", "warned"]
    print_table("White matter: bias, error", header, rows)


def _real(scan: Scan, mask: np.ndarray, marks: Path | None) -> None:
    print(f"\n{measure_artefacts(scan.data, scan.echo_times, mask)}")
    if marks is None:
        return
    clean, rows = pooled(scan.data, mask), []
    marked, around = (
        np.load(marks)[name].reshape(mask.shape) > 0
        for name in ("undershoot", "neighbours")
    )
    for preset in (None, "brain"):
        mwf = SpanRegT2Model(scan.echo_times, preset=preset).fit(clean, mask).mwf
        rows.append([preset or "pooled", mwf[marked].mean() / mwf[around].mean()])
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
