"""A study of release 0.3 goes on. Each test edits a copy of its cohort."""

import json
import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from helpers import contents, record, save

from dipy_spanreg import load_scan
from dipy_spanreg.pipeline.inputs import load_inputs
from dipy_spanreg.pipeline.recipe import make_recipe
from dipy_spanreg.reconst.engines import Engine
from dipy_spanreg.store.read import read_record

ONE = Path("out/one/spanreg.json")
# The hash that 0.3 recorded for labels.nii.gz as an atlas.
ATLAS = "274df14cc5dd5dd3c22c9d6cea4c801f88322b08e2c280b1bf3f1da59459bfa7"
FLAGS = ["--echo_spacing", 10, "--signed_free_water", "--labels", "labels.nii.gz"]
FLAGS += ["--no_report", "--out_dir", "out"]


@pytest.fixture(autouse=True)
def cohort(tmp_path, monkeypatch):
    stored = Path(__file__).parents[1] / "io/format_3_cohort"
    shutil.copytree(stored, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def edit(name, key, **values):
    stored = record(f"out/{name}")
    stored[key] |= values
    Path(f"out/{name}/spanreg.json").write_text(json.dumps(stored))


def test_a_cohort_with_earlier_brain_masks_is_extended_and_told(command, monkeypatch):
    """The stored masks pass for those that 0.3 found, and today's are others."""
    monkeypatch.setattr(
        "dipy_spanreg.pipeline.masking.find_brain",
        lambda survey, _: (
            survey.foreground & (np.indices(survey.foreground.shape)[0] > 4)
        ),
    )
    for name in ("one", "two"):
        edit(name, "options", brain_mask=True)
    before, one = contents("out/one"), nib.load("one.nii.gz")
    save(Path("three.nii.gz"), 2 * one.get_fdata(), one.affine)
    scans = "one.nii.gz", "two.nii.gz", "three.nii.gz"
    status, output = command(*scans, *FLAGS, "--brain_mask")
    assert status == 0
    assert "1 fitted, 2 skipped" in output
    assert contents("out/one") == before
    assert "The brain mask of one is from an earlier method" in output
    assert "brain masks differ" in output


def test_a_mask_that_was_given_and_is_now_left_out_is_another_fit(command):
    edit("one", "given_maps", mask="mask.nii.gz")
    status, output = command("one.nii.gz", "two.nii.gz", *FLAGS)
    assert status == 1
    assert "differ in the scan or its maps" in output


def test_its_atlas_is_the_same_atlas_today():
    scan = load_scan("one.nii.gz", echo_spacing=10)
    recipe = make_recipe({"atlas": "labels.nii.gz"}, None, Engine())
    today = load_inputs(scan, recipe).planned.regions_from
    hashes = {"atlas": ATLAS, "template": "MNI152"}
    ONE.write_text(
        json.dumps(
            record("out/one")
            | {"regions_from": hashes, "given_maps": {"atlas": "labels.nii.gz"}}
        )
    )
    assert read_record(ONE).regions_from == today


def test_its_corrected_voxels_are_not_suspect():
    """It has 41 flagged voxels, of which signed free water corrected 36."""
    assert read_record(ONE).summary.suspect == 5
