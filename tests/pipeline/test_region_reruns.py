"""What a rerun repeats, reuses or refuses when an image of the regions changes."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import read, record, save, table
from stand_ins import ALL, ECHOES, LESION, PLACE, X, Y, Z, finer, image

from dipy_spanreg.align import TemplateRegistration


@pytest.fixture
def rerun(command, steps):
    words = [save(Path("mese.nii"), ECHOES, PLACE), "--echo_spacing", 10, "--no_report"]
    words += ["--mask", save(Path("mask.nii"), np.uint8(ALL), PLACE), "--n_coils", 1]
    words += ["--slice_profile", "off", "--control_angle", 180, "--method", "nnls"]
    return lambda line: command(*words, *line.split(), "--out_dir", "out")


@pytest.mark.parametrize(
    ("changed", "brain", "repeated"),
    [
        ("atlas", ALL, set()),
        ("anat", ALL, {"structural", "segmentation"}),
        ("anat", Z < 2, {"structural", "segmentation", "template"}),
        ("template", ALL, {"template"}),
        ("lesions", ALL, {"segmentation", "template"}),
    ],
    ids=["atlas", "anat", "anat of a slab", "template", "lesions"],
)
def test_only_what_a_changed_image_affects_is_repeated(
    command, steps, changed, brain, repeated
):
    steps.brain = brain
    # Lesions on the structural image change with it, and shape its segmentation.
    drawn = finer if changed == "lesions" else image
    pairs = {
        "atlas": (image(ALL), image(X < 5)),
        "anat": (finer(X), finer(Y)),
        "template": (image(X), image(Y)),
        "lesions": (drawn(LESION), drawn(LESION[::-1])),
    }
    words = [save(Path("mese.nii"), ECHOES, PLACE), "--echo_spacing", 10, "--no_report"]
    words += ["--mask", save(Path("mask.nii"), np.uint8(ALL), PLACE), "--n_coils", 1]
    words += ["--slice_profile", "off", "--control_angle", 180, "--method", "nnls"]
    for name, (first, _) in pairs.items():
        first.to_filename(f"{name}.nii")
        words += [f"--{name}", f"{name}.nii"]
    command(*words, "--out_dir", "out")
    steps.done.clear()
    pairs[changed][1].to_filename(f"{changed}.nii")
    status, output = command(*words, "--out_dir", "out", "--force")
    assert status == 0
    assert "reusing the maps" in output
    assert set(steps.done) == repeated


def test_a_changed_file_of_white_matter_is_noticed(rerun):
    image(X < 5).to_filename("white.nii")
    rerun("--white_matter white.nii")
    image(X < 6).to_filename("white.nii")
    assert "another --white_matter" in rerun("--white_matter white.nii")[1]


def test_lesions_that_move_with_another_anat_need_a_new_denoising(rerun):
    finer(LESION).to_filename("lesions.nii")
    line = "--anat anat.nii --lesions lesions.nii --denoise nesma"
    finer(X).to_filename("anat.nii")
    rerun(line)
    finer(Y).to_filename("anat.nii")
    assert "differ in the lesions" in rerun(line)[1]


def test_atlases_that_exchange_their_names_are_noticed(rerun):
    line = "--atlas SLF_L.nii --atlas SLF_R.nii"
    for left, right in (X < 3, X > 3), (X > 3, X < 3):
        image(left).to_filename("SLF_L.nii")
        image(right).to_filename("SLF_R.nii")
        _, output = rerun(line)
    assert "another --atlas" in output
    assert "reusing the maps" in rerun(f"{line} --force")[1]
    assert np.array_equal(read("out/atlas-SLFL.nii.gz"), X > 3)


def test_lesions_that_are_no_longer_given_are_noticed(rerun):
    image(LESION).to_filename("lesions.nii")
    rerun("--labels mask.nii --lesions lesions.nii")
    assert "Skipping" in rerun("--labels mask.nii --lesions lesions.nii")[1]
    assert "another --lesions" in rerun("--labels mask.nii")[1]
    assert "reusing the maps" in rerun("--labels mask.nii --force")[1]
    assert [x["n_voxels"] for x in table("out/regions.tsv")] == [str(ALL.size)]
    assert not Path("out/lesions.tsv").exists()


def test_a_forced_fit_reuses_the_registrations_of_the_same_voxels(rerun, steps):
    finer(X).to_filename("anat.nii")
    rerun("--anat anat.nii --atlas mask.nii")
    steps.done.clear()
    assert "Fitted" in rerun("--anat anat.nii --atlas mask.nii --force")[1]
    assert steps.done == {}
    rerun("--anat anat.nii --atlas mask.nii --force --drop_late_echoes 2")
    assert set(steps.done) == {"structural", "segmentation", "template"}


def test_a_scan_that_has_no_white_matter_to_gain_is_skipped(rerun, monkeypatch):
    monkeypatch.setattr(TemplateRegistration, "white_matter", lambda _: None)
    rerun("--space MNI")
    assert "Skipping" in rerun("--space MNI")[1]


def test_an_earlier_method_lends_its_registrations_but_no_white_matter(rerun, steps):
    finer(X).to_filename("anat.nii")
    rerun("--anat anat.nii --space MNI")
    stored = record("out")
    stored["method"]["regions"] = 1
    Path("out/spanreg.json").write_text(json.dumps(stored))
    steps.done.clear()
    rerun("--anat anat.nii --space MNI --force")
    assert set(steps.done) == {"segmentation"}
