"""Which image --anat auto takes. Only headers and sidecars are read."""

import logging

import nibabel as nib
import numpy as np
import pytest
from helpers import TIMES, save
from nibabel.affines import from_matvec

from dipy_spanreg import load_scan
from dipy_spanreg.io.find.structural import find_structural
from dipy_spanreg.pipeline.anat_choice import choose_structural
from dipy_spanreg.pipeline.recipe import Maps

HEAD = np.ones((40, 40, 40), np.uint8)


def placed(shift=0.0, size=5.0):
    return from_matvec(size * np.eye(3), np.add([-100, -100, -100], shift))


@pytest.fixture
def add(tmp_path):
    def write(name, values=HEAD, affine=None, session="b", **sidecar):
        path = tmp_path / f"sub-1/ses-{session}/anat/sub-1_ses-{session}_{name}.nii"
        return save(path, values, placed() if affine is None else affine, **sidecar)

    return write


@pytest.fixture
def choose(tmp_path, data):
    path = save(tmp_path / "sub-1/ses-b/anat/sub-1_ses-b_MESE.nii", data)
    scan = load_scan(path, echo_times=TIMES)

    def chosen(**maps):
        path, warnings = choose_structural(scan, Maps(**maps))
        return path, [x.code for x in warnings]

    return chosen


@pytest.mark.parametrize(
    ("first", "reason"),
    [
        ({"values": HEAD[..., 15:25], "affine": placed([0, 0, 75])}, "whole head"),
        ({"affine": placed([0, 0, -95])}, "covers less"),
        ({"values": HEAD[:30, :30, :30], "affine": placed(size=6.8)}, "larger"),
        ({"SeriesDescription": "AAHead_Scout"}, "localizer"),
        ({"ContrastBolusIngredient": "GADOLINIUM"}, "contrast agent"),
    ],
)
def test_a_worse_image_is_passed_over(add, choose, caplog, first, reason):
    add("acq-a_T1w", **first)
    right = add("acq-b_T1w", ContrastBolusIngredient="NONE")
    with caplog.at_level(logging.INFO, "dipy_spanreg"):
        assert choose() == (right, [])
    assert reason in next(x for x in caplog.messages if "acq-a" in x)


def test_an_mp2rage_comes_before_another_session_and_after_a_t1w(add, choose):
    add("T1w", session="a")
    uniform = add("UNIT1")
    assert choose() == (uniform, [])
    plain = add("run-1_T1w")
    assert choose() == (plain, [])


def test_the_nearer_of_two_sessions_comes_before_finer_voxels(add, choose):
    nearer = add("T1w", HEAD[:30, :30, :30], placed(size=6.8), session="c")
    add("T1w", session="d")
    assert choose() == (nearer, ["anat_of_other_session"])


def test_a_whole_head_of_another_session_comes_before_a_slab(add, choose):
    add("T1w", HEAD[..., :5])
    whole = add("T1w", session="a")
    assert choose() == (whole, ["anat_of_other_session"])


@pytest.mark.parametrize("keyword", ["lesions", "white_matter", "labels", "mask"])
def test_the_masks_grid_decides(add, choose, tmp_path, keyword):
    first, second = add("run-1_T1w"), add("run-2_T1w", affine=placed(2))
    assert choose() == (first, [])
    mask = nib.Nifti1Image(HEAD, placed(2))
    mask.to_filename(tmp_path / "mask.nii")
    assert choose(**{keyword: tmp_path / "mask.nii"}) == (second, [])
    assert choose(**{keyword: mask.slicer[3:9, 4:9, 5:9]}) == (second, [])


def test_a_mask_that_fits_two_runs_is_doubted(add, choose):
    first, _ = add("run-1_T1w"), add("run-2_T1w")
    assert choose(lesions=nib.load(first)) == (first, ["ambiguous_anat"])


def test_a_mask_on_an_image_with_a_contrast_agent_is_refused(add, choose):
    add("T1w")
    enhanced = add("ce-gad_T1w", affine=placed(2))
    with pytest.raises(ValueError, match="ce-gad.*contrast agent.*--anat"):
        choose(lesions=enhanced)


def test_a_damaged_image_of_another_session_does_no_harm(add, choose):
    add("T1w", session="a").write_bytes(b"")
    own = add("T1w")
    assert choose() == (own, [])


def nearest_session(root, own, others):
    for session in [own, *others]:
        (folder := root / f"sub-1/ses-{session}/anat").mkdir(parents=True)
        if session != own:
            (folder / f"sub-1_ses-{session}_T1w.nii").touch()
    echo = root / f"sub-1/ses-{own}/anat/sub-1_ses-{own}_echo-1_MESE.nii"
    return find_structural(echo)[0].path.parents[1].name.removeprefix("ses-")


@pytest.mark.parametrize(
    ("own", "nearest", "other"),
    [
        ("2", "1", "9"),
        ("9", "10", "2"),
        ("b", "c", "a"),
        ("20240103", "20231228", "20240903"),
        ("01032024", "12282023", "09032024"),
        ("240103", "231228", "240903"),
        ("03Jan2024", "28Dec2023", "03Sep2024"),
        ("month1", "week2", "month3"),
        ("week1", "baseline", "year1"),
    ],
)
def test_sessions_are_near_by_their_names(tmp_path, own, nearest, other):
    assert nearest_session(tmp_path, own, [nearest, other]) == nearest


def test_sessions_are_near_by_their_dates(tmp_path):
    (tmp_path / "sub-1").mkdir()
    rows = "session_id\tacq_time\n1\t2023-12-28\n2\t2024-01-03\n3\t2024-09-03"
    (tmp_path / "sub-1/sub-1_sessions.tsv").write_text(rows)
    assert nearest_session(tmp_path, "02", ["01", "03"]) == "01"


@pytest.mark.parametrize(
    ("name", "sidecar", "has_agent"),
    [
        ("T1w", {"ContrastBolusAgent": "Gadovist 1.0"}, True),
        ("T1w", {"ContrastBolusAgent": "Dotarem, no reaction"}, True),
        ("T1w", {"ContrastBolusIngredient": "NONE", "ContrastBolusAgent": "Gd"}, True),
        ("ce-gad_T1w", {"ContrastBolusIngredient": "NONE"}, True),
        ("ce-NONE_T1w", {}, False),
        ("ce-nocontrast_T1w", {}, False),
        ("T1w", {"ContrastBolusAgent": "No contrast"}, False),
        ("T1w", {"ContrastBolusAgent": ["N/A", 0.0, ""]}, False),
    ],
)
def test_an_agent_is_known_by_its_whole_value(add, name, sidecar, has_agent):
    path = add(name, **sidecar)
    assert find_structural(path)[0].has_agent == has_agent
