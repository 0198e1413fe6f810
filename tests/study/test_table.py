"""Whose each row of the cohort's table is, and what it says of them."""

import json
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from helpers import AFFINE, page, record, save, save_dataset, table

from dipy_spanreg import load_scan
from dipy_spanreg.pipeline.inputs import load_inputs
from dipy_spanreg.pipeline.recipe import make_recipe
from dipy_spanreg.reconst.engines import Engine
from dipy_spanreg.sims import brain_phantom
from dipy_spanreg.stats.comparable import settings_groups

TABLE = "out/cohort_regions.tsv"


@pytest.fixture
def run(command, tmp_path, data):
    """Write a dataset of these series and text files, and fit it."""
    ones = save(tmp_path / "ones.nii", np.ones((4, 4, 1)))
    flags = ["--labels", ones, "--mask", ones, "--method", "nnls", "--no_report"]

    def run(names, root="raw", **files):
        series = {x: (i + 1) * data[5:9, 5:9, 2:3] for i, x in enumerate(names)}
        (tmp_path / root).mkdir(parents=True, exist_ok=True)
        save_dataset(tmp_path / root, series)
        for name, text in files.items():
            Path(root, name).write_text(text)
        return command(root, "out", "participant", *flags)

    return run


def columns(*titles):
    return [tuple(row[title] for title in titles) for row in table(TABLE)]


@pytest.mark.slow
def test_identity_is_from_within_the_dataset_also_in_a_record_of_format_3(run):
    files = {"participants.tsv": "participant_id\t=1+1\nsub-MS+01\t30\nsub-MS+02\t40"}
    people = ["sub-MS+01", "sub-MS+02"]
    right = [("sub-MS+01", "n/a", "30"), ("sub-MS+02", "n/a", "40")]
    assert run(people, "ses-2024/raw", **files)[0] == 0
    assert columns("participant_id", "session_id", "'=1+1") == right
    for path in Path("out").rglob("*_spanreg.json"):
        wrong = {
            "format_version": 3,
            "participant_id": "sub-MS",
            "session_id": "ses-2024",
        }
        path.write_text(json.dumps(json.loads(page(path)) | wrong))
    run(people, "ses-2024/raw")
    assert columns("participant_id", "session_id", "'=1+1") == right


@pytest.mark.slow
def test_each_visit_gets_its_own_columns(run):
    files = {
        "participants.tsv": "participant_id\tage\nsub-1\t30\nsub-2\t50",
        "sub-1/sub-1_sessions.tsv": "session_id\tage\tedss\nses-b\t32\t3\nses-a\t31\t2",
    }
    assert run(["sub-1_ses-a", "sub-1_ses-b", "sub-2_ses-a"], **files)[0] == 0
    assert columns("age", "session_age", "edss") == [
        ("30", "31", "2"),
        ("30", "32", "3"),
        ("50", "n/a", "n/a"),
    ]


@pytest.mark.slow
def test_covariates_that_cannot_be_read_fail_the_run_and_leave_no_stale_ones(run):
    run(["sub-1"], **{"participants.tsv": "participant_id\tage\nsub-1\t30"})
    twice = "participant_id\tage\nsub-1\t31\nsub-1\t32"
    status, output = run(["sub-1"], **{"participants.tsv": twice})
    assert status == 1
    assert "two different rows" in output
    assert "age" not in table(TABLE)[0]


def test_a_table_that_cannot_be_written_fails_both_levels(run, command):
    Path(TABLE).mkdir(parents=True)
    status, output = run(["sub-1"])
    assert status == 1
    assert "1 fitted, 0 skipped, 0 failed. The cohort's files are not" in output
    assert command("raw", "out", "group")[0] == 1


@pytest.mark.slow
def test_scan_snr_is_that_before_denoising(command, tmp_path):
    brain = brain_phantom((30, 36, 1))
    mask = save(tmp_path / "m/mask.nii", np.uint8(brain.mask))
    scans = [save(tmp_path / f"{i}.nii", i * brain.data) for i in (1, 2)]
    flags = ["--echo_spacing", 10, "--mask", mask, "--method", "nnls", "--no_report"]
    command(scans[0], *flags, "--out_dir", "raw")
    command(*scans, *flags, "--denoise", "pooled", "--labels", mask, "--out_dir", "out")
    raw = record("raw")["summary"]["median_snr"]
    assert float(table(TABLE)[0]["scan_snr"]) == pytest.approx(raw, rel=0.02)


def test_scans_with_other_atlases_are_not_comparable(tmp_path, data):
    scan = load_scan(save(tmp_path / "a.nii", data), echo_spacing=10)
    a, b = (nib.Nifti1Image(np.full((3, 3, 3), x), AFFINE) for x in (1.0, 2.0))
    records = [
        load_inputs(scan, make_recipe({"atlas": atlases}, None, Engine())).planned
        for atlases in ([a, b], [b, a], [a], [b])
    ]
    groups = settings_groups(records)
    assert groups.numbers == [1, 1, 2, 3]
    assert groups.differing == ["atlas"]


def test_every_missing_cell_is_written_as_r_reads_it(run):
    people = "participant_id\tage\tsex\nsub-1\tNA\tF\nsub-2\t31\t?\n"
    assert run(["sub-1", "sub-2"], **{"participants.tsv": people})[0] == 0
    assert columns("age", "sex") == [("n/a", "F"), ("31", "n/a")]
