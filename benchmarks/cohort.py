"""The time and memory of four heads with an atlas, and of adding one. For Linux."""

import argparse
import multiprocessing
import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import nibabel as nib
import numpy as np
from common import hardware, print_table, timed_command

from dipy_spanreg.sims import block_atlas, simulate_head


def _write_inputs(folder: str, with_heads: bool) -> None:
    atlas = block_atlas()
    atlas.to_filename(Path(folder, "first.nii.gz"))
    shifted = np.roll(np.asarray(atlas.dataobj), 2, axis=0)
    nib.Nifti1Image(shifted, atlas.affine).to_filename(Path(folder, "second.nii.gz"))
    for person in range(4 if with_heads else 0):
        head = simulate_head(person, neck=True)
        image = nib.Nifti1Image(head.data, head.affine)
        image.to_filename(Path(folder, f"head{person}.nii.gz"))


def _round(folder: str, words: list[str], against: str | None) -> list[tuple]:
    with tempfile.TemporaryDirectory(dir=folder) as out:
        theirs, ours = ([*words, "--out_dir", f"{out}/{x}"] for x in "ab")
        found = [timed_command(theirs, folder, against)] if against else []
        found.append(timed_command(ours, folder))
        found.append(timed_command([*ours, "--atlas", "second.nii.gz"], folder))
    return found


def main() -> None:
    """Print the cohort's table of doc/speed.md. The commands take turns."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", help="the folder of another release's source")
    parser.add_argument("--scans", nargs="+", help="your own, with echoes 10 ms apart")
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    scans = [f"head{person}.nii.gz" for person in range(4)]
    words = list(map(os.path.abspath, args.scans)) if args.scans else scans
    words += ["--echo_spacing", "10", "--preset", "brain", "--atlas", "first.nii.gz"]
    with tempfile.TemporaryDirectory() as folder:
        # A child's peak memory starts at its parent's, so this one stays small.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            pool.submit(_write_inputs, folder, not args.scans).result()
        found = [_round(folder, words, args.against) for _ in range(args.repeats)]
    seconds, memory = np.transpose(found, (2, 0, 1))
    columns = np.median([seconds, seconds / seconds[:, :1], memory], axis=1)
    titles = ["the other release", "this release", "adding an atlas"][-len(columns.T) :]
    print(hardware())
    print_table(
        "Medians",
        ["run", "seconds", "ratio to the first row", "peak MB"],
        ([title, *values] for title, values in zip(titles, columns.T, strict=True)),
    )


if __name__ == "__main__":
    main()
