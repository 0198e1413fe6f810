"""The time of the command's first run, with empty caches, and of its second."""

import argparse
import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from common import add_scan_arguments, hardware, print_table

from dipy_spanreg.io import to_nifti
from dipy_spanreg.sims import brain_phantom

PLAIN = ["--slice_profile", "off", "--control_angle", "180", "--n_coils", "1"]


def _inputs(args: argparse.Namespace, folder: Path) -> list:
    if args.scan:
        spacing = ["--echo_spacing", args.echo_spacing] if args.echo_spacing else []
        return [args.scan, "--mask", args.mask, *spacing]
    phantom = brain_phantom((128, 152, 1), echo_times=7.0 * np.arange(1, 57))
    to_nifti(phantom.data, phantom).to_filename(folder / "mese.nii.gz")
    to_nifti(phantom.mask, phantom).to_filename(folder / "mask.nii.gz")
    mask = ["--mask", folder / "mask.nii.gz"]
    return [folder / "mese.nii.gz", *mask, "--echo_spacing", 7]


def _seconds(arguments: list, cache: str) -> float:
    command = ["dipy_fit_spanreg", *map(str, arguments), "--log_level", "ERROR"]
    command += ["--out_dir", tempfile.mkdtemp(dir=cache)]
    folders = dict.fromkeys(("XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), cache)
    start = time.perf_counter()
    subprocess.run(command, env=os.environ | folders, check=True)
    return time.perf_counter() - start


def main() -> None:
    """Print the table of doc/speed.md. Its values are medians. For Linux."""
    parser = argparse.ArgumentParser(description=__doc__)
    add_scan_arguments(parser)
    parser.add_argument("--repeats", type=int, default=5)
    args, rows = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as folder:
        inputs = _inputs(args, Path(folder))
        for _ in range(args.repeats):
            cache = tempfile.mkdtemp(dir=folder)
            first, second = _seconds(inputs, cache), _seconds(inputs, cache)
            plain = _seconds(inputs + PLAIN, cache)
            rows.append([first, second, first / second, second - plain])
    print(hardware())
    header = ["first run, s", "second", "ratio", "of the second, the estimate"]
    print_table("One slice, with its report", header, [np.median(rows, axis=0)])


if __name__ == "__main__":
    main()
