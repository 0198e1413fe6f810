"""Large studies: opening one, comparing its groups, and skipping it. For Linux."""

import argparse
import dataclasses
import os
import resource
import tempfile
from pathlib import Path

import nibabel as nib
import numpy as np
from common import hardware, print_table, timed_command, timed_python
from nilearn.datasets import load_mni152_wm_template
from scipy import ndimage

from dipy_spanreg import load_scan, load_study
from dipy_spanreg.io.text import json_bytes
from dipy_spanreg.pipeline.inputs import load_inputs
from dipy_spanreg.pipeline.recipe import make_recipe
from dipy_spanreg.reconst.engines import Engine
from dipy_spanreg.sims import brain_phantom
from dipy_spanreg.store.destination import open_destination
from dipy_spanreg.store.layout import Layout
from dipy_spanreg.store.maps import write_image
from dipy_spanreg.store.read import read_record
from dipy_spanreg.store.record import RECORD, to_json
from dipy_spanreg.store.sources import RegionSources

_OPEN = """
from dipy_spanreg import load_study
study = load_study("out")
study.scans, study.regions, study.lesions
"""
_COMPARE = f"""{_OPEN}
found = study.compare("group=control", ["age", "site"])
found.regions, found.region_z_scores, found.effect, found.q, found.z_scores("s1")
"""


def _add_white_matter(out: Path) -> None:
    """Give each finished scan maps in the template, with holes of its own."""
    template, rng = load_mni152_wm_template(2), np.random.default_rng(0)
    share = np.float32(template.get_fdata() > 0.3)
    rows = ["scan\tgroup\tage\tsite"]
    for i, name in enumerate(load_study(out).scans["scan"]):
        holes = ndimage.zoom(rng.random(np.add(share.shape, 7) // 8), 8, order=0) < 0.1
        weight = share * ~holes[tuple(map(slice, share.shape))]
        mwf = np.float32(rng.normal(0.12, 0.01, share.shape) * weight)
        with open_destination(Layout(out / name)) as destination:
            assert (record := destination.previous)
            for key in record.files:
                destination.carry_over(key)
            write_image(destination, "space-MNI_wm_mwf", mwf, template)
            write_image(destination, "space-MNI_wm_weight", weight, template)
            sources = RegionSources(template="MNI152")
            destination.publish(dataclasses.replace(record, regions_from=sources))
        group, site = ("control", "patient")[i % 2], "ABC"[i % 3]
        rows.append(f"{name}\t{group}\t{rng.integers(20, 70)}\t{site}")
    (out / "participants.tsv").write_text("\n".join(rows))


def _add_finished(folder: Path, numbers: range) -> None:
    """Add finished scans without a fit: their maps are links to the first's."""
    first, image = folder / "out/s0", nib.Nifti1Image.load(folder / "s0.nii")
    record, recipe = read_record(first / RECORD), make_recipe({}, None, Engine())
    own = "name", "sources", "scan_id", "origin", "file_stamp", "inputs_sha256"
    for i in numbers:
        path, out = folder / f"s{i}.nii", folder / f"out/s{i}"
        nib.save(nib.Nifti1Image(image.get_fdata() + i / 1000, image.affine), path)
        planned = load_inputs(load_scan(path, echo_spacing=10), recipe).planned
        copy = dataclasses.replace(record, **{x: getattr(planned, x) for x in own})
        out.mkdir()
        for file in record.files.values():
            os.link(first / file.name, out / file.name)
        (out / RECORD).write_bytes(json_bytes(to_json(copy)))


def _cpu_seconds(words: list[str], folder: str) -> float:
    """Return the processor time of the command and of its workers."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    timed_command(words, folder)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def skipping(counts: list[int]) -> None:
    """Print the cost of a rerun that skips all scans, for cohorts of these sizes."""
    brain, seconds = brain_phantom((14, 16, 1)), []
    words = "s*.nii --echo_spacing 10 --no_report --out_dir out --n_jobs 2"
    words += " --log_level ERROR"
    with tempfile.TemporaryDirectory() as folder:
        for i in range(2):
            data = brain.data + np.float32(i / 1000)
            nib.save(nib.Nifti1Image(data, brain.affine), Path(folder, f"s{i}.nii"))
        timed_command(words.split(), folder)
        for before, count in zip([2, *counts], counts, strict=False):
            _add_finished(Path(folder), range(before, count))
            seconds.append(_cpu_seconds(words.split(), folder))
    print(hardware())
    print_table(
        "Skipping finished scans",
        ["scans", "CPU seconds", "ratio to the first"],
        ([str(n), x, x / seconds[0]] for n, x in zip(counts, seconds, strict=True)),
    )


def main() -> None:
    """Print the figures of doc/speed.md. Each time includes Python's imports."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--people", type=int, default=300)
    parser.add_argument(
        "--skip", type=int, nargs="+", help="only time reruns, as of 200 2000 scans"
    )
    arguments = parser.parse_args()
    if arguments.skip:
        return skipping(arguments.skip)
    count = arguments.people
    brain = brain_phantom((14, 16, 1))
    with tempfile.TemporaryDirectory() as folder:
        labels = np.int16(1 + np.arange(brain.mask.size).reshape(brain.mask.shape) % 48)
        nib.save(nib.Nifti1Image(labels, brain.affine), Path(folder, "labels.nii"))
        for i in range(count):
            data = brain.data + np.float32(i / count)
            nib.save(nib.Nifti1Image(data, brain.affine), Path(folder, f"s{i}.nii"))
        words = "s*.nii --echo_spacing 10 --labels labels.nii --no_report --out_dir out"
        found = {"fitting": timed_command(words.split(), folder)}
        found["a rerun that skips all"] = timed_command(words.split(), folder)
        found["opening"] = timed_python(_OPEN, [], folder)
        _add_white_matter(Path(folder, "out"))
        found["comparing"] = timed_python(_COMPARE, [], folder)
    print(hardware())
    rerun = found["a rerun that skips all"][0]
    print_table(
        f"{count} small scans",
        ["step", "seconds", "ratio to the rerun", "peak MB"],
        ([title, x, x / rerun, memory] for title, (x, memory) in found.items()),
    )


if __name__ == "__main__":
    main()
