"""A study of 300 people: opening it, and comparing its groups. For Linux."""

import argparse
import dataclasses
import tempfile
from pathlib import Path

import nibabel as nib
import numpy as np
from common import hardware, print_table, timed_command, timed_python
from nilearn.datasets import load_mni152_wm_template
from scipy import ndimage

from dipy_spanreg import load_study
from dipy_spanreg.sims import brain_phantom
from dipy_spanreg.store.destination import open_destination
from dipy_spanreg.store.layout import Layout
from dipy_spanreg.store.maps import write_image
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


def main() -> None:
    """Print the figures of doc/speed.md. Each time includes Python's imports."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--people", type=int, default=300)
    count = parser.parse_args().people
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
