"""The command's time and peak memory on half a million voxels. For Linux."""

import argparse
import multiprocessing
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from common import hardware, print_table, timed_command

from dipy_spanreg.io import to_nifti
from dipy_spanreg.sims import Scanner, brain_phantom
from dipy_spanreg.sims.scanner import REALISTIC

SHAPE, SPACING, ECHOES = (192, 192, 38), 8.0, 48
MASK = "--mask mask.nii.gz"
OURS = (MASK, f"{MASK} --no_distribution", f"{MASK} --preset brain", "--preset brain")
THEIRS = (MASK, f"{MASK} --preset brain", "--preset brain")


def _write_phantom(folder: str, scanner: Scanner) -> int:
    phantom = brain_phantom(
        SHAPE, echo_times=SPACING * np.arange(1, ECHOES + 1), scanner=scanner
    )
    to_nifti(phantom.data, phantom).to_filename(Path(folder, "mese.nii.gz"))
    to_nifti(phantom.mask, phantom).to_filename(Path(folder, "mask.nii.gz"))
    return int(phantom.mask.sum())


def _command(folder: str, checkout: str | None, flags: str) -> tuple[float, float]:
    with tempfile.TemporaryDirectory(dir=folder) as out:
        words = ["mese.nii.gz", *flags.split(), f"--echo_spacing={SPACING}"]
        return timed_command([*words, "--out_dir", out], folder, checkout)


def main() -> None:
    """Print the whole-brain table of doc/speed.md. The commands take turns."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", help="the folder of another release's source")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--ideal", action="store_true", help="white noise, no ringing")
    args = parser.parse_args()
    runs = [(args.against, flags) for flags in THEIRS if args.against]
    runs += [(None, flags) for flags in OURS]
    with tempfile.TemporaryDirectory() as folder:
        # A child's peak memory starts at its parent's, so this one stays small.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            count = pool.submit(
                _write_phantom, folder, Scanner() if args.ideal else REALISTIC
            ).result()
        for checkout, flags in dict(runs).items():  # This fills the caches.
            _command(folder, checkout, flags)
        found = [[_command(folder, *run) for run in runs] for _ in range(args.repeats)]
    seconds, memory = np.transpose(found, (2, 0, 1))
    columns = np.median([seconds, seconds / seconds[:, :1], memory], axis=1)
    print(hardware())
    print_table(
        f"{count:,} voxels; medians",
        ["release", "flags", "seconds", "ratio to the first row", "peak MB"],
        (
            ["other" if checkout else "this", flags, *values]
            for (checkout, flags), values in zip(runs, columns.T, strict=True)
        ),
    )


if __name__ == "__main__":
    main()
