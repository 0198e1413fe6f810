"""A study of stored maps with known effects, modelled from Python and the command."""

import json
import re
import shutil
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from helpers import assert_valid_bids, contents, page, read, table
from matplotlib.figure import Figure
from scipy import stats
from stored_scans import store_scan, white_matter_maps, write_table

from dipy_spanreg import load_study
from dipy_spanreg.store.bids import describe_derivative
from dipy_spanreg.store.registrations import Registrations
from dipy_spanreg.store.saved import SavedScan
from dipy_spanreg.store.steps import Steps

X = np.indices((12, 4, 4))[0]
VISITS = "ses-1", "ses-2"
PEOPLE = pd.DataFrame(
    {
        "participant_id": [f"sub-{i:02}" for i in range(12)],
        "group": np.repeat(["HC", "MCI", "AD"], 4),
        "age": [51, 60, 68, 77, 55, 62, 70, 79, 53, 66, 72, 75],
        "arm": ["placebo", "treated"] * 6,
    }
)
AD = "group + age", ("group", "AD", "HC")


def store_visit(out, i, visit, **fields):
    """AD has lost 0.02 at X < 4, and gained 0.01 at X > 8. Treatment adds 0.01."""
    name, group, age, arm = PEOPLE.iloc[i]
    rng, is_ad = np.random.default_rng([i, visit]), group == "AD"
    usual = 0.2 - 0.001 * age + 0.01 * (visit == 2 and arm == "treated")
    mwf = (
        usual + is_ad * (0.01 * (X > 8) - 0.02 * (X < 4)) + rng.normal(0, 5e-4, X.shape)
    )
    tracts = {"spared": usual, "hit": usual - 0.02 * is_ad}
    tracts = {k: x + rng.normal(0, 5e-4) for k, x in tracts.items()}
    weight = np.where((X == 5) & (i == 0) & (visit == 2), 0, 1.0)
    maps = white_matter_maps(mwf, weight) | {"fit_mask": X >= 0}
    maps["atlas-tracts"] = 2 * (X < 4)
    shutil.rmtree(out / f"{name}_ses-{visit}", ignore_errors=True)
    store_scan(out, f"{name}_ses-{visit}", maps, tracts, **fields)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    out = tmp_path_factory.mktemp("study")
    for i in PEOPLE.index:
        for visit in (1, 2):
            store_visit(out, i, visit)
    PEOPLE.to_csv(out / "participants.tsv", sep="\t", index=False)
    return out


@pytest.fixture
def out(stored, tmp_path):
    return shutil.copytree(stored, tmp_path / "out")


@pytest.fixture(scope="module")
def study(stored):
    return load_study(stored)


@pytest.fixture(autouse=True)
def no_pixels(monkeypatch, request):
    if "plot" not in request.node.name:
        monkeypatch.setattr("dipy_spanreg.viz.panels.png", lambda figure: b"blank")


def hit(found):
    return found.regions.set_index("name").loc["hit"]


def codes(ask, *arguments, **keywords):
    with pytest.warns(UserWarning):
        found = ask(*arguments, **keywords)
    return found, {x.code: x for x in found.warnings}


def exclude(out, scan):
    write_table(out / "excluded.tsv", [{"scan": scan, "reason": "Motion"}])


@pytest.mark.parametrize(
    ("formula", "test", "keywords", "effect"),
    [
        ("group + age", "age", {}, -0.001),
        ("group + age + I(age**2)", "age", {}, -0.001),
        (*AD, {}, -0.02),
        ("group + age", ("group", "MCI", "HC"), {}, 0),
        ("group + age", "group", {}, 0.02),
        ("group + age + arm", "arm", {"session": 2}, 0.01),
        ("arm + age", ("arm", "placebo", "treated"), {"change": VISITS}, -0.01),
        ("1", None, {"change": (2, 1), "scans": PEOPLE["participant_id"][1::2]}, -0.01),
    ],
)
def test_each_effect_is_found_at_its_size(study, formula, test, keywords, effect):
    with warnings.catch_warnings(action="error"):
        found = study.model(formula, test, fwhm=None, **keywords)
    expected = pytest.approx(effect, rel=0.1, abs=0 if effect else 0.001)
    assert hit(found)["effect"] == expected
    assert found.effect.get_fdata()[X < 4].mean() == expected
    assert (hit(found)["q"] < 0.01) == bool(effect)
    assert ("at its mean, 65.67" in repr(found)) == ("**" in formula)
    assert [x.code for x in found.warnings] == ["slope_at_mean"] * ("**" in formula)


def test_a_change_without_groups_is_a_paired_test_of_those_with_both_visits(out):
    exclude(out, "sub-03_ses-2")
    study = load_study(out)
    found, told = codes(study.model, "1", "Intercept", change=VISITS, fwhm=None)
    assert list(told) == ["missing_visit"] and "sub-03" in told["missing_visit"]
    values = study.regions.query("name == 'hit'").set_index("scan")["wm_mwf_mean"]
    paired = stats.ttest_rel(
        *(values[found.people[x]] for x in ("second_scan", "scan"))
    )
    assert hit(found)[["t", "df", "p"]].tolist() == pytest.approx(
        [paired.statistic, 10, paired.pvalue]
    )
    assert found.n.get_fdata()[4:6, 0, 0].tolist() == [11, 10]
    text = page(found.save(out / "paired"))
    assert text.count("<polyline") == 2 * 11 and text.count("<circle") == 2 * 22
    assert "sub-03_ses-1" in re.search('id="methods">(.*)', text)[1]


def test_the_second_visit_is_checked_too(out):
    for i in PEOPLE.index:
        store_visit(out, i, 2, protocol="upgraded")
    _, told = codes(load_study(out).model, "1", change=VISITS)
    assert list(told) == ["groups_differ_in_protocol"]
    store_visit(out, 0, 2, options=Steps(gibbs=True))
    with pytest.raises(ValueError, match="gibbs"):
        load_study(out).model("1", change=VISITS)
    _, told = codes(load_study(out).model, "1", change=VISITS, accept="not_comparable")
    assert "not_comparable" in told


def test_motion_that_goes_with_a_slope_gets_a_warning(out):
    for i, age in PEOPLE["age"].items():
        store_visit(out, i, 1, summary={"ghosting": age / 2000})
    assert "groups_differ_in_motion" in codes(load_study(out).model, "age", "age")[1]


def test_scans_are_kept_by_a_mask_by_names_or_by_rows(study):
    is_patient = study.scans["group"] != "HC"
    rows = study.scans[is_patient]
    for scans in (
        is_patient,
        is_patient.tolist(),
        rows,
        rows["scan"],
        set(rows["scan"]),
    ):
        people = study.model("group + age", "age", scans=scans).people
        assert people["scan"].tolist() == [f"sub-{i:02}_ses-1" for i in range(4, 12)]
    found, told = codes(study.model, "age", "age", scans=rows[1:])
    assert "sub-04" in told["no_baseline"] and len(found.people) == 7


def test_another_measure_is_tested_in_the_regions_alone(stored):
    study = load_study(stored)
    study.regions["percent"] = 100 * study.regions["wm_mwf_mean"]
    found = study.model(*AD, measure="percent")
    assert hit(found)["effect"] == pytest.approx(100 * hit(study.model(*AD))["effect"])
    assert found.clusters.empty
    with pytest.raises(ValueError, match="only the regions"):
        _ = found.effect


@pytest.mark.parametrize(
    ("test", "keywords", "named"),
    [
        ("arm", {}, "arm"),
        (None, {}, "group, age"),
        (("group", "AX", "HC"), {}, "AX.*AD, HC, MCI"),
        (("group", "AD", "AD"), {}, "AD twice"),
        (("group", "AD"), {}, "group AD"),
        (("age", 51, 60), {}, r"C\(age\)"),
        ("age", {"measure": "wm_mfw_mean"}, "wm_mfw_mean"),
        ("age", {"measure": "name"}, "numbers in name"),
        ("age", {"scans": ["sub-99"]}, "sub-99"),
        ("age", {"scans": [True]}, "24 scans"),
        ("age", {"scans": []}, "no scan"),
        ("age", {"change": ("ses-1", "1")}, "ses-1 twice"),
        ("age", {"change": ("ses-1", "ses-3")}, "ses-3"),
        ("age", {"change": "ses-1"}, "two sessions"),
        ("age", {"change": VISITS, "session": 1}, "not both"),
    ],
)
def test_a_bad_question_is_named(study, test, keywords, named):
    with pytest.raises(ValueError, match=named):
        study.model("group + age", test, **keywords)


def test_the_columns_of_a_formula_are_checked_for_slips(out):
    slip = PEOPLE.assign(age=[999, *PEOPLE["age"][1:]])
    slip.to_csv(out / "participants.tsv", sep="\t", index=False)
    with pytest.raises(ValueError, match="sub-00_ses-1 has '999'"):
        load_study(out).model("group + I(age / 10)", "group")


def test_too_few_people_at_a_level_get_a_warning(study):
    found, told = codes(study.model, *AD, scans=PEOPLE["participant_id"][2:])
    assert "too_few_people" in told and found.regions["p"].isna().all()


def test_a_comparison_is_that_model_and_says_whom_it_pooled(study, tmp_path):
    found, told = codes(study.compare, "group=HC", ["age"])
    assert "AD, MCI" in told["groups_pooled"]
    assert "pooled" in page(found.save(tmp_path))
    for controls in ("group=HC,MCI", ["group=MCI", "group=HC"]):
        assert hit(study.compare(controls, "age"))["n_controls"] == 8
    found = study.compare("arm=placebo", ["age"], change=VISITS)
    model = study.model("arm + age", ("arm", "treated", "placebo"), change=VISITS)
    numbers = ["effect", "se", "df", "q"]
    np.testing.assert_allclose(found.regions[numbers], model.regions[numbers])
    assert found.z_scores("sub-01_ses-2").get_fdata()[X < 4].mean() > 3


def test_clusters_have_their_size_peak_and_tract(study, monkeypatch):
    # Each scan lies as the template does.
    same = Registrations(None, SimpleNamespace(points_to_scan=lambda x: x))
    has, file = SavedScan.has, SavedScan.file
    monkeypatch.setattr(
        SavedScan, "has", lambda x, k: k == "registrations" or has(x, k)
    )
    monkeypatch.setattr(SavedScan, "file", lambda x, k: has(x, k) and file(x, k))
    monkeypatch.setattr(
        "dipy_spanreg.study.clusters.read_registrations", lambda _: same
    )
    found = study.model(*AD, fwhm=None)
    z, clusters = found.z.get_fdata(), found.clusters
    assert clusters["peak_z_score"].abs().is_monotonic_decreasing
    assert clusters["n_voxels"].sum() == (found.q.get_fdata() < 0.05).sum()
    loss, gain = clusters.iloc[0], clusters.iloc[1]
    assert (loss["tract"], pd.isna(gain["tract"])) == ("hit", True)
    assert [loss["volume_ml"], gain["volume_ml"]] == pytest.approx(
        [0.51, 0.38], rel=0.1
    )
    peak = 2 * np.array(np.unravel_index(z.argmin(), z.shape))
    assert loss[["peak_x_mm", "peak_y_mm", "peak_z_mm"]].tolist() == peak.tolist()


def test_a_plot_has_the_people_around_the_slope(study, tmp_path):
    found = study.model("group + age", "age")
    axes = Figure().subplots()
    found.plot("hit", axes=axes)
    age, adjusted = axes.collections[0].get_offsets().T
    assert age.tolist() == PEOPLE["age"].tolist()
    assert np.polyfit(age, adjusted, 1)[0] == pytest.approx(hit(found)["effect"])
    assert np.abs(np.interp(age, *axes.lines[0].get_data()) - adjusted).max() < 0.002
    figure = found.plot(output_file=tmp_path / "all.png")
    assert len(figure.axes) == 3 and (tmp_path / "all.png").exists()


def test_saved_results_are_whole_and_have_the_strongest_first(study, tmp_path):
    found = study.model(*AD)
    text = page(found.save(tmp_path))
    assert text.index(">hit <") < text.index(">spared <")
    methods = re.search('id="methods">(.*)', text)[1]
    assert "group + age" in methods and "HC2" in methods
    assert "mean MWF of its white matter" in methods
    np.testing.assert_array_equal(read(tmp_path / "q.nii.gz"), found.q.get_fdata())
    assert len(table(tmp_path / "clusters.tsv")) == len(found.clusters)
    text = page(study.model("age", "age", measure="mwf_mean").save(tmp_path))
    assert "mean MWF of its voxels" in text and not list(tmp_path.glob("*.nii.gz"))
    units = json.loads(page(tmp_path / "regions.json"))["effect"]["Units"]
    assert units == "fraction per unit of age"


def test_results_are_not_saved_over_those_of_scans(out):
    found, before = load_study(out).model(*AD), contents(out)
    for folder in (out, out / "sub-00_ses-1"):
        with pytest.raises(ValueError, match="a folder of its own"):
            found.save(folder)
    assert contents(out) == before


@pytest.mark.slow
def test_questions_are_kept_side_by_side_and_follow_the_study(out, command):
    group = "out", "group", "--no_report"
    pair = "--model", "group + age", "--test", "group", "AD", "HC", "--session", "2"
    assert command(*group, *pair)[0] == command(*group, "--change", *VISITS)[0] == 0
    saved = load_study(out).model(*AD).save(out / "mine")
    before = contents(out)
    assert command(*group)[0] == 0
    assert command(*group, "--model", "aeg", "--test", "aeg")[0] == 1
    assert contents(out) == before

    exclude(out, "sub-04")
    assert command(*group)[0] == 0
    kept = sorted(out.glob("cohort_model_*/regions.tsv"))
    assert [table(x)[0]["n"] for x in kept] == ["11", "11"]
    assert float(table(kept[0])[1]["effect"]) == pytest.approx(-0.02, rel=0.1)
    assert "out of date" in page(saved)
    assert table(out / "mine/regions.tsv")[0]["n"] == "12"

    # A stored formula runs no code either, and one failure does not stop the rest.
    path = kept[0].with_name("comparison.json")
    path.write_text(page(path).replace("group + age", "open('made', 'w')"))
    (out / "excluded.tsv").unlink()
    assert command("out", "group")[0] == 0
    assert not (out.parent / "made").exists() and not kept[0].exists()
    assert "out of date" in page(path.with_name("index.html"))
    assert table(kept[1])[0]["n"] == "12" and "out of date" not in page(saved)
    assert f'href="{kept[1].parent.name}/index.html"' in page(out / "index.html")


@pytest.mark.parametrize(
    "flags",
    ["--test age", "--session 1", "--model age --controls group=HC", "--change 1"],
)
def test_flags_that_make_no_question_are_refused(out, command, flags):
    before = contents(out)
    assert command("out", "group", *flags.split())[0] == 1
    assert contents(out) == before


def test_a_stored_model_is_remade(out, command):
    """The fixture was written once, in format 2. It must never be made again."""
    fixture = Path(__file__).parents[1] / "store" / "format_2_model"
    shutil.copytree(fixture, out, dirs_exist_ok=True)
    assert command("out", "group", "--no_report")[0] == 0
    (path,) = out.glob("cohort_model_*/regions.tsv")
    assert float(table(path)[0]["effect"]) == pytest.approx(0.01, rel=0.1)


@pytest.mark.slow
def test_saved_models_leave_a_derivative_valid(out, tmp_path):
    found = load_study(out).model(*AD)
    describe_derivative(tmp_path / "raw", out)
    for name in ("age model", "models/ad", "cohort_model_ad"):
        found.save(out / name)
    for path in out.glob("sub-*"):  # These scans do not have BIDS names.
        shutil.rmtree(path)
    (out / "participants.tsv").unlink()
    assert_valid_bids(out)
