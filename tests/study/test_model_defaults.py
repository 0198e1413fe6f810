"""What a model does unless it is told otherwise, and when its saved page goes stale."""

import shutil

import numpy as np
import pytest
from helpers import page
from scipy import stats
from stored_scans import store_scan, white_matter_maps, write_table

from dipy_spanreg import load_study
from dipy_spanreg.store.sources import RegionSources

X = np.indices((8, 4, 4))[0]
GROUPS = "cccccppp"
VALUES = np.array([0.12, 0.121, 0.119, 0.122, 0.118, 0.085, 0.1, 0.125])


def write_groups(out, groups=GROUPS):
    rows = [{"scan": f"s{i}", "group": x} for i, x in enumerate(groups)]
    write_table(out / "participants.tsv", rows)


def store_person(out, i, value):
    maps = white_matter_maps(np.full(X.shape, value), 1.0)
    store_scan(out, f"s{i}", maps, {"tract": value})


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    out = tmp_path_factory.mktemp("study")
    for i, value in enumerate(VALUES):
        store_person(out, i, value)
    write_groups(out)
    return out


@pytest.mark.parametrize("keywords", [{}, {"equal_variance": True}], ids=str)
def test_variances_are_unequal_by_default(stored, keywords):
    study = load_study(stored)
    t = stats.ttest_ind(VALUES[5:], VALUES[:5], equal_var=bool(keywords)).statistic
    for found in (
        study.model("group", ("group", "p", "c"), **keywords),
        study.compare("group=c", **keywords),
    ):
        row = found.regions.iloc[0]
        assert row["t"] == pytest.approx(t, rel=1e-4)
        assert (row["df"] == 6) == bool(keywords)
        in_voxels = found.effect.get_fdata() / found.se.get_fdata()
        assert in_voxels == pytest.approx(t, rel=1e-4)


@pytest.mark.parametrize("change", ["a group", "a scan's results"])
def test_a_saved_page_goes_stale_with_a_correction(stored, tmp_path, command, change):
    out = shutil.copytree(stored, tmp_path / "out")
    found = load_study(out).model("group", "group", measure="wm_mwf_mean")
    saved = found.save(out / "mine")
    assert command("out", "group", "--no_report")[0] == 0
    current = page(saved)
    if change == "a group":
        write_groups(out, "ccccpppp")
    else:
        shutil.rmtree(out / "s7")
        store_person(out, 7, 0.09)
    assert command("out", "group", "--no_report")[0] == 0
    assert "out of date" in page(saved) and "out of date" not in current


def test_a_loss_and_a_gain_that_touch_are_two_clusters(tmp_path):
    for i, group in enumerate(GROUPS):
        effect = np.where(X < 5, -0.02, 0.01) * (group == "p")
        maps = white_matter_maps(0.12 + 1e-4 * (i % 3) + effect, 1.0)
        store_scan(tmp_path, f"s{i}", maps)
    write_groups(tmp_path)
    clusters = load_study(tmp_path).compare("group=c", fwhm=None).clusters
    assert clusters["n_voxels"].tolist() == [80, 48]
    assert clusters["peak_effect"].tolist() == pytest.approx([-0.02, 0.01], abs=2e-4)


def test_both_visits_of_a_change_are_smoothed_alike(tmp_path):
    for i in range(4):
        for visit in (1, 2):
            mwf = 0.1 + 0.04 * (X % 2) + (visit - 1) * (0.01 + 1e-4 * (i - 1.5))
            store_scan(tmp_path, f"sub-{i}_ses-{visit}", white_matter_maps(mwf, 1.0))
    found = load_study(tmp_path).model("1", change=(1, 2), fwhm=6)
    assert found.effect.get_fdata() == pytest.approx(0.01, abs=1e-5)


def test_a_mask_of_white_matter_that_was_edited_between_groups_is_refused(tmp_path):
    for i, group in enumerate(GROUPS):
        store_scan(
            tmp_path,
            f"s{i}",
            regions={"tract": VALUES[i]},
            regions_from=RegionSources(white_matter=group),
            given_maps={"white_matter": "white.nii"},
        )
    write_groups(tmp_path)
    with pytest.raises(ValueError) as caught:
        load_study(tmp_path).compare("group=c")
    assert caught.value.codes == ("not_comparable",)


def test_a_later_visit_does_not_stand_in_for_one_that_is_not_given(tmp_path):
    names = [f"sub-{i}_ses-{year}0{i + 1}15" for i in range(5) for year in (2020, 2021)]
    for i, name in enumerate(names):
        store_scan(tmp_path, name, regions={"tract": 0.1 + 0.001 * (i % 3)})
    rows = [{"participant_id": f"sub-{i}", "age": 40 + 5 * i} for i in range(5)]
    write_table(tmp_path / "participants.tsv", rows)
    with pytest.warns(UserWarning):
        found = load_study(tmp_path).model("age", "age", scans=names[1:])
    assert found.people["scan"].tolist() == names[2::2]
    assert [x.code for x in found.warnings] == ["no_baseline"]
