"""Opening a study, its covariates, and the scans that are taken out of it."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import contents, page, read, record, save, save_dataset, table
from stored_scans import store_scan, white_matter_maps, write_table

from dipy_spanreg import load_study
from dipy_spanreg.study.files import RunFacts, write_cohort_files

FORMATS = Path(__file__).parents[1] / "store"
BIDS = FORMATS / "format_4_cohort"
TABLE = "out/cohort_regions.tsv"


def test_a_map_is_nan_where_it_is_not_defined_and_a_mask_is_not():
    study, start = load_study(BIDS / "out"), BIDS / "out/sub-1/anat/sub-1_"
    fitted = read(f"{start}S0map.nii.gz") > 0
    assert np.array_equal(np.isfinite(study.image("sub-1", "mwf").dataobj), fitted)
    has_myelin = read(f"{start}desc-myelin_T2map.nii.gz") > 0
    assert np.array_equal(study.image("sub-1", "myelin_t2").get_fdata() > 0, has_myelin)
    assert not (study.image("sub-1", "myelin_t2").get_fdata() == 0).any()
    white = study.image("sub-1", "white_matter").get_fdata()
    assert np.array_equal(np.isfinite(study.image("sub-1", "wm_mwf").dataobj), white)
    labels = study.image("sub-1", "atlas-atlas").get_fdata()
    assert np.array_equal(labels, read(f"{start}desc-regions_dseg.nii.gz"))
    with pytest.raises(ValueError, match="no map 'mwf' in MNI space.*--space MNI"):
        study.image("sub-1", "mwf", "MNI")
    with pytest.raises(ValueError, match="no scan 'sub-2'"):
        study.image("sub-2", "mwf")


def test_names_that_look_like_numbers_or_gaps_stay_names(tmp_path):
    store_scan(tmp_path, "007", regions={"NA": 0.1, "1": 0.2, "-x": np.nan})
    study = load_study(tmp_path)
    assert study.regions["name"].tolist() == ["NA", "1", "-x"]
    assert study.regions.merge(study.scans)["scan"].tolist() == ["007"] * 3


@pytest.mark.parametrize("key", ["space-MNI_mwf", "space-MNI_fit_mask"])
def test_an_edited_map_stays_out_of_the_mean(tmp_path, key):
    for name, mwf in {"a": 0.1, "b": 0.2}.items():
        maps = {"space-MNI_mwf": mwf, "space-MNI_fit_mask": 1}
        store_scan(tmp_path, name, {k: np.full((2, 2, 2), x) for k, x in maps.items()})
    save(tmp_path / f"b/{key}.nii.gz", np.full((2, 2, 2), 0.5))
    write_cohort_files(tmp_path, RunFacts(with_index=False))
    assert read(tmp_path / "cohort_space-MNI_mwf_mean.nii.gz") == pytest.approx(0.1)
    with pytest.warns(UserWarning, match="b was left out"):
        assert "was edited" in load_study(tmp_path).excluded["reason"][0]


@pytest.mark.parametrize(
    "name", ["space-MNI_wm_mwf.nii.gz", "space-MNI_wm_weight.nii.gz", "lesions.tsv"]
)
def test_edited_white_matter_or_lesions_leave_the_study(tmp_path, name):
    maps = white_matter_maps(np.full((2, 2, 2), 0.1), 1)
    store_scan(tmp_path, "a", maps, tables={"lesion_table": [{"lesion": 1}]})
    (tmp_path / "a" / name).write_text("edited")
    with pytest.warns(UserWarning, match=f"{name} was edited"):
        assert load_study(tmp_path).scans.empty


def test_a_map_in_the_template_is_nan_where_the_scan_does_not_reach(tmp_path):
    covered = np.indices((2, 2, 2))[0]
    store_scan(tmp_path, "a", {"space-MNI_mwf": covered, "space-MNI_fit_mask": covered})
    image = load_study(tmp_path).image("a", "mwf", "MNI")
    assert np.array_equal(np.isfinite(image.dataobj), covered)


def test_dates_come_from_scans_tsv_and_the_own_table_replaces_the_datasets(
    tmp_path, caplog
):
    raw, out = tmp_path / "raw", tmp_path / "out"
    for name in ("sub-1_ses-a", "sub-2_ses-a"):
        store_scan(out, name)
    (raw / "sub-1/ses-a").mkdir(parents=True)
    dated = {"filename": "anat/x.nii", "acq_time": "2024-01-31"}
    write_table(raw / "sub-1/ses-a/sub-1_ses-a_scans.tsv", [dated])
    write_table(raw / "participants.tsv", [{"participant_id": "sub-1", "age": 30}])
    write_table(out / "participants.tsv", [{"participant_id": "sub-1", "age": 31}])
    write_cohort_files(out, RunFacts(raw, with_index=False))
    assert "has no row for sub-2_ses-a" in caplog.text
    row = load_study(out).scans.loc[0]
    assert (row["age"], row["acq_time"]) == (31, "2024-01-31")


def test_a_visit_stands_for_each_of_its_runs(tmp_path):
    for visit in ("ses-a", "ses-b"):
        store_scan(tmp_path, f"sub-1_{visit}_run-1", session_id=visit)
    rows = [{"participant_id": "sub-1", "session_id": x, "site": x} for x in "ab"]
    write_table(tmp_path / "participants.tsv", rows)
    write_table(tmp_path / "excluded.tsv", [{"scan": "sub-1_ses-a", "reason": "moved"}])
    assert load_study(tmp_path).scans["site"].tolist() == ["b"]


@pytest.fixture
def run(command, tmp_path, data):
    ones = save(tmp_path / "ones.nii", np.ones((4, 4, 1)))
    flags = ["--labels", ones, "--mask", ones, "--method", "nnls", "--no_report"]
    names = "sub-1_ses-a", "sub-1_ses-b", "sub-10_ses-a"
    series = {x: (i + 1) * data[5:9, 5:9, 2:3] for i, x in enumerate(names)}
    save_dataset(tmp_path / "raw", series)
    for name in "abc":
        save(tmp_path / f"{name}.nii", ord(name) * data[5:9, 5:9, 2:3])
    return lambda line: command(*line.split(), *flags)


def exclude(*names):
    Path("out").mkdir(exist_ok=True)
    rows = ["scan\treason", *(f"{name}\tmoved <a lot>" for name in names)]
    Path("out/excluded.tsv").write_text("\n".join(rows))


@pytest.mark.slow
def test_an_excluded_person_leaves_every_file_and_keeps_the_results(run, command):
    run("raw out participant")
    before = contents("out/sub-1")
    exclude("sub-1")
    status, output = run("raw out participant --force")
    assert status == 0
    assert "1 fitted, 0 skipped, 0 failed. 2 excluded" in output
    assert contents("out/sub-1") == before
    assert [x["scan"] for x in table(TABLE)] == ["sub-10_ses-a"]
    command("raw", "out", "group")
    assert "sub-1_ses-b</th><td>moved &lt;a lot&gt;" in page("out/index.html")
    assert "1 finished, 0 failed, 2 excluded" in page("out/index.html")
    with pytest.raises(ValueError, match="left out of the study: moved"):
        load_study("out").image("sub-1_ses-a", "mwf")
    exclude()
    assert len(load_study("out").scans) == 3


@pytest.mark.slow
def test_a_scan_that_was_never_fitted_stays_excluded_without_the_dataset(run):
    Path("raw/participants.tsv").write_text(
        "participant_id\tsession_id\tslope\tsite\nsub-1\tses-a\t-1.5E-03\tA\n"
        "sub-1\tses-b\t7\tA\nsub-10\tses-a\t+2\tn/a\n"
    )
    exclude("sub-1_ses-b")
    assert run("raw out participant --participant_label 10")[0] == 0
    assert run("raw out participant")[0] == 0
    assert not Path("out/sub-1/ses-b").exists()
    assert [x["slope"] for x in table(TABLE)] == ["+2", "-1.5E-03"]
    assert '"n_scans": 2' in page("out/acquisitions.json")
    shutil.rmtree("raw")
    study = load_study(Path("out").rename("moved"))
    assert study.excluded.to_numpy().tolist() == [["sub-1_ses-b", "moved <a lot>"]]
    assert study.scans["slope"].tolist() == [2, -0.0015]
    assert study.scans["site"].isna().tolist() == [True, False]


def test_a_name_that_matches_no_scan_stops_the_run_before_any_fit(run):
    exclude("sub-2")
    status, output = run("raw out participant")
    assert status == 1
    assert "names 'sub-2', which is not a scan" in output
    assert not list(Path("out").glob("sub-*"))


def test_a_misspelt_covariate_stops_the_run_before_any_fit(run):
    Path("raw/participants.tsv").write_text(
        "participant_id\tgroup\nsub-1\ta\nsub-10\tb"
    )
    status, output = run("raw out participant --controls group=a --covariates age")
    assert status == 1
    assert "no column 'age'" in output
    assert not Path("out").exists()


@pytest.mark.slow
def test_a_scan_that_has_left_the_dataset_is_told(run, command):
    run("raw out participant")
    run("raw out participant --participant_label 1")
    assert "scan_file_gone" not in command.codes
    shutil.rmtree("raw/sub-10")
    assert "sub-10_ses-a" in command("raw", "out", "group")[1]
    assert "scan_file_gone" in command.codes
    assert "sub-10_ses-a are gone" in page("out/index.html")


@pytest.mark.slow
def test_edited_covariates_are_read_also_after_the_dataset_has_moved(run):
    run("raw out participant")
    Path("raw").rename("moved")
    run("moved out participant")
    Path("moved/participants.tsv").write_text("participant_id\tage\n1\t30\n10\t40")
    assert load_study("out").scans["age"].tolist() == [40, 30, 30]


@pytest.mark.slow
def test_a_cohort_that_is_not_bids_has_covariates_and_exclusions(run, command):
    exclude("c")
    Path("out/participants.tsv").write_text(
        "scan,participant_id,group\na,sub-1,HC\nb,sub-2,MS\n"
    )
    line = "a.nii b.nii c.nii --echo_spacing 10 --out_dir out --controls group=HC"
    status, output = run(line)
    assert status == 0
    assert "too_few_people" in command.codes
    assert "no_white_matter" in command.codes
    found = [(x["scan"], x["participant_id"], x["group"]) for x in table(TABLE)]
    assert found == [("a", "sub-1", "HC"), ("b", "sub-2", "MS")]
    assert table("out/cohort_comparison/regions.tsv")[0]["effect"] == "n/a"
    assert run("a.nii --echo_spacing 10 --out_dir out")[0] == 0
    assert record("out/a")["name"] == "a"
