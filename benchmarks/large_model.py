"""A model of 300 people in every voxel: its CPU time and peak memory. For Linux."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from common import hardware, print_table, timed_python
from nilearn.datasets import load_mni152_wm_template
from scipy import ndimage

from dipy_spanreg import SpanRegT2Model
from dipy_spanreg.store.destination import open_destination
from dipy_spanreg.store.layout import Layout
from dipy_spanreg.store.maps import write_image
from dipy_spanreg.store.record import model_record
from dipy_spanreg.store.sources import RegionSources
from dipy_spanreg.store.summary import Summary

_RUN = """
import sys, time
from pathlib import Path
from dipy_spanreg import load_study
found = load_study("out").model("group + age + I(age**2) + sex + site", sys.argv[1])
found.save("model")
Path("cpu").write_text(str(time.process_time()))
"""


def _write_study(out: Path, count: int) -> None:
    """Store each person's white matter in the template, with holes of its own."""
    template, rng = load_mni152_wm_template(2), np.random.default_rng(0)
    share = np.float32(template.get_fdata() > 0.3)
    model, rows = (
        SpanRegT2Model(10.0 * np.arange(1, 33)),
        ["scan\tgroup\tage\tsex\tsite"],
    )
    for i in range(count):
        name, age = f"s{i}", rng.integers(20, 70)
        holes = ndimage.zoom(rng.random(np.add(share.shape, 7) // 8), 8, order=0) < 0.1
        weight = share * ~holes[tuple(map(slice, share.shape))]
        mwf = np.float32(rng.normal(0.14 - 4e-4 * age, 0.01, share.shape) * weight)
        with open_destination(Layout(out / name)) as destination:
            write_image(destination, "space-MNI_wm_mwf", mwf, template)
            write_image(destination, "space-MNI_wm_weight", weight, template)
            fields = {"regions_from": RegionSources(template="MNI152"), "name": name}
            fields |= {"scan_id": name, "summary": Summary(voxels=1, median_snr=200.0)}
            destination.publish(model_record(model, in_cohort=True, **fields))
        group, site = ("control", "MCI", "AD")[i % 3], "ABCDE"[i % 5]
        rows.append(f"{name}\t{group}\t{age}\t{'FM'[i % 2]}\t{site}")
    (out / "participants.tsv").write_text("\n".join(rows))


def main() -> None:
    """Print the figures. Each includes Python's imports, and saving maps and page."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--people", type=int, default=300)
    count, rows = parser.parse_args().people, []
    with tempfile.TemporaryDirectory() as folder:
        _write_study(Path(folder, "out"), count)
        for name, test in {"a slope": "age", "three groups": "group"}.items():
            seconds, memory = timed_python(_RUN, [test], folder)
            rows.append([name, seconds, float(Path(folder, "cpu").read_text()), memory])
    print(hardware())
    header = ["test", "seconds", "CPU seconds", "peak MB"]
    print_table(f"{count} people, and a design of 10 terms", header, rows)


if __name__ == "__main__":
    main()
