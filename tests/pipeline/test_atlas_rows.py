"""The rows and files of atlases."""

import numpy as np
import pytest
from helpers import TIMES, read, save
from stand_ins import ECHOES, PLACE, QUICK, X, Y, Z, image, run

from dipy_spanreg import process
from dipy_spanreg.io import Scan


def test_coverage_is_the_fitted_share_of_each_of_two_tracts_that_overlap(steps):
    atlas = image(np.stack([X < 8, X >= 6], axis=-1))
    rows = process(Scan(ECHOES, PLACE, TIMES), X < 7, atlas=atlas, **QUICK).regions
    assert [x["coverage"] for x in rows] == pytest.approx([7 / 8, 1 / 4])


def test_two_atlases_with_one_name_keep_their_own_rows_and_names(steps, tmp_path):
    for folder, masks in {"a": {"left": X < 5}, "b": {"top": Z > 3}}.items():
        for name, mask in masks.items():
            save(tmp_path / folder / f"tracts/{name}.nii", np.uint8(mask), PLACE)
    rows = run(atlas=[tmp_path / x / "tracts" for x in "ab"]).regions
    found = [(row["atlas"], row["name"]) for row in rows]
    assert found == [("tracts", "left"), ("tracts2", "top")]


def test_the_names_of_labels_come_before_those_of_an_atlas(steps):
    rows = run(labels=X < 5, label_names=[{1: "own"}, {1: "SLF"}]).regions
    assert [row["name"] for row in rows] == ["own", "SLF"]


def test_regions_with_one_name_get_keys_of_their_own(steps):
    rows = run(atlas=image(1 + (X > 4)), label_names={1: "SLF", 2: "SLF"}).regions
    assert [row["name"] for row in rows] == ["SLF (1)", "SLF (2)"]


@pytest.mark.parametrize("labels", [None, Y < 3])
def test_an_atlas_has_one_file_name_whatever_else_is_given(steps, tmp_path, labels):
    atlas = save(tmp_path / "JHU.nii", np.uint8(X < 5), PLACE)
    run(atlas=atlas, labels=labels).save(tmp_path / "out", report=False)
    assert np.array_equal(read(tmp_path / "out/atlas-JHU.nii.gz"), X < 5)
    first = X < 5 if labels is None else labels
    assert np.array_equal(read(tmp_path / "out/labels.nii.gz"), first)
