"""Which scans, and which of their numbers, enter a cohort's table, maps and index."""

import hashlib
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import page, read, record, save, table


@pytest.fixture
def run(command, tmp_path, data):
    """Run some of the scans a, b and c, which are already fitted."""
    ones = save(tmp_path / "ones.nii", np.ones((4, 4, 1)))
    usual = ["--method", "nnls", "--echo_spacing", 10, "--no_report", "--mask", ones]
    for scale, name in enumerate("abc", 1):
        save(tmp_path / f"{name}.nii", scale * data[5:9, 5:9, 2:3])

    def run(*words):
        return command(*words, *usual, "--labels", ones, "--out_dir", "out")

    assert run("a.nii", "b.nii", "c.nii")[0] == 0
    return run


def put_in_template(name, template, mwf):
    """Give a finished scan what --space would, without the time of a registration."""
    folder = Path("out", name)
    saved = record(folder)
    saved["regions_from"]["template"] = template
    for key, value in {"space-MNI_mwf": mwf, "space-MNI_fit_mask": 1.0}.items():
        path = save(folder / f"{key}.nii.gz", np.full((3, 3, 3), value))
        digest = hashlib.sha256(path.read_bytes()).hexdigest()
        saved["files"][key] = {"name": path.name, "sha256": digest}
    (folder / "spanreg.json").write_text(json.dumps(saved))


def test_edited_regions_stay_out_of_the_table(run, command):
    path = Path("out/b/regions.tsv")
    path.write_text(page(path).replace(table(path)[0]["mwf_mean"], "0.5"), "utf-8")
    status, output = run("a.nii")
    assert status == 0 and "scan_left_out" in command.codes and "regions.tsv" in output
    assert [x["scan"] for x in table("out/cohort_regions.tsv")] == ["a", "c"]


def test_maps_in_another_template_stay_out_of_the_mean(run, command, tmp_path, data):
    put_in_template("a", "of children", 0.5)
    put_in_template("b", "MNI152", 0.1)
    put_in_template("c", "MNI152", 0.2)
    status, output = run(save(tmp_path / "d.nii", 4 * data[5:9, 5:9, 2:3]))
    assert status == 0 and "not_in_template" in command.codes and "a, d" in output
    assert read("out/cohort_space-MNI_mwf_mean.nii.gz") == pytest.approx(0.15)
    assert (read("out/cohort_space-MNI_mwf_count.nii.gz") == 2).all()


def test_the_denoised_snr_of_format_2_is_not_shown_as_the_scans_own(command, tmp_path):
    older = Path(__file__).parents[1] / "store" / "format_2_cohort"
    shutil.copytree(older, tmp_path, dirs_exist_ok=True)
    assert command("out", "group")[0] == 0
    index = page("out/index.html")
    titles = re.findall(r'<th class="number.*?"><button>(.*?)</button>', index)
    cells = re.findall(r"<td data-value.*?>(.*?)</td>", index)
    shown = dict(zip(titles, cells, strict=False))
    stored = record("out/one")["summary"]["median_snr"]
    assert shown.get("SNR after denoising") == f"{stored:.0f}"
    assert "Median SNR" not in shown
