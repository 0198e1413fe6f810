"""Slips in a table or a folder that would change a finding without a sign."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import page, save, save_dataset
from stored_scans import store_scan, write_table

from dipy_spanreg import load_study
from dipy_spanreg._notices import Notice
from dipy_spanreg.store.steps import Steps

AGES = [50, 69, 55, 87, 61, 72, 58, 80, 66]


def stored(out, fields=lambda i: {}, **columns):
    for i in range(9):
        value = 0.1 + 0.01 * (i % 3 == 1) + 0.001 * np.sin(i)
        store_scan(out, f"s{i}", regions={"a": value}, **fields(i))
    rows = [{"scan": f"s{i}"} | {k: x[i] for k, x in columns.items()} for i in range(9)]
    write_table(out / "participants.tsv", rows)
    return load_study(out)


def test_a_misplaced_decimal_point_in_an_age(tmp_path):
    with pytest.raises(ValueError, match="s1 has '6.9'"):
        stored(tmp_path / "a", age=[50, 6.9, *AGES[2:]]).model("age", "age")
    lifespan = stored(tmp_path / "b", age=[6.9, 12, *AGES[2:]]).model("age", "age")
    assert lifespan.regions["n"][0] == 9


def test_numbered_sites_are_categories(tmp_path):
    study = stored(tmp_path, site=[1, 2, 3] * 3, place=list("ABC") * 3)
    numbered, named = (study.model(x, x).regions["p"][0] for x in ("site", "place"))
    assert numbered == pytest.approx(named) and numbered < 0.01


def test_a_category_of_one_person_is_named(tmp_path):
    study = stored(tmp_path, age=AGES, sex=list("FMFMWFMFM"), site=list("AABBFBAAB"))
    with pytest.warns(UserWarning, match="s4 has 'W'"):
        found = study.model("age + sex", "age")
    assert [x.code for x in found.warnings] == ["category_of_one"]
    with pytest.raises(ValueError, match="s4 has 'F' for site"):
        study.model("age + sex + site", "age")


def test_a_scan_that_was_accepted_is_named(tmp_path):
    code = "echoes_swapped"
    failed = {"accepted": (code,), "fit_warnings": (Notice(code, "Swapped."),)}
    fields = {2: failed, 3: {"accepted": (code,)}}
    study = stored(tmp_path, lambda i: fields.get(i, {}), age=AGES)
    with pytest.warns(UserWarning, match=f"of s2 count.*{code}"):
        study.model("age", "age")


def test_an_acceptance_covers_no_later_mismatch(command):
    out, groups = Path("out"), list("ccccppppp")
    table = out / "cohort_comparison/regions.tsv"
    stored(out, lambda i: {"options": Steps(gibbs=i > 3)}, group=groups)
    words = "out", "group", "--no_report"
    asked = "--controls", "group=c", "--accept", "not_comparable"
    assert command(*words, *asked)[0] == 0
    shutil.rmtree(out / "s8")
    assert command(*words)[0] == 0 and table.exists()

    store_scan(out, "s8", regions={"a": 0.1}, options=Steps(denoise="pooled"))
    command(*words)
    assert not table.exists() and "denoise" in page(table.with_name("index.html"))
    assert command(*words, *asked)[0] == 0 and table.exists()


def test_results_of_scans_that_were_since_swapped(command, tmp_path, data):
    part = data[8:14, 8:14, 2:3]
    scans = {f"sub-{i}": i * part + i for i in range(1, 7)}
    raw = save_dataset(tmp_path / "raw", scans)
    rows = [
        {"participant_id": x, "age": age} for x, age in zip(scans, AGES, strict=False)
    ]
    write_table(raw / "participants.tsv", rows)
    white = save(tmp_path / "white.nii", np.ones(part.shape[:3]))
    flags = (
        "--labels",
        white,
        "--white_matter",
        white,
        "--method",
        "nnls",
        "--n_jobs",
        1,
    )
    asked = "--model", "age", "--test", "age", "--no_report"
    assert command(raw, "out", "participant", *flags, *asked)[0] == 0

    save_dataset(raw, {"sub-1": scans["sub-2"], "sub-2": scans["sub-1"]})
    with pytest.raises(ValueError, match="sub-1, sub-2 were made from other scans"):
        load_study("out").model("age", "age")
    assert command("out", "group", *asked)[0] == 1
    assert not list(Path("out").glob("cohort_model_*/regions.tsv"))
