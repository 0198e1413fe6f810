"""No name, ID or path of a patient is in any written file, or in any file's name."""

import gzip
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from dicom_files import save_classic
from helpers import PLAIN, TIMES, page, read, save

from dipy_spanreg import load_scan, process

PLACE = np.diag([-2.0, -2, 3, 1])
PEOPLE = {"Quillfeather": 1, "Vandermolen": 2, "Abernathy": 3}
FAST = ["--method", "nnls", "--out_dir", "out", "--log_file", "out/log.txt"]


@pytest.fixture
def one(data):
    return data[:, :, 2:3, :12]


def assert_no_patient(folder="out", more=()):
    words = [*PEOPLE, *(name[::-1] for name in PEOPLE), *more]
    for path in Path(folder).rglob("*"):
        content = path.read_bytes() if path.is_file() else b""
        content = gzip.decompress(content) if path.suffix == ".gz" else content
        text = (str(path.relative_to(folder)).encode() + content).lower()
        assert not [word for word in words if word.lower().encode() in text], path


def scale_in(folder, one):
    """The factor on the data whose maps a folder holds."""
    peak = (read(folder / "snr.nii.gz") * read(folder / "sigma.nii.gz")).max()
    return round(peak / one.max())


def whose(output):
    found = re.findall(r"(\S+) is from .*\((\w+)\^", output)
    return {name: Path("out", folder) for folder, name in found}


@pytest.mark.slow
def test_folders_named_after_patients(command, tmp_path, one):
    for name, scale in PEOPLE.items():
        folder = save_classic(
            tmp_path / f"ward 7/{name}", scale * one, TIMES, patient=name
        )
        if scale < 3:  # The third mask is missing, and the error holds its path.
            save(folder / "m.nii.gz", np.ones(one.shape[:3]), PLACE)
    maps = ["--mask", "{folder}/m.nii.gz", "--labels", "{folder}/m.nii.gz"]
    status, output = command("ward 7/*", *maps, *FAST, "--log_level", "DEBUG")
    assert status == 1 and "Abernathy/m.nii.gz does not exist" in output
    assert "does not exist" in Path("out/log.txt").read_text("utf-8")
    assert "does not exist" in Path("out/index.html").read_text("utf-8")
    assert_no_patient(more=["ward 7"])
    for name in ("Quillfeather", "Vandermolen"):
        assert scale_in(whose(output)[name], one) == PEOPLE[name]


@pytest.mark.slow
def test_one_patient_whose_mask_and_results_carry_the_name(command, tmp_path, one):
    save_classic(tmp_path / "MR-4471", one, TIMES, patient="Abernathy")
    mask = save(tmp_path / "masks/Abernathy.nii", np.ones(one.shape[:3]), PLACE)
    flags = [
        "--mask",
        mask,
        "--out_dir",
        "MR-4471/out",
        "--log_file",
        "MR-4471/out/log",
    ]
    assert command("MR-4471", *flags)[0] == command("MR-4471", *flags)[0] == 0
    process(load_scan("MR-4471"), method="nnls", **PLAIN).save("MR-4471/out/b")
    assert_no_patient("MR-4471/out", ["MR-4471"])


@pytest.mark.slow
def test_studies_that_join_one_folder_keep_their_own_results(command, tmp_path, one):
    earlier = {}
    for count, (name, scale) in enumerate(PEOPLE.items(), 1):
        save_classic(tmp_path / "pacs", scale * one, TIMES, patient=name)
        status, output = command("pacs", *FAST, "--no_report")
        assert status == 0 and "--force" not in output
        assert len(list(Path("out").rglob("mwf.nii.gz"))) == count
        for path in Path("out").rglob("mwf.nii.gz"):
            earlier.setdefault(path.parent, scale)
    assert command("pacs", *FAST, "--force")[0] == 0
    assert {folder: scale_in(folder, one) for folder in earlier} == earlier
    assert_no_patient(more=["pacs"])


@pytest.mark.parametrize(
    "words",
    [
        "in/Abernathy in/Vandermolen",
        "in/Vandermolen",
        "in/Quillfeather",
        "in/Abernathy in/Quillfeather",
        "in/Abernathy --settings old/Vandermolen/spanreg.jsn",
        "in/Abernathy --echo_times Vandermolen.txt",
        "in/Vandermolen*",
    ],
)
def test_mistakes_leak_no_name(command, tmp_path, one, words):
    """The second patient's folder is missing, and the third one's is empty."""
    save_classic(tmp_path / "in/Abernathy", one, TIMES, patient="Abernathy")
    Path("in/Quillfeather").mkdir()
    command(*words.split(), *FAST)
    assert "<" in Path("out/log.txt").read_text("utf-8")
    assert_no_patient()


@pytest.mark.parametrize("folder", ["scan", "low"])
def test_a_name_that_is_a_word_of_ours_is_not_given_away(
    command, tmp_path, one, folder
):
    noisy = np.abs(one + np.random.default_rng(0).normal(0, 400, one.shape)).round()
    save_classic(tmp_path / folder, noisy, TIMES, patient="Low")
    assert command(folder, *FAST, "--keep_volumes", "--no_report")[0] == 0
    for name in ("log.txt", "spanreg.json"):
        assert "The SNR is low" in page(f"out/{name}")


def test_a_name_in_text_from_elsewhere_is_hidden(command, tmp_path, one, monkeypatch):
    def fail(*_):
        warnings.warn_explicit("odd tag in VANDERMOLEN", UserWarning, "library.py", 1)
        raise KeyError("no entry for Abernathy")

    for name in ("Abernathy", "Vandermolen"):
        save_classic(tmp_path / "pacs", PEOPLE[name] * one, TIMES, patient=name)
    monkeypatch.setattr("dipy_spanreg.pipeline.steps.fit_scan", fail)
    Path("out").mkdir()
    Path("out/index.html").write_text("Myelin water cohort")
    assert "no entry for Abernathy" in command("pacs", *FAST, "--log_level", "DEBUG")[1]
    assert "odd tag in <patient>" in page("out/log.txt")
    assert "no entry for &lt;patient&gt;" in page("out/index.html")
    assert_no_patient()


def test_a_dicom_folder_gives_no_participant(command, tmp_path, one):
    folder = save_classic(tmp_path / "sub-Abernathy/ses-Vandermolen", one, TIMES)
    mask = save(folder / "m.nii.gz", np.ones(one.shape[:3]), PLACE)
    assert command(folder, *FAST, "--no_report")[0] == 0
    process(load_scan(folder), mask, method="nnls").save("out/python", report=False)
    assert_no_patient()
