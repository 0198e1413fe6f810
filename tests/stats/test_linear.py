"""The linear model, against statsmodels and on data without any effect."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.stats.multitest import multipletests

from dipy_spanreg.stats.design import check_solvable, covariate_design, find_controls
from dipy_spanreg.stats.linear import deviations, group_effect


def people(n_controls, n_patients, seed=0):
    rng, n = np.random.default_rng(seed), n_controls + n_patients
    return pd.DataFrame(
        {
            "scan": [f"s{i}" for i in range(n)],
            "patient": (np.arange(n) >= n_controls) * 1,
            "age": rng.uniform(20, 70, n),
            "site": pd.Series(np.resize(list("ABC"), n), dtype=object),
        }
    )


def with_gaps(table, count, seed=1):
    rng = np.random.default_rng(seed)
    values = 0.12 - 4e-4 * table["age"].to_numpy()[:, None]
    values = values + rng.normal(0, 0.01, (len(table), count))
    return np.where(rng.random(values.shape) < 0.15, np.nan, values)


@pytest.fixture(scope="module")
def study():
    table = people(14, 12)
    values = with_gaps(table, 12)
    values[table["site"] == "B", 0] = np.nan  # There, a category has nobody.
    design = covariate_design(table, ["age", "site"])
    return table, values, design, table["patient"].to_numpy() == 0


def test_the_effect_equals_that_of_statsmodels(study):
    table, values, design, is_control = study
    found, p = group_effect(design, is_control, values), []
    for i, y in enumerate(values.T):
        fit = smf.ols("y ~ patient + age + site", table.assign(y=y).dropna()).fit()
        theirs = [x["patient"] for x in (fit.params, fit.bse, fit.pvalues)]
        theirs += [*fit.conf_int().loc["patient"], fit.df_resid]
        ours = found.effect, found.se, found.p, *found.interval(), found.df
        np.testing.assert_allclose([x[i] for x in ours], theirs, rtol=1e-9)
        p.append(fit.pvalues["patient"])
    np.testing.assert_allclose(found.q, multipletests(p, method="fdr_bh")[1], rtol=1e-9)
    assert np.array_equal(found.n_controls, np.isfinite(values[is_control]).sum(axis=0))
    np.testing.assert_allclose(found.control_mean, np.nanmean(values[is_control], 0))
    np.testing.assert_allclose(found.control_sd, np.nanstd(values[:14], 0, ddof=1))


@pytest.mark.parametrize("person", [0, 5, 20])
def test_a_z_score_is_that_of_a_prediction_from_the_other_controls(study, person):
    table, values, design, is_control = study
    found = deviations(design, is_control, values).z(person)
    others = is_control & (np.arange(len(table)) != person)
    for i in np.flatnonzero(np.isfinite(values[person, 1:])) + 1:
        own = table.assign(y=values[:, i])
        fit = smf.ols("y ~ age + site", own[others].dropna()).fit()
        predicted = fit.get_prediction(own.iloc[[person]])
        t = (values[person, i] - predicted.predicted_mean[0]) / predicted.se_obs[0]
        expected = stats.norm.ppf(stats.t.cdf(t, fit.df_resid))
        assert found[i] == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("n", [6, 50])
def test_without_an_effect_one_in_twenty_is_significant(n):
    table = people(n, n)
    values, is_control = with_gaps(table, 20_000), np.arange(2 * n) < n
    design = covariate_design(table, ["age"])
    p = group_effect(design, is_control, values).p
    assert np.mean(p[np.isfinite(p)] < 0.05) == pytest.approx(0.05, abs=0.005)
    found = deviations(design, is_control, values)
    for group in (range(6), range(n, n + 6)):
        z = np.array([found.z(i) for i in group])
        assert np.mean(abs(z[np.isfinite(z)]) > 1.96) == pytest.approx(0.05, abs=0.005)


def test_too_few_people_or_no_variance_give_no_number():
    table, is_control = people(6, 6), np.arange(12) < 6
    values = np.random.default_rng(0).normal(0.1, 0.01, (12, 5))
    values[8:, 0] = values[2:6, 1] = values[:, 2] = np.nan
    values[:, 3] = 0.1
    design = covariate_design(table, [])
    found = group_effect(design, is_control, values)
    for numbers in (found.effect, found.se, found.p, found.q):
        assert np.isfinite(numbers).tolist() == [False] * 4 + [True]
    z = deviations(design, is_control, values).z(6)
    assert np.isfinite(z).tolist() == [True, False, False, False, True]


def test_where_the_people_left_confound_the_group_there_is_no_effect():
    table, is_control = people(9, 9), np.arange(18) < 9
    values = np.random.default_rng(0).normal(0.1, 0.01, (18, 1))
    values[(table["site"] == "A") != is_control] = np.nan
    design = covariate_design(table, ["site"])
    assert np.isnan(group_effect(design, is_control, values).effect[0])
    assert np.isnan(deviations(design, is_control, values).z(10)[0])


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ([1.0] * 7 + [np.nan], "x is missing for s7"),
        ([3.0] * 8, "x is 3.0 for everyone"),
        (list("aaaabbbb"), "x follows from the group and age"),
        (list("abcdefgh"), "With x, the design has 10 terms for 8 people"),
        ([*"1234567", "3,5"], "s7 has '3,5'"),
        (list("FMFMFMFf"), "s7 has 'f'"),
    ],
)
def test_a_covariate_that_cannot_be_used_is_named(values, cause):
    with pytest.raises(ValueError, match=cause):
        check_solvable(people(4, 4).assign(x=values), ["age", "x"], np.arange(8) < 4)


def test_the_numbers_of_protocols_are_categories():
    table = people(3, 3).assign(protocol=[1, 2, 3] * 2)
    assert covariate_design(table, ["protocol"]).shape == (6, 3)


def test_controls_are_named_by_a_text_or_a_number():
    table = people(2, 1).assign(group=["HC", "HC", "MS"], other=["HC", "hc", "MS"])
    for word in ("group=HC", "patient=0", " patient = 0.0"):
        assert find_controls(table, word).tolist() == [True, True, False]
    for word, cause in {
        "group=control": "Nobody has group=control.*HC, MS",
        "other=HC": "both 'HC' and 'hc'",
        "HC": "a column and its value",
    }.items():
        with pytest.raises(ValueError, match=cause):
            find_controls(table, word)
