"""A later run never costs a scan its maps, or the user an edited file."""

from pathlib import Path

import numpy as np
import pytest
from helpers import page, read, save, table


@pytest.fixture
def tiny(data):
    return data[5:9, 5:9, 2:3]


@pytest.fixture
def run(command, tmp_path):
    ones = save(tmp_path / "ones.nii", np.ones((4, 4, 1)))
    usual = ["--method", "nnls", "--echo_spacing", 10, "--no_report", "--mask", ones]
    return lambda *words: command(*words, *usual, "--labels", ones, "--out_dir", "out")


def test_a_scan_that_moved_and_the_one_in_its_place_share_no_folder(
    run, tmp_path, tiny
):
    run(save(tmp_path / "a.nii", tiny), save(tmp_path / "b.nii", 2 * tiny))
    first = read("out/a/s0.nii.gz")
    Path("a.nii").rename("c.nii")
    assert run("c.nii", save(tmp_path / "a.nii", 3 * tiny), "--force")[0] == 0
    assert np.array_equal(read("out/a/s0.nii.gz"), first)
    found = sorted(float(x["s0_mean"]) for x in table("out/cohort_regions.tsv"))
    assert found == pytest.approx(first.mean() * np.array([1, 2, 3]), rel=1e-3)


def test_a_second_edited_file_does_not_replace_the_first(run, tmp_path, tiny):
    path = save(tmp_path / "a.nii", tiny)
    assert run(path)[0] == 0
    for text in ("first notes", "second notes"):
        Path("out/regions.tsv").write_text(text)
        assert run(path, "--force")[0] == 0
    kept = sorted(map(page, Path("out").glob("regions.kept*.tsv")))
    assert kept == ["first notes", "second notes"]
