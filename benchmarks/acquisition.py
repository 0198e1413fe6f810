"""What the estimate of the acquisition gains, and what it costs."""

import argparse
import itertools
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from common import least_seconds, print_table

from dipy_spanreg import SpanRegT2Fit, SpanRegT2Model, estimate_acquisition
from dipy_spanreg.denoise import pooled
from dipy_spanreg.preprocess import acquisition_warnings, sample_scan, study_acquisition
from dipy_spanreg.preprocess.acquisition import PLAIN
from dipy_spanreg.sims import Phantom, Scanner, brain_phantom, textured_brain

SHAPE = (64, 76, 6)
SCANNERS = {
    "2-D, Hann 2, width 1": Scanner(1.0),
    "2-D, Hann 2, width 1.35": Scanner(1.35),
    "2-D, Hann 4, width 1": Scanner(1.0, 4),
    "2-D, Hann 4, width 1.5": Scanner(1.5, 4),
    "2-D, Hann 6, width 1.2": Scanner(1.2, 6),
    "2-D, Hamming 2.7, width 1.2": Scanner(1.2, 2.7, "hamming"),
    "2-D, Hamming 4, width 1.2": Scanner(1.2, 4, "hamming"),
    "2-D, no window 2, width 1.2": Scanner(1.2, 2, "none"),
    "2-D, no window 4, width 1.2": Scanner(1.2, 4, "none"),
    "control angle 150": Scanner(control_angle=150),
    "control angle 165": Scanner(control_angle=165),
    "8 coils": Scanner(n_coils=8),
    "16 coils": Scanner(n_coils=16),
    "32 coils": Scanner(n_coils=32),
}
PULSES = {
    "equal": Scanner(1.0, 3, "hamming"),
    "short": Scanner(1.25, 2, "hamming", excitation_time_bandwidth=2.7),
    "wide": Scanner(1.6, 4, "hamming"),
}
B1 = 1.0, 1.05, 1.1  # The last two pass through nominal.
STUDY_MWF = np.linspace(0.07, 0.14, 8)


def _pooled_fit(scan: Phantom, keywords: dict) -> SpanRegT2Fit:
    model = SpanRegT2Model(scan.echo_times, **keywords)
    return model.fit(pooled(scan.data, scan.mask), scan.mask, keep_distribution=False)


def _jumps(fit: SpanRegT2Fit) -> float:
    """Return the share of neighbours whose angles are over 25° apart."""
    angles = np.where(fit.mask, fit.refocusing_angle, np.nan)
    steps = np.concatenate([np.diff(angles, axis=x).ravel() for x in (0, 1)])
    return float(np.mean(abs(steps[np.isfinite(steps)]) > 25))


def _against_3d() -> None:
    rows = []
    for seed, b1 in enumerate(B1, 400):
        brain = textured_brain(b1=b1, seed=seed)
        plain = brain.score(_pooled_fit(brain, PLAIN).mwf).error
        rows.append([b1, f"{plain:.4f}"])
        for scanner in PULSES.values():
            brain = textured_brain(b1=b1, seed=seed, scanner=scanner)
            found = estimate_acquisition(brain.data, brain.echo_times, brain.mask)
            fit = _pooled_fit(brain, found.keywords())
            ratio = brain.score(fit.mwf).error / plain
            rows[-1].append(f"{ratio:.2f}, {_jumps(fit):.0%}")
    title = "Pooled 2-D brains: error as a ratio to 3-D, and jumps of the angle"
    print_table(title, ["B1", "error in 3-D", *PULSES], rows)


def _study() -> None:
    brains = [
        textured_brain(
            n_slices=4,
            scanner=Scanner(1.2, 3, "hamming"),
            b1=1.02 + 0.01 * (3 * number % 8),
            white_mwf=mwf,
            seed=300 + number,
        )
        for number, mwf in enumerate(STUDY_MWF)
    ]
    samples = [sample_scan(x.data, x.echo_times, x.mask) for x in brains]
    together, rows = study_acquisition(samples), []
    for name, each in (
        ("each scan's own", [study_acquisition([x]) for x in samples]),
        ("one for the study", [together] * len(brains)),
    ):
        true, found = np.transpose(
            [
                [
                    m[x.labels == 1].mean()
                    for m in (x.mwf, _pooled_fit(x, a.keywords()).mwf)
                ]
                for x, a in zip(brains, each, strict=True)
            ]
        )
        line = np.polyfit(true, found, 1)
        scatter = np.std(found - np.polyval(line, true), ddof=2)
        rows.append([name, line[0], f"{scatter:.4f}", (found - true).mean()])
    header = ["acquisition", "slope", "scatter", "bias"]
    print_table("White matter of eight people in 2-D, pooled", header, rows)
    warned = sum(bool(acquisition_warnings(x, together)) for x in samples)
    print(f"\n{warned} of them are said to disagree with the study.")


def _error(scan: Phantom, keywords: dict) -> float:
    fit = SpanRegT2Model(scan.echo_times, **keywords).fit(scan.data, scan.mask)
    return np.abs(fit.mwf - scan.mwf)[scan.mask].mean()


def _simulated() -> None:
    plain, rows = _error(brain_phantom(SHAPE), PLAIN), []
    for name, scanner in SCANNERS.items():
        scan = brain_phantom(SHAPE, scanner=scanner)
        found = estimate_acquisition(scan.data, scan.echo_times, scan.mask)
        errors = (_error(scan, x) / plain for x in (PLAIN, found.keywords()))
        shift = "{:+.3f} to {:+.3f}".format(*found.mwf_shift)
        rows.append([name, *errors, tuple(found.keywords().values()), shift])
    header = ["scan", "plain model", "estimated", "values", "MWF ÷ good pulses"]
    print_table("Error at SNR 200, as a ratio to a plain 3-D scan", header, rows)


def _plain_scans() -> None:
    cases = itertools.product(
        ("adult_200", "broad", "blurred_noise", "infant", "fixed"),
        ((10, 32), (7, 56), (8, 48), (12, 24)),
        (50, 150, 600),
    )
    plain = []
    for seed, (kind, (spacing, count), snr) in enumerate(cases):
        times = spacing * np.arange(1.0, count + 1)
        scan = textured_brain(kind, snr=snr, n_slices=1, echo_times=times, seed=seed)
        plain.append(
            estimate_acquisition(scan.data, times, scan.mask).keywords() == PLAIN
        )
    print(f"\n{sum(plain)} of {len(plain)} plain scans get the plain model.")


def _real(paths: list[Path]) -> None:
    rows = []
    for path in paths:
        stored = np.load(path)
        signal, times, truth = (stored[k] for k in ("signal", "echo_times", "mwf"))
        found, levels = estimate_acquisition(signal, times), np.round(truth, 1)
        for name, keywords in (("plain", PLAIN), ("estimated", found.keywords())):
            mwf = SpanRegT2Model(times, **keywords).fit(signal).mwf
            means = ", ".join(
                f"{mwf[levels == x].mean():.3f}" for x in np.unique(levels)
            )
            rows.append([path.stem, name, np.abs(mwf - truth).mean(), means])
    print_table("Real decays", ["", "model", "error", "mean at each true level"], rows)


def _speed() -> None:
    tasks = {}
    for name, scanner in (("3-D", Scanner()), ("2-D", Scanner(1.3, 4))):
        scan = brain_phantom((128, 152, 1), 7.0 * np.arange(1, 57), scanner=scanner)
        given = scan.data, scan.echo_times, scan.mask
        model = SpanRegT2Model(
            scan.echo_times, **estimate_acquisition(*given).keywords()
        )
        tasks[f"estimate, {name}"] = partial(estimate_acquisition, *given)
        tasks[f"fit, {name}"] = partial(model.fit, scan.data, scan.mask, n_jobs=1)
    seconds = least_seconds(tasks, 9)
    rows = [[name, x, x / seconds["fit, 3-D"]] for name, x in seconds.items()]
    print_table("One slice of 56 echoes, on one core", ["", "seconds", "ratio"], rows)


def main() -> None:
    """Print the tables of doc/acquisition.md."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "decays", nargs="*", type=Path, help=".npz files of signal, echo_times and mwf"
    )
    tables = {
        "scanners": _simulated,
        "plain": _plain_scans,
        "2d": _against_3d,
        "study": _study,
        "speed": _speed,
    }
    parser.add_argument("--only", nargs="*", choices=tables, default=list(tables))
    args = parser.parse_args()
    warnings.filterwarnings("ignore", "The model does not fit")  # the plain one, in 2-D
    for name in args.only:
        tables[name]()
    if args.decays:
        _real(args.decays)


if __name__ == "__main__":
    main()
