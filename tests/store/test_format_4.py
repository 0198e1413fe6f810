"""The cohort was written once, by format 4. It must never be made again."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import contents, read, table

from dipy_spanreg import load_fit
from dipy_spanreg.store.acquisitions import read_protocols

COHORT = Path(__file__).parents[1] / "store" / "format_4_cohort"
RUN = "bids out participant --echo_spacing 10 --brain_mask --n_t2 16 --method nnls "
RUN += "--lesions lesions.nii.gz --atlas atlas.nii.gz --no_report"


def test_it_opens():
    stored = read(COHORT / "out/sub-1/anat/sub-1_MWFmap.nii.gz") / 100
    assert stored.any()
    np.testing.assert_allclose(
        load_fit(COHORT / "out/sub-1/anat").mwf, stored, atol=1e-6
    )


@pytest.mark.slow
def test_it_is_skipped_and_takes_no_further_regions(command, tmp_path):
    shutil.copytree(COHORT, tmp_path, dirs_exist_ok=True)
    before = table("out/cohort_regions.tsv")
    assert "1 skipped" in command(*RUN.split())[1]
    stored = contents("out")
    assert command(*RUN.split(), "--space", "MNI")[0] == 1
    assert contents("out") == stored
    for old, new in zip(before, table("out/cohort_regions.tsv"), strict=True):
        assert new["wm_n_voxels"] == old["wm_n_voxels"]


def test_its_acquisition_is_read():
    (protocol,) = read_protocols(COHORT / "out/acquisitions.json")
    assert protocol.acquisition.control_angle == 180
