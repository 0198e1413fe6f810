"""A cohort's files are written again from its results alone."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import contents, page, table
from stored_scans import store_scan, write_table

from dipy_spanreg import load_study

COHORT = Path(__file__).parents[1] / "store" / "format_5_cohort"
REGIONS = "out/cohort_comparison/regions.tsv"


@pytest.fixture
def out(tmp_path):
    """Four controls and four patients, of no BIDS dataset."""
    rng, rows = np.random.default_rng(0), []
    for i in range(8):
        store_scan(tmp_path / "out", f"s{i}", regions={"a": rng.normal(0.1, 0.01)})
        rows.append({"scan": f"s{i}", "group": "HC" if i < 4 else "MS", "age": i % 3})
    write_table(tmp_path / "out/participants.tsv", rows)
    return tmp_path / "out"


def test_an_exclusion_needs_no_scans(out, command):
    assert command("out", "group", "--controls", "group=HC", "--no_report")[0] == 0
    assert table(REGIONS)[0]["n_controls"] == "4"
    assert "these values: MS (4)." in page("out/cohort_comparison/index.html")
    write_table(out / "excluded.tsv", [{"scan": "s1", "reason": "Consent"}])
    assert command("out", "group", "--no_report")[0] == 0
    assert table(REGIONS)[0]["n_controls"] == "3"
    assert "s1" not in {row["scan"] for row in table("out/cohort_regions.tsv")}


@pytest.mark.parametrize("slip", ["group=HCC", "group=HC --covariates agee"])
def test_a_misspelt_question_leaves_the_earlier_comparison(out, command, slip):
    command("out", "group", "--controls", "group=HC", "--no_report")
    before = contents("out/cohort_comparison")
    assert command("out", "group", "--no_report", "--controls", *slip.split())[0] == 1
    assert contents("out/cohort_comparison") == before
    write_table(out / "excluded.tsv", [{"scan": "s1", "reason": "Consent"}])
    command("out", "group", "--no_report", "--controls", *slip.split())
    assert table(REGIONS)[0]["n_controls"] == "3"


def test_covariates_that_cost_the_z_scores_get_a_warning(out):
    write_table(out / "excluded.tsv", [{"scan": "s1", "reason": "Consent"}])
    with pytest.warns(UserWarning):
        found = load_study(out).compare("group=HC", ["age"])
    assert [x.code for x in found.warnings] == ["too_few_people"]
    assert found.region_z_scores["z"].isna().all()


def test_a_folder_without_a_cohort_is_refused(out, command):
    status, output = command("out/s1", "group")
    assert status == 1 and "holds no cohort's results" in output
    assert "give only: out group" in command("bids", "out", "group")[1]


def test_stored_covariates_serve_and_are_said_to(command, tmp_path):
    shutil.copytree(COHORT / "out", tmp_path / "out")
    status, output = command("out", "group", "--no_report")
    assert status == 0 and output.count("covariates are those of the last run") == 1
    assert table("out/cohort_regions.tsv")[0]["group"] == "control"
    shutil.copytree(COHORT / "bids", tmp_path / "bids")
    assert "of the last run" not in command("out", "group", "--no_report")[1]
