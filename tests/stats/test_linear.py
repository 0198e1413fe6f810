"""The linear model, against statsmodels and on data without any effect."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.stats.multitest import multipletests

from dipy_spanreg.stats.column_checks import checked_column
from dipy_spanreg.stats.design import Design, find_controls
from dipy_spanreg.stats.formula import parse_formula
from dipy_spanreg.stats.hypothesis import Hypothesis
from dipy_spanreg.stats.linear import count_mean_sd, deviations, estimate


def design_of(table, formula):
    design = Design(parse_formula(formula), table)
    design.check_solvable()
    return design


def fit(table, formula, test, values, **keywords):
    design = design_of(table, formula)
    tested = Hypothesis(design, test.split())
    return estimate(
        design.matrix, tested.contrasts, values, tested.required, **keywords
    )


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
    design = design_of(table, "age + site").matrix
    return table, values, design, table["patient"].to_numpy() == 0


def plain_df(x, contrasts):
    """The degrees of freedom of HC2, from the matrices of people by people."""
    weights = contrasts @ np.linalg.pinv(x)
    m = np.eye(len(x)) - x @ np.linalg.pinv(x)
    if (k := len(contrasts)) == 1:  # as Imbens and Kolesár write it
        g = m * weights / np.sqrt(np.diag(m))
        sizes = np.linalg.eigvalsh(g.T @ g)
        return sizes.sum() ** 2 / (sizes**2).sum()
    g = np.linalg.solve(np.linalg.cholesky(weights @ weights.T), weights)
    g /= np.sqrt(np.diag(m))
    forms = [m @ np.diag(a * b) @ m for a in g for b in g]
    return k * (k + 1) / sum(2 * np.trace(x @ x) for x in forms) - k + 1


@pytest.mark.parametrize("equal_variance", [False, True])
@pytest.mark.parametrize(
    ("formula", "test", "theirs", "term"),
    [
        ("C(patient) + age + site", "patient 1 0", "patient + age + site", "patient"),
        ("patient + age + site", "age", "patient + age + site", "age"),
        ("0 + site + age", "site C A", "site + age", "site[T.C]"),
        ("age + I(age**2) + I(age**3)", "age", "c + I(c**2) + I(c**3)", "c"),
        ("age + I(age**2)", "I(age**2)", "c + I(c**2)", "I(c ** 2)"),
        ("I(-age / 10)", "I(-age/10)", "I(-age / 10)", "I(-age / 10)"),
        ("C(patient) * age", "C(patient)", "patient * c", "patient"),
        ("C(patient) * age", "age:patient", "patient * c", "patient:c"),
    ],
)
def test_the_effect_equals_that_of_statsmodels(
    study, formula, test, theirs, term, equal_variance
):
    table, values, *_ = study
    found, p = fit(table, formula, test, values, equal_variance=equal_variance), []
    table = table.assign(c=table["age"] - table["age"].mean())
    for i, y in enumerate(values.T):
        model = smf.ols(f"y ~ {theirs}", table.assign(y=y).dropna())
        other = model.fit(cov_type="nonrobust" if equal_variance else "HC2")
        contrast = np.array([other.params.index == term], float)
        df = other.df_resid if equal_variance else plain_df(model.exog, contrast)
        effect, se = other.params[term], other.bse[term]
        p.append(2 * stats.t.sf(abs(effect / se), df))
        ends = stats.t.interval(0.95, df, effect, se)
        ours = found.effect, found.se, found.df, found.p, *found.interval(), found.n
        expected = effect, se, df, p[-1], *ends, other.nobs
        np.testing.assert_allclose([x[i] for x in ours], expected, rtol=1e-8)
    np.testing.assert_allclose(found.q, multipletests(p, method="fdr_bh")[1], rtol=1e-7)


@pytest.mark.parametrize("equal_variance", [False, True])
def test_any_difference_among_levels_is_an_f_test(study, equal_variance):
    table, values, *_ = study
    found = fit(table, "age + site", "site", values, equal_variance=equal_variance)
    assert np.isnan(found.p[0])  # There, a level has nobody.
    contrasts = np.eye(4)[1:3]
    for i in range(1, values.shape[1]):
        model = smf.ols("y ~ site + age", table.assign(y=values[:, i]).dropna())
        other = model.fit(cov_type="nonrobust" if equal_variance else "HC2")
        f, df = other.f_test(contrasts).fvalue, other.df_resid
        if not equal_variance:
            df = plain_df(model.exog, contrasts)
            f *= df / (df + 1)
        expected = np.ptp([0, *other.params.iloc[1:3]]), df, stats.f.sf(f, 2, df)
        assert (found.effect[i], found.df[i], found.p[i]) == pytest.approx(expected)


def test_the_only_person_of_a_site_changes_nothing(study):
    table, values, *_ = study
    alone = table.assign(site=["D", *table["site"][1:]])
    found = fit(alone, "patient + site", "patient", values)
    expected = fit(table[1:], "patient + site", "patient", values[1:])
    np.testing.assert_allclose(found[:4], expected[:4], rtol=1e-7)


def test_the_controls_mean_and_sd(study):
    _, values, _, is_control = study
    own = np.ma.masked_invalid(values[is_control])
    expected = own.count(axis=0), own.mean(axis=0), own.std(axis=0, ddof=1)
    np.testing.assert_allclose(count_mean_sd(values, is_control), expected)


@pytest.mark.parametrize(
    ("sizes", "sd", "test"),
    [
        ((30, 10), 2, "patient"),
        ((30, 4), 2, "patient"),
        ((6, 6), 1, "patient"),
        ((10, 10), 2, "age"),
        ((20, 10), 2, "site"),
    ],
)
def test_unequal_variances_make_no_false_findings(sizes, sd, test):
    table, rng = people(*sizes), np.random.default_rng(2)
    table["site"] = np.where(table["patient"], "C", np.resize(["A", "B"], len(table)))
    values = rng.normal(0, np.where(table["patient"], sd, 1), (10_000, len(table))).T
    values[rng.random(values.shape) < 0.1] = np.nan
    p = fit(table, f"age + {test}", test, values).p
    assert 0.03 < np.mean(p[np.isfinite(p)] < 0.05) < 0.07


@pytest.mark.parametrize("person", [0, 5, 20])
def test_a_z_score_is_that_of_a_prediction_from_the_other_controls(study, person):
    table, values, design, is_control = study
    found = deviations(design, is_control, values).z(person)
    others = is_control & (np.arange(len(table)) != person)
    for i in np.flatnonzero(np.isfinite(values[person, 1:])) + 1:
        own = table.assign(y=values[:, i])
        other = smf.ols("y ~ age + site", own[others].dropna()).fit()
        predicted = other.get_prediction(own.iloc[[person]])
        t = (values[person, i] - predicted.predicted_mean[0]) / predicted.se_obs[0]
        expected = stats.norm.ppf(stats.t.cdf(t, other.df_resid))
        assert found[i] == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("n", [6, 50])
def test_without_an_effect_one_in_twenty_is_significant(n):
    table = people(n, n)
    values, is_control = with_gaps(table, 20_000), np.arange(2 * n) < n
    design = design_of(table, "age").matrix
    p = fit(table, "patient + age", "patient", values, equal_variance=True).p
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
    design, found = np.ones((12, 1)), fit(table, "patient", "patient", values)
    for numbers in (found.effect, found.se, found.p, found.q):
        assert np.isfinite(numbers).tolist() == [False] * 4 + [True]
    z = deviations(design, is_control, values).z(6)
    assert np.isfinite(z).tolist() == [True, False, False, False, True]


def test_where_the_people_left_confound_the_group_there_is_no_effect():
    table, is_control = people(9, 9), np.arange(18) < 9
    values = np.random.default_rng(0).normal(0.1, 0.01, (18, 1))
    values[(table["site"] == "A") != is_control] = np.nan
    design = design_of(table, "site").matrix
    assert np.isnan(fit(table, "patient + site", "patient", values).effect[0])
    assert np.isnan(deviations(design, is_control, values).z(10)[0])


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ([3.0] * 8, "x is 3.0 for everyone"),
        (list("aaaabbbb"), "x follows from patient,"),
        (list("abcdefgh"), "With x, the design has 10 terms for 8 people"),
    ],
)
def test_a_covariate_that_cannot_be_used_is_named(values, cause):
    with pytest.raises(ValueError, match=cause):
        design_of(people(4, 4).assign(x=values), "patient + age + x")


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ([1.0] * 7 + [np.nan], "x is missing for s7"),
        ([*"1234567", "3,5"], "s7 has '3,5'"),
        (list("FMFMFMFf"), "s7 has 'f'"),
    ],
)
def test_a_value_that_cannot_be_used_is_named(values, cause):
    with pytest.raises(ValueError, match=cause):
        checked_column(people(4, 4).assign(x=values), "x")


@pytest.mark.parametrize(
    "formula", ["C(age)", "site:C(x)", "*".join("abcdefghijklmnop")]
)
def test_too_many_terms_are_refused(formula):
    with pytest.raises(ValueError, match="100"):
        design_of(people(300, 300).assign(x=np.arange(600) % 40), formula)


@pytest.mark.parametrize(
    "formula",
    [
        "open('made', 'w')",
        "C(site, open('made', 'w'))",
        "I(age + open('made', 'w').fileno())",
        "{age.to_csv('made')}",
        "I([open('made', 'w') for _ in age])",
        "np.log(age)",
        "age + age**2",
        "age + age^2",
        "mwf ~ age",
        "age | site",
        "age - 1",
        "age +",
        "I(``)",
        "I(site * 2)",
        "I(age / patient)",
        "I(age * 9**9**9)",
    ],
)
def test_a_formula_runs_no_code_and_is_never_misread(formula, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError):
        design_of(people(4, 4), formula)
    assert not any(tmp_path.iterdir())


def test_any_name_may_be_a_column(study):
    table, values, *_ = study
    odd = table.rename(columns={"age": "age (y)", "site": "C", "patient": "class"})
    found = fit(odd, "class + C(C) + `age (y)` + I(`age (y)`**2)", "class", values)
    expected = fit(table, "patient + site + age + I(age**2)", "patient", values)
    np.testing.assert_allclose(found.se, expected.se)


def test_a_covariate_that_nearly_is_the_group_is_named():
    table = people(10, 10).assign(x=lambda t: t["patient"] + t["age"] % 1 / 5)
    for formula, count in {"patient + site + x": 1, "patient + site + age": 0}.items():
        found = list(
            Hypothesis(design_of(table, formula), ["patient"]).overlap_warnings()
        )
        assert ["patient nearly follows from x," in x for x in found] == [True] * count


def test_the_numbers_of_protocols_are_categories():
    table = people(3, 3).assign(protocol=[1, 2, 3] * 2)
    assert design_of(table, "protocol").matrix.shape == (6, 3)


def test_controls_are_named_by_a_text_or_a_number():
    table = people(2, 1).assign(group=["HC", "HC", "MS"], other=["HC", "hc", "MS"])
    for word in ("group=HC", "patient=0", " patient = 0.0"):
        assert find_controls(table, word).tolist() == [True, True, False]
    for word, cause in {
        "group=control": "Nobody has group=control.*HC, MS",
        "group=HC,MS": "Everyone",
        "group=HC,SM": "Nobody has group=SM",
        "other=HC": "both 'HC' and 'hc'",
        "HC": "a column and its value",
    }.items():
        with pytest.raises(ValueError, match=cause):
            find_controls(table, word)
