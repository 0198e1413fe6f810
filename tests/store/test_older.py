"""A study of release 0.3 still opens. Each test has a copy of its cohort."""

import json
import shutil
from pathlib import Path

import pytest
from helpers import record

from dipy_spanreg import load_scan
from dipy_spanreg.pipeline.inputs import load_inputs
from dipy_spanreg.pipeline.recipe import make_recipe
from dipy_spanreg.reconst.engines import Engine
from dipy_spanreg.store.read import read_record

ONE = Path("out/one/spanreg.json")
# The hash that 0.3 recorded for labels.nii.gz as an atlas.
ATLAS = "274df14cc5dd5dd3c22c9d6cea4c801f88322b08e2c280b1bf3f1da59459bfa7"


@pytest.fixture(autouse=True)
def cohort(tmp_path, monkeypatch):
    stored = Path(__file__).parents[1] / "store/format_3_cohort"
    shutil.copytree(stored, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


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
