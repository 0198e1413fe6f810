import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_valid_bids, page, read, save, save_dataset

from dipy_spanreg import load_fit

SERIES = ("sub-01_ses-a_run-1", "sub-01_ses-a_run-2", "sub-01_ses-b", "sub-02_ses-a")
DERIVED = Path("raw/derivatives/spanreg")


@pytest.fixture
def dataset(tmp_path, data):
    scaled = {name: data * scale for scale, name in enumerate(SERIES, 1)}
    return save_dataset(tmp_path / "raw", scaled)


@pytest.mark.slow
def test_a_failed_scan_stops_no_other(command, tmp_path, data, phantom, fit):
    for scale, name in enumerate("abc", 1):
        save(tmp_path / name / "mese.nii", scale * data)
        save(tmp_path / name / "mask.nii", phantom.mask.astype(np.uint8))
    Path("b/mese.nii").write_bytes(Path("b/mese.nii").read_bytes()[:999])
    flags = ["*/mese.nii", "--mask", "{folder}/mask.nii", "--echo_spacing", 10]
    status, output = command(*flags, "--out_dir", "out")
    assert status == 1 and "2 fitted, 0 skipped, 1 failed" in output
    assert "b_mese: b/mese.nii is truncated" in output
    assert "is truncated" in Path("out/index.html").read_text("utf-8")
    np.testing.assert_allclose(read("out/c_mese/s0.nii.gz"), 3 * fit.S0, rtol=1e-5)
    save(tmp_path / "b" / "mese.nii", data)
    status, output = command(*flags, "--out_dir", "out")
    assert status == 0 and "1 fitted, 2 skipped, 0 failed" in output


@pytest.mark.slow
def test_scans_whose_names_collide(command, tmp_path, data):
    names = ["a_b/c.nii", "a/b_c.nii", "a/b_c.nii.gz"]
    paths = [save(tmp_path / name, data) for name in names]
    assert (
        command(*paths, "--echo_spacing", 10, "--no_report", "--out_dir", "out")[0] == 0
    )
    assert len(list(Path("out").glob("*/mwf.nii.gz"))) == 3


@pytest.mark.slow
def test_bids_in_derivatives_out(command, dataset, fit):
    assert command(dataset, "--no_report")[0] == 0
    for scale, name in enumerate(SERIES, 1):
        start = DERIVED.joinpath(*name.split("_")[:2], "anat", name)
        np.testing.assert_allclose(
            read(f"{start}_S0map.nii.gz"), scale * fit.S0, rtol=1e-5
        )
    np.testing.assert_allclose(read(f"{start}_MWFmap.nii.gz"), 100 * fit.mwf, atol=1e-3)
    seconds = read(f"{start}_desc-ie_T2map.nii.gz")
    np.testing.assert_allclose(seconds, fit.ie_t2 / 1000, rtol=1e-4)
    sidecar = json.loads(Path(f"{start}_MWFmap.json").read_text())
    assert sidecar["Units"] == "percent" and len(sidecar["Sources"]) == 32
    np.testing.assert_allclose(load_fit(start.parent).mwf, fit.mwf, atol=1e-5)


@pytest.mark.slow
def test_participants_and_mask_templates(command, dataset, tmp_path, phantom):
    mask = phantom.mask & (phantom.labels == 1)
    save(tmp_path / "masks" / "02_a.nii", mask.astype(np.uint8))
    flags = ["--mask", "masks/{subject}_{session}.nii", "--participant_label"]
    assert command(dataset, *flags, "sub-02", "--no_report")[0] == 0
    (only,) = DERIVED.glob("**/*_S0map.nii.gz")
    assert np.array_equal(read(only) > 0, mask)
    status, output = command(dataset, *flags, "03")
    assert status == 1 and "no MESE series for sub-03" in output
    status, output = command(dataset, "--out_dir", dataset)
    assert status == 1 and "another dataset" in output


@pytest.mark.slow
def test_the_official_validator_passes_the_derivatives(command, dataset):
    flags = ["--interval", 0.9, "--save_predicted", "--participant_label", "02"]
    assert command(dataset, *flags, "--out_dir", "derived")[0] == 0
    report = assert_valid_bids("derived")
    assert report["summary"]["totalFiles"] >= 15
    ignored = Path("derived/.bidsignore").read_text()
    assert not any(suffix in ignored for suffix in ("MWFmap", "T2map", "S0map", "mask"))


@pytest.mark.slow
def test_the_bids_app_form(command, dataset, tmp_path, phantom):
    labels = ["--labels", save(tmp_path / "labels.nii", phantom.labels)]
    status, output = command(dataset, "out", "group")
    assert status == 1 and "participant level first" in output
    for label in ("01", "02"):
        flags = ["--participant-label", label, "--no_report", *labels]
        assert command(dataset, "out", "participant", *flags)[0] == 0
    Path("out/cohort_regions.tsv").unlink()
    status, output = command(dataset, "out", "group")
    assert status == 0 and "Fitted" not in output
    assert "4 finished, 0 failed" in page("out/index.html")
    rows = list(
        csv.DictReader(page("out/cohort_regions.tsv").splitlines(), delimiter="\t")
    )
    assert [(row["scan"], row["index"]) for row in rows] == [
        (name, str(i)) for name in SERIES for i in np.unique(phantom.labels)[1:]
    ]
    assert 0.08 < float(rows[0]["pooled_mwf"]) < 0.16


@pytest.mark.slow
def test_a_dataset_on_another_drive(command, dataset, monkeypatch):
    def relpath(*_):
        raise ValueError("path is on mount 'D:', start on mount 'C:'")

    with monkeypatch.context() as patch:
        patch.setattr("os.path.relpath", relpath)
        assert command(dataset, "--participant_label", "02", "--no_report")[0] == 0
    links = json.loads(page(DERIVED / "dataset_description.json"))["DatasetLinks"]
    assert links == {"raw": dataset.resolve().as_uri()}


@pytest.fixture
def small(tmp_path, data):
    """Three scans of one slice, of which two share a name."""
    names = ["s1/one.nii", "s2/two.nii", "s3/one.nii"]
    for i, name in enumerate(names):
        save(tmp_path / name, data[:, :, 2:3] + i)
    return [*names, "--echo_spacing", 10, "--out_dir", "out"]


@pytest.mark.slow
def test_a_further_scan_moves_no_folder_and_each_counts_once(command, small):
    command(*small[:2], *small[3:], "--no_report")
    command(*small[1:], "--no_report")
    assert "0 fitted, 3 skipped" in command(*small, "--no_report")[1]
    folders = sorted(path.parent.name for path in Path("out").glob("*/spanreg.json"))
    assert folders == ["one", "s3_one", "two"]
    Path("s2/two.nii").write_text("broken")
    assert command(*small)[0] == 1 and "3 finished, 0 failed" in page("out/index.html")


@pytest.mark.slow
@pytest.mark.parametrize("flags", ["--method nnls", "--gibbs"])
def test_the_index_shows_mixed_settings(command, small, flags):
    command(*small[:2], *small[3:])
    assert "may not be comparable" not in page("out/index.html")
    command(*small[1:], *flags.split(), "--force")
    named = re.search("may not be comparable: (.*?)[.]", page("out/index.html"))[1]
    assert flags.split()[0][2:] in named.split(", ")


@pytest.mark.slow
def test_an_index_of_the_users_is_kept(command, small):
    Path("out").mkdir()
    Path("out/index.html").write_text("mine")
    status, output = command(*small[1:], "--force")
    assert status == 0 and "index.html was not written" in output
    assert page("out/index.html") == "mine"


@pytest.mark.slow
def test_what_bids_files_say_and_keep(command, dataset, tmp_path, phantom):
    DERIVED.mkdir(parents=True)
    (DERIVED / ".bidsignore").write_text("mine.txt\n")
    mask = save(tmp_path / "mask.nii", phantom.mask.astype(np.uint8))
    command(dataset, "--participant_label", "02", "--mask", mask, "--no_report")
    assert page(DERIVED / ".bidsignore").startswith("mine.txt\n*_")
    (sidecar,) = DERIVED.glob("**/*_MWFmap.json")
    assert json.loads(page(sidecar))["SkullStripped"] is True
