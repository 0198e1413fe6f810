"""The cohort was written once, by format 5. It must never be made again."""

import shutil
from pathlib import Path

import pytest
from helpers import contents, table

from dipy_spanreg import load_study
from dipy_spanreg.store.comparison import Question, read_comparison

COHORT = Path(__file__).parents[1] / "store" / "format_5_cohort"
RUN = "bids out participant --echo_spacing 10 --n_t2 16 --method nnls "
RUN += "--no_distribution "
RUN += "--lesions lesions/{subject}_{session}.nii.gz --without_lesions group=control "
RUN += "--white_matter brain.nii.gz --mask brain.nii.gz --no_report"


@pytest.fixture
def out(tmp_path):
    """The results alone, so that the covariates are those of the roster."""
    return shutil.copytree(COHORT / "out", tmp_path / "out")


def test_its_roster_has_the_covariates_and_a_scan_that_was_never_fitted(out):
    study = load_study(out)
    assert study.scans["group"].tolist() == ["control", "patient", "patient"]
    assert study.excluded["scan"].tolist() == ["sub-3_ses-1"]


def test_its_visits_are_not_registered_again(out, monkeypatch):
    monkeypatch.delattr("dipy_spanreg.align.visits.register_visits")
    lesions = load_study(out).lesions
    assert lesions["status"].tolist() == ["present", "before", "present", "new"]
    stored = [float(row["mwf"]) for row in table(out / "cohort_lesions.tsv")]
    assert lesions["mwf"].tolist() == pytest.approx(stored, abs=1e-6)


def test_its_comparison_is_remembered():
    assert read_comparison(COHORT / "out").question == Question("group=control")


@pytest.mark.slow
def test_it_is_skipped(command, tmp_path):
    shutil.copytree(COHORT, tmp_path, dirs_exist_ok=True)
    before = contents("out/sub-2")
    assert "0 fitted, 3 skipped, 0 failed. 1 excluded" in command(*RUN.split())[1]
    assert contents("out/sub-2") == before
