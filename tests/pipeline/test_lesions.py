"""Lesions and the user's own white matter, on the scan's grid."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import AFFINE, PLAIN, TIMES, page, read, save, save_dataset, table
from scipy.ndimage import binary_dilation

from dipy_spanreg import process
from dipy_spanreg.io import Scan
from dipy_spanreg.relaxometry import epg_kernel
from dipy_spanreg.sims.scanner import add_rician_noise

SHAPE = 32, 32, 1
X, Y, _ = np.indices(SHAPE)
ALL, LESION, FLUID = X >= 0, (abs(X - 9) < 4) & (abs(Y - 9) < 4), X > 27
NEAR = binary_dilation(LESION)


def echoes(lesion_mwf):
    mwf = np.where(LESION, lesion_mwf, 0.12)
    shares = np.stack([mwf, 1 - mwf - 0.3 * FLUID, 0.3 * FLUID], axis=-1)
    clean = 1000 * shares @ epg_kernel(TIMES, [18, 70, 1500], 165).T
    return add_rician_noise(clean, 3, np.random.default_rng(0))


def run(lesion_mwf=0.0, **keywords):
    return process(Scan(echoes(lesion_mwf), AFFINE, TIMES), ALL, **PLAIN | keywords)


def test_lesions_get_a_row_and_leave_the_others_with_a_margin():
    result = run(labels=ALL, lesions=LESION, white_matter=ALL)
    region, white, lesions = result.regions
    assert [x["index"] for x in result.regions] == [1, -1, -3]
    assert lesions["n_voxels"] == LESION.sum()
    assert lesions["mwf_mean"] == pytest.approx(result.fit.mwf[LESION].mean())
    assert region["n_voxels"] == (~NEAR).sum()
    assert np.array_equal(result.white_matter, ~NEAR & ~FLUID)
    for row in (region, white):
        assert row["wm_n_voxels"] == (~NEAR & ~FLUID).sum()
        assert row["wm_mwf_mean"] == pytest.approx(
            result.fit.mwf[~NEAR & ~FLUID].mean()
        )


@pytest.mark.slow
@pytest.mark.parametrize("denoiser", ["pooled", "nesma"])
def test_what_a_lesion_holds_does_not_reach_its_neighbours(denoiser):
    def difference(**keywords):
        a, b = (
            run(x, denoise=denoiser, noise="gaussian", **keywords) for x in (0.09, 0.15)
        )
        return np.abs(a.fit.mwf - b.fit.mwf)[~NEAR].max()

    assert difference(lesions=LESION) < 1e-6 < 1e-3 < difference()


@pytest.mark.slow
def test_lesions_outside_the_mask_are_told():
    scan = Scan(echoes(0), AFFINE, TIMES)
    outside = process(scan, X > 15, lesions=LESION, **PLAIN)
    assert "lesions_outside" in [x.code for x in outside.warnings]


def test_a_region_with_too_little_white_matter_has_no_value():
    labels = np.where((X == 20) & (Y < 3), 2, 1)
    _, small, _ = run(labels=labels, white_matter=np.where(Y < 2, 0.6, 1.0)).regions
    assert small["wm_n_voxels"] == 1
    assert np.isnan(small["wm_mwf_mean"])


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"lesions": ALL}, "marks 100%"),
        ({"lesions": LESION * (X + Y)}, "graded"),
        ({"lesions": 0.4 * LESION}, "reach only 0.4"),
        ({"white_matter": X}, "neither a mask"),
    ],
)
def test_another_image_in_their_place(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        run(**keywords)


@pytest.fixture
def cohort(command, tmp_path):
    """A control and a patient, of whom only the second has a file of lesions."""
    raw = save_dataset(tmp_path / "raw", {"sub-1": echoes(0.12), "sub-2": echoes(0)})
    (raw / "participants.tsv").write_text("participant_id\tgroup\nsub-1\tHC\nsub-2\tMS")
    save(tmp_path / "masks/2.nii", np.uint8(LESION))
    ones = save(tmp_path / "ones.nii", np.uint8(ALL))
    usual = ["--mask", ones, "--white_matter", ones, "--method", "nnls", "--n_coils", 1]
    usual += ["--slice_profile", "off", "--control_angle", 180, "--no_report"]
    return lambda *words: command(raw, "out", "participant", *usual, *words)


@pytest.mark.slow
@pytest.mark.parametrize("word", ["1", "sub-[01]", "group=HC"])
def test_controls_are_named(cohort, word):
    status, output = cohort(
        "--lesions", "masks/{subject}.nii", "--without_lesions", word
    )
    assert status == 0
    assert "comparable" not in output
    rows = [x for x in table("out/cohort_regions.tsv") if x["name"] == "lesions"]
    assert [x["n_voxels"] for x in rows] == ["0", "49"]
    meaning = json.loads(page("out/cohort_regions.json"))["wm_mwf_mean"]["Description"]
    assert "map that was given" in meaning


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("masks/{subject}.nii", "say so with --without_lesions"),
        ("maks/{subject}.nii --without_lesions 1", "2.nii does not exist"),
        ("masks/{subject}.nii --without_lesions 1 2", "2.nii exists"),
        ("masks/{subject}.nii --without_lesions gruop=HC", "has no gruop"),
    ],
)
def test_a_missing_file_never_means_no_lesions(cohort, words, cause):
    status, output = cohort("--lesions", *words.split())
    assert status == 1
    assert cause in output


@pytest.mark.slow
def test_one_file_of_lesions_for_two_people_is_told(cohort):
    assert "sub-1 and sub-2 took the same file" in cohort("--lesions", "masks/2.nii")[1]


@pytest.mark.slow
def test_lesions_that_are_added_need_a_new_fit_only_after_denoising(cohort):
    lesions = ["--lesions", "masks/{subject}.nii", "--without_lesions", 1]
    cohort()
    assert "2 more kept their maps" in cohort(*lesions)[1]
    Path("out").rename("plain")
    cohort("--denoise", "pooled")
    status, output = cohort("--denoise", "pooled", *lesions)
    assert status == 1
    assert "differ in the lesions" in output
    assert "comparable: lesions" in output


def test_a_tract_that_is_nearly_all_lesion_has_no_value():
    tract = LESION | (X == 20) & (Y < 5)
    row = run(labels=tract, lesions=LESION, white_matter=ALL).regions[0]
    assert row["wm_n_voxels"] == 5
    assert np.isnan(row["wm_mwf_mean"])


def test_numbered_lesions_given_as_labels_too_are_told():
    numbers = np.where(LESION, 3, 0) + 8 * ((X == 20) & (Y == 20))
    result = run(labels=numbers, lesions=numbers)
    assert "labels_are_lesions" in [x.code for x in result.warnings]
    assert [x["lesion"] for x in result.lesions] == [3, 8]


@pytest.mark.slow
def test_a_change_in_a_few_lesion_voxels_is_denoised_and_survives():
    before, after = (run(x, lesions=LESION, denoise="pooled") for x in (0.04, 0.08))
    gain = after.lesions[0]["mwf"] - before.lesions[0]["mwf"]
    assert gain == pytest.approx(0.04, rel=0.25)
    raw = run(0.08, lesions=LESION).fit.mwf[LESION].std()
    assert after.fit.mwf[LESION].std() < 0.7 * raw


def test_a_lesion_gets_back_what_a_denoiser_erased(monkeypatch):
    def erasing(data, mask, **_):
        return np.zeros_like(data) + data[mask & ~FLUID].mean(axis=0)

    monkeypatch.setattr("dipy_spanreg.denoise.nesma", erasing)
    (row,) = run(0.04, lesions=LESION, denoise="nesma", method="nnls").lesions
    assert row["mwf"] == pytest.approx(0.04, abs=0.015)


@pytest.mark.slow
def test_the_lesions_files_and_their_pictures(tmp_path):
    run(lesions=7 * LESION + 9 * (X + Y == 62), white_matter=ALL).save(tmp_path)
    rows = table(tmp_path / "lesions.tsv")
    assert list(rows[0]) == list(json.loads(page(tmp_path / "lesions.json")))
    assert float(rows[0]["rim_mwf"]) > 0.09 > 0.02 > float(rows[0]["mwf"])
    assert np.array_equal(read(tmp_path / "lesion_numbers.nii.gz") == 7, LESION)
    assert 'alt="Lesion 7"' in page(tmp_path / "report.html")
    assert "a margin of 2 mm" in page(tmp_path / "report.html")
