"""A study of stored maps with one known loss, compared from Python and to files."""

import json
import shutil
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import page, read, table
from scipy import ndimage, stats
from statsmodels.stats.multitest import multipletests
from stored_scans import store_scan, white_matter_maps, write_table

from dipy_spanreg import load_study
from dipy_spanreg.store.comparison import Question
from dipy_spanreg.store.record import METHOD
from dipy_spanreg.store.sources import RegionSources
from dipy_spanreg.store.steps import Steps
from dipy_spanreg.study.files import RunFacts, write_cohort_files

X, Y, Z = np.indices((20, 12, 12))
LOSS, HOLE = X < 6, (X > 13) & (Y > 5)
PEOPLE = [
    {"scan": f"sub-{i:02}_ses-2", "group": "MS" if i > 5 else "HC", "age": age}
    for i, age in enumerate([25, 31, 40, 48, 52, 60, 36, 44, 50, 57, 63, 70])
]
ASKED = RunFacts(question=Question("group=HC", ("age",)))
FOLDER = "cohort_comparison"


def store_person(out, name, age, loss, seed, has_hole=False, **more):
    rng, usual = np.random.default_rng(seed), 0.14 - 0.001 * age
    mwf = usual - loss * LOSS + rng.normal(0, 0.002, X.shape)
    tracts = {"hit": usual - loss, "spared": usual, "rare": np.nan if loss else usual}
    tracts = {k: x + rng.normal(0, 0.001) for k, x in tracts.items()}
    maps = white_matter_maps(mwf, np.where(HOLE & has_hole, 0, 1.0))
    store_scan(out, name, maps, tracts, **more)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    out = tmp_path_factory.mktemp("study")
    for i, row in enumerate(PEOPLE):
        store_person(out, row["scan"], row["age"], 0.03 * (i > 5), i, i == 6)
    store_person(out, "sub-06_ses-10", 36, 0.0, 99)  # a later visit, at which it healed
    later = PEOPLE[6] | {"scan": "sub-06_ses-10"}
    write_table(out / "participants.tsv", [*PEOPLE, later])
    return out


@pytest.fixture
def out(stored, tmp_path):
    return shutil.copytree(stored, tmp_path / "out")


@pytest.fixture(scope="module")
def found(stored):
    with warnings.catch_warnings(action="error"):
        return load_study(stored).compare("group=HC", ["age"], equal_variance=True)


def test_a_loss_is_found_at_its_size_and_age_makes_none(found, stored):
    effect = found.effect.get_fdata()
    assert effect[X < 2].mean() == pytest.approx(-0.03, abs=0.001)
    assert abs(effect[X > 10].mean()) < 0.001
    assert (found.q.get_fdata()[X < 2] < 0.05).all()
    assert np.mean(found.q.get_fdata()[X > 10] < 0.05) < 0.1
    unadjusted = load_study(stored).compare("group=HC").effect.get_fdata()
    assert unadjusted[X > 10].mean() < -0.008


def test_the_maps_agree_with_each_other(found):
    t = (found.effect.get_fdata() / found.se.get_fdata())[8, 0, 0]
    expected = stats.norm.ppf(stats.t.cdf(t, 12 - 3))
    assert found.z.get_fdata()[8, 0, 0] == pytest.approx(expected, rel=1e-4)
    p = 2 * stats.norm.sf(np.abs(found.z.get_fdata().ravel()))
    q = multipletests(p, method="fdr_bh")[1]
    np.testing.assert_allclose(found.q.get_fdata().ravel(), q, rtol=1e-3)
    assert found.control_mean.get_fdata()[LOSS].mean() == pytest.approx(
        0.0973, abs=1e-3
    )
    assert found.control_sd.get_fdata().mean() == pytest.approx(0.0133, abs=1e-3)


def test_a_voxel_that_one_person_lacks_is_tested_over_the_others(found):
    assert found.n.get_fdata()[19, 11, 5] == 11
    assert found.n.get_fdata()[0, 0, 0] == 12
    assert found.n_controls.get_fdata()[19, 11, 5] == 6
    assert abs(found.effect.get_fdata()[19, 11, 5]) < 0.002
    assert np.isnan(found.z_scores("sub-06_ses-2").get_fdata()[19, 11, 5])


def test_regions_are_compared_in_their_white_matter(found):
    rows = found.regions.set_index("name")
    assert rows["effect"]["hit"] == pytest.approx(-0.03, abs=0.003)
    assert rows["q"]["hit"] < 1e-6
    assert abs(rows["effect"]["spared"]) < 0.003
    assert np.isnan(rows["effect"]["rare"])
    assert rows["n_patients"].tolist() == [6, 6, 0]
    z = found.region_z_scores.set_index(["scan", "name"])["z"]
    assert z["sub-08_ses-2", "hit"] < -3
    assert abs(z["sub-08_ses-2", "spared"]) < 3


def test_the_tables_of_regions_equal_those_of_statsmodels(found):
    scores, rows = found.region_z_scores, found.regions.set_index("name")
    own = scores[scores["name"] == "hit"].merge(pd.DataFrame(PEOPLE))
    fit, hit = smf.ols("value ~ group + age", own).fit(), rows.loc["hit"]
    ends = fit.conf_int().loc["group[T.MS]"].tolist()
    assert [hit["ci_low"], hit["ci_high"]] == pytest.approx(ends)
    # It is the better of the two regions that were tested.
    assert hit["q"] / fit.pvalues["group[T.MS]"] == pytest.approx(2)
    assert hit["control_sd"] == pytest.approx(own["value"][:6].std())
    predicted = smf.ols("value ~ age", own[:6]).fit().get_prediction(own[6:])
    t = (own["value"][6:] - predicted.predicted_mean) / predicted.se_obs
    np.testing.assert_allclose(own["z"][6:], stats.norm.ppf(stats.t.cdf(t, 4)))


def test_a_voxel_is_compared_after_smoothing_by_6_mm(found, stored):
    maps = [read(stored / x["scan"] / "space-MNI_wm_mwf.nii.gz") for x in PEOPLE[:6]]
    expected = ndimage.gaussian_filter(np.mean(maps, axis=0), 6 / 2.3548 / 2)
    assert found.control_mean.get_fdata()[9, 6, 6] == pytest.approx(expected[9, 6, 6])


def test_each_atlas_keeps_its_region_and_lesions_are_no_region(tmp_path):
    for i, person in enumerate(PEOPLE[3:9]):
        mwf, loss = 0.1 + i % 3 / 1e3, 0.01 * (i > 2)
        rows = [
            {"index": 1, "source": source, "atlas": atlas, "name": name}
            | {"mwf_mean": 0.05 + i / 1e3, "wm_mwf_mean": white, "wm_n_voxels": count}
            for source, atlas, name, white, count in [
                ("atlas", "a", "SLF", mwf - loss, 50),
                ("atlas", "b", "SLF", mwf - 2 * loss, 50),
                ("atlas", "b", "cortex", None, 0),
                ("lesions", None, "lesions", None, 0),
            ]
        ]
        store_scan(tmp_path, person["scan"], tables={"regions": rows})
    write_table(tmp_path / "participants.tsv", PEOPLE)
    effects = load_study(tmp_path).compare("group=HC").regions["effect"].tolist()
    assert effects == pytest.approx([-0.01, -0.02, np.nan], nan_ok=True)


def test_white_matter_in_another_template_is_left_out_with_a_warning(out):
    name, other = "sub-11_ses-2", RegionSources(template="of children")
    shutil.rmtree(out / name)
    store_person(out, name, 70, 0.03, 11, regions_from=other)
    with pytest.warns(UserWarning):
        found = load_study(out).compare("group=HC", accept=["not_comparable"])
    assert {"not_in_template", "not_comparable"} <= {x.code for x in found.warnings}
    assert found.n.get_fdata().max() == 11
    with pytest.raises(ValueError, match="no white matter in the template of the"):
        found.z_scores(name)


def test_a_site_that_has_only_patients_gets_a_warning_or_an_error(out):
    rows = [x | {"most": "AB"[i > 7], "all": "AB"[i > 5]} for i, x in enumerate(PEOPLE)]
    write_table(out / "participants.tsv", rows)
    study = load_study(out)
    with pytest.warns(UserWarning):
        found = study.compare("group=HC", ["most"])
    assert [x.code for x in found.warnings] == ["controls_lack_covariate"]
    with pytest.raises(ValueError, match="all follows from group"):
        study.compare("group=HC", ["all"])


def test_each_person_counts_once_with_the_first_visit(found, stored):
    assert list(found.people["scan"]) == [row["scan"] for row in PEOPLE]
    assert found.z_scores("sub-06_ses-2").get_fdata()[X < 2].mean() < -3
    assert abs(found.z_scores("sub-06_ses-10").get_fdata()[X < 2].mean()) < 1
    with pytest.raises(ValueError, match="Nobody has group=HC"):
        load_study(stored).compare("group=HC", session="10")
    with pytest.raises(ValueError, match="No scan has the session ses-3"):
        load_study(stored).compare("group=HC", session=3)


def test_a_controls_later_visit_is_compared_with_the_other_controls(out):
    shutil.rmtree(out / "sub-00_ses-2")
    for name in ("sub-00_ses-2", "sub-00_ses-3"):
        store_person(out, name, 25, 0.0, 0)
    rows = [*PEOPLE, PEOPLE[0] | {"scan": "sub-00_ses-3"}]
    write_table(out / "participants.tsv", rows)
    found = load_study(out).compare("group=HC", "age")
    first, later = (found.z_scores(f"sub-00_ses-{i}").get_fdata() for i in (2, 3))
    np.testing.assert_allclose(later, first, atol=1e-3)


def test_smoothing_is_weighted_by_the_share_of_white_matter(tmp_path):
    rng = np.random.default_rng(0)
    mwf, weight = rng.uniform(0.05, 0.15, X.shape), rng.random(X.shape) * (X < 10)
    store_scan(tmp_path, "a", white_matter_maps(mwf, weight))
    image = load_study(tmp_path).image("a", "wm_mwf", "MNI", fwhm=6).get_fdata()
    total, share = (
        ndimage.gaussian_filter(x, 6 / 2.3548 / 2, mode="constant")
        for x in (mwf * weight, weight)
    )
    enough = share > 0.2
    assert np.array_equal(np.isfinite(image), enough)
    np.testing.assert_allclose(image[enough], total[enough] / share[enough], rtol=1e-4)


@pytest.mark.parametrize(
    ("code", "fields"),
    [
        ("groups_differ_in_motion", {"summary": {"ghosting": 0.02}}),
        ("groups_differ_in_snr", {"summary": {"median_snr": 150.0}}),
        ("groups_differ_in_protocol", {"protocol": "another"}),
        ("groups_differ_in_settings", {"options": Steps(gibbs=True)}),
    ],
)
def test_what_can_pass_for_a_loss_gets_a_warning(tmp_path, code, fields):
    usual = {"summary": {"ghosting": 0.0, "undershoot": 0.0}, "protocol": "one"}
    for i, row in enumerate(PEOPLE):
        own = usual | fields if i > 5 else usual
        store_scan(tmp_path, row["scan"], regions={"a": 0.1 + i / 1e3}, **own)
    write_table(tmp_path / "participants.tsv", PEOPLE)
    with pytest.warns(UserWarning):
        found = load_study(tmp_path).compare("group=HC", accept=["not_comparable"])
    assert [x.code for x in found.warnings if x.code != "not_comparable"] == [code]
    with pytest.raises(ValueError, match="--space MNI"):
        _ = found.effect


def test_a_misspelt_column_is_named(stored):
    with pytest.raises(ValueError, match="no column 'aeg'. The closest are age"):
        load_study(stored).compare("group=HC", ["aeg"])


@pytest.mark.slow
def test_the_files_follow_the_study_or_are_withdrawn(out):
    found = load_study(out).compare("group=HC", ["age"])
    assert write_cohort_files(out, ASKED)[1] == {}
    folder = out / FOLDER
    for name in ("effect", "z", "q", "n", "control_mean", "control_sd"):
        expected = getattr(found, name).get_fdata()
        np.testing.assert_array_equal(read(folder / f"{name}.nii.gz"), expected)
    z = read(folder / "z_scores_sub-07_ses-2.nii.gz")
    np.testing.assert_array_equal(z, found.z_scores("sub-07_ses-2").get_fdata())
    stored = pd.read_csv(folder / "regions.tsv", sep="\t")
    np.testing.assert_allclose(stored["q"], found.regions["q"], rtol=1e-5)
    assert list(json.loads(page(folder / "regions.json"))) == list(stored)
    text = page(folder / "index.html")
    assert text.count("<img") == 3 + 6
    assert "6 patients with 6 controls" in text
    assert "linear model of group and age" in text
    assert "sub-06_ses-10</th><td>Another visit" in text
    assert f'href="{FOLDER}/index.html"' in page(out / "index.html")

    (out / "excluded.tsv").write_text("scan\treason\nsub-07\t<b>moved</b>\n")
    write_cohort_files(out, RunFacts())
    assert table(folder / "regions.tsv")[0]["n_patients"] == "5"
    assert not (folder / "z_scores_sub-07_ses-2.nii.gz").exists()
    assert "&lt;b&gt;moved" in page(folder / "index.html")

    write_table(out / "participants.tsv", [PEOPLE[0] | {"age": None}, *PEOPLE[1:]])
    assert write_cohort_files(out, RunFacts())[1] == {}
    assert {x.name for x in folder.glob("[!.]*")} == {"index.html", "comparison.json"}
    assert "age is missing for sub-00_ses-2" in page(folder / "index.html")
    assert "age is missing" in str(write_cohort_files(out, ASKED)[1])


def test_the_files_follow_a_new_fit_a_new_age_and_a_new_question(tmp_path, monkeypatch):
    monkeypatch.setattr("dipy_spanreg.viz.panels.png", lambda figure: b"blank")
    people = pd.DataFrame(PEOPLE[2:9]).assign(y=[10, 12, 11, 13, 7, 9, 6])

    def store(i, **fields):
        name, value = people.loc[i, ["scan", "y"]]
        shutil.rmtree(tmp_path / name, ignore_errors=True)
        store_scan(tmp_path, name, regions={"a": value / 100}, **fields)

    def check(*covariates):
        people.drop(columns="y").to_csv(tmp_path / "participants.tsv", sep="\t")
        question = Question("group=HC", covariates, ("not_comparable",))
        asked = RunFacts(question=question, with_index=False)
        assert write_cohort_files(tmp_path, asked)[1] == {}
        fit = smf.ols("+".join(["y ~ group", *covariates]), people).fit()
        (row,) = table(tmp_path / FOLDER / "regions.tsv")
        expected = fit.params["group[T.MS]"] / 100
        assert float(row["effect"]) == pytest.approx(expected, rel=1e-4)

    for i in people.index:
        store(i, options=Steps(gibbs=i == 0))
    check()
    check("age")
    people.loc[1, "age"] = 20
    check("age")
    people.loc[6, "y"] = 2
    store(6)
    check("age")
    text = page(tmp_path / FOLDER / "index.html")
    assert "3 patients with 4 controls" in text
    assert "The settings of 1 of the scans differed" in text
    assert "In each region, a linear model" in text


def test_a_stopped_run_leaves_no_stale_comparison(out):
    (out / FOLDER).mkdir()
    stored = {"controls": "group=HC", "covariates": [], "study_sha256": "earlier"}
    stored |= {"format_version": 1, "files": ["effect.nii.gz"]}
    (out / FOLDER / "comparison.json").write_text(json.dumps(stored))
    (out / FOLDER / "effect.nii.gz").touch()
    write_cohort_files(out, RunFacts(was_stopped=True))
    assert not (out / FOLDER / "effect.nii.gz").exists()
    assert "out of date" in page(out / FOLDER / "index.html")


def test_mixed_methods_are_logged_with_their_remedy(tmp_path, caplog):
    store_scan(tmp_path, "old", method=METHOD | {"denoising": 1})
    store_scan(tmp_path, "new")
    write_cohort_files(tmp_path, RunFacts(with_index=False))
    told = {x.args[0].code: x.getMessage() for x in caplog.records if x.levelno > 20}
    assert "denoising_method" in told["not_comparable"]
    assert "old" in told["earlier_method"] and "--force" in told["earlier_method"]


@pytest.mark.slow
def test_the_index_marks_only_bad_quality_and_shows_the_groups(tmp_path):
    odd = {0: {"median_snr": 60.0}, 1: {"median_snr": 500.0}, 7: {"wm_mwf": 0.05}}
    # The median is 2 % and the robust SD 0.74 %, so the last two are 3.2 and 3.8 off.
    ghosts = [1.5] * 5 + [2.0] * 2 + [2.5] * 3 + [4.4, 4.8]
    for i, row in enumerate(PEOPLE):
        usual = {"wm_mwf": 0.11, "ghosting": ghosts[i] / 100}
        store_scan(tmp_path, row["scan"], summary=usual | odd.get(i, {}))
    write_table(tmp_path / "participants.tsv", PEOPLE)
    write_cohort_files(tmp_path, RunFacts())
    text = page(tmp_path / "index.html")
    assert text.count('class="number outlier">') == 2
    assert 'class="number outlier">4.8%<' in text
    assert 'class="number outlier">60<' in text
    assert text.count("</span>MS<") == 6
