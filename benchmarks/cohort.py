"""The time and memory of a study, and of one patient of it. For Linux.

The study has T1-weighted images, lesions, an atlas and maps in MNI space. It is
simulated, unless --study names a folder with bids/, lesions/sub-X_ses-Y.nii.gz and
JHU.nii.gz. The memory is that of the command and its workers together.
"""

import argparse
import json
import multiprocessing
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import nibabel as nib
import numpy as np
from common import hardware, print_table, timed_command

from dipy_spanreg.sims import block_atlas, simulate_head

FLAGS = "--preset brain --anat auto --atlas JHU.nii.gz --space MNI"
FLAGS += " --lesions lesions/sub-{subject}_ses-{session}.nii.gz"


def _write_study(folder: Path) -> None:
    block_atlas().to_filename(folder / "JHU.nii.gz")
    (folder / "lesions").mkdir()
    for person in range(1, 9):
        head = simulate_head(person, neck=True, atrophy=60, lesions=10)
        name = f"sub-{person:02}_ses-1"
        anat = folder.joinpath("bids", *name.split("_"), "anat")
        anat.mkdir(parents=True)
        for i, time in enumerate(head.echo_times):
            path = anat / f"{name}_echo-{i + 1}_MESE.nii"
            nib.save(nib.Nifti1Image(head.data[..., i], head.affine), path)
            path.with_suffix(".json").write_text(json.dumps({"EchoTime": time / 1000}))
        nib.save(head.structural()[0], anat / f"{name}_T1w.nii.gz")
        nib.save(head.structural_lesions(), folder / f"lesions/{name}.nii.gz")


def _timed(study: str, checkout: str | None, more: list[str]) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as out:
        words = ["bids", out, "participant", *FLAGS.split(), *more]
        return timed_command(words, study, checkout)


def main() -> None:
    """Print the study's table of doc/speed.md. The commands take turns."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", help="the folder of another release's source")
    parser.add_argument("--study", help="the folder of your own")
    parser.add_argument("--patient", default="08", help="who is also timed alone")
    parser.add_argument("--repeats", type=int, default=1)
    args = parser.parse_args()
    releases = [args.against, None] if args.against else [None]
    runs = {"one patient": ["--participant_label", args.patient], "the study": []}
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        if args.study is None:
            # A child's peak memory starts at its parent's, so this one stays small.
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                pool.submit(_write_study, Path(folder)).result()
        study = args.study or folder
        for checkout in releases:  # This fills the caches.
            _timed(study, checkout, runs["one patient"])
        for title, more in runs.items():
            rounds = range(args.repeats)
            found = [[_timed(study, x, more) for x in releases] for _ in rounds]
            medians = np.median(found, axis=0)
            for checkout, (seconds, memory) in zip(releases, medians, strict=True):
                release = "other" if checkout else "this"
                rows.append([title, release, seconds, seconds / medians[0, 0], memory])
    print(hardware())
    print_table("Medians", ["run", "release", "seconds", "ratio", "peak MB"], rows)


if __name__ == "__main__":
    main()
