"""Tables as people write them give the clean effect, or an error that names a cell."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import table
from stored_scans import store_scan

from dipy_spanreg import load_study
from dipy_spanreg.stats.column_checks import checked_column
from dipy_spanreg.stats.column_types import typed_column
from dipy_spanreg.study.covariates import Tables
from dipy_spanreg.study.files import RunFacts, write_cohort_files
from dipy_spanreg.study.members import find_members
from dipy_spanreg.study.study import Study

PEOPLE = pd.DataFrame(
    {
        "participant_id": [f"sub-{i:03}" for i in range(1, 13)],
        "group": ["control"] * 6 + ["patient"] * 6,
        "age": [52, 89, 61, 70, 58, 66, 77, 73, 85, 64, 81, 69],
        "sex": list("FMMFFMFMFMMF"),
        "site": ["Bern", "Graz", "Lund"] * 4,
    }
)
MWF = (
    0.2
    - 0.001 * PEOPLE["age"]
    - 0.02 * (PEOPLE["group"] == "patient")
    + np.tile([0, 0.02, -0.01], 4)
    + np.random.default_rng(0).normal(0, 0.002, 12)
).round(5)
MODEL = smf.ols("mwf ~ group + age + sex + site", PEOPLE.assign(mwf=MWF)).fit()
CLEAN = pytest.approx(MODEL.params["group[T.patient]"], abs=1e-9)
COVARIATES = "age", "sex", "site"
pytestmark = pytest.mark.filterwarnings("ignore:With these covariates a z-score")


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    out = tmp_path_factory.mktemp("typed")
    for person, mwf in zip(PEOPLE["participant_id"], MWF, strict=True):
        store_scan(out, f"{person}_ses-01", regions={"a": mwf})
    return out


@pytest.fixture(scope="module")
def members(out):
    return find_members(out)


@pytest.fixture
def study_of(out, members, tmp_path):
    """Return the study whose dataset has these tables."""

    def study_of(people, sidecar=None, sessions=None, sep="\t", encoding="utf-8"):
        shutil.rmtree(root := tmp_path / "bids", ignore_errors=True)
        root.mkdir()
        people.to_csv(
            root / "participants.tsv", sep=sep, index=False, encoding=encoding
        )
        (root / "participants.json").write_text(json.dumps(sidecar or {}))
        for i, person in enumerate(PEOPLE["participant_id"] if sessions else ()):
            (root / person).mkdir()
            row = pd.DataFrame(sessions).assign(session_id="1")[i : i + 1]
            row.to_csv(root / person / f"{person}_sessions.tsv", sep="\t", index=False)
        covariates = Tables(members.people).of_dataset(root)
        return Study(out, members._replace(covariates=covariates))

    return study_of


def effect(study, controls="group=control", covariates=COVARIATES):
    return study.compare(controls, covariates).regions["effect"][0]


def cell(title, value, people=PEOPLE, row=1):
    return people.assign(
        **{title: people[title].astype(object).mask(people.index == row, value)}
    )


def changed(title, change, rows=slice(None)):
    def form(people):
        people = people.astype(object)
        people.loc[people.index[rows], title] = people[title][rows].map(change)
        return people

    return form


WORDS = {"F": "female", "M": "Male"}
ORDINARY = {
    "sex in words": changed("sex", lambda x: WORDS.get(x, x), slice(0, None, 3)),
    "sex in lower case": changed("sex", lambda x: str(x).lower(), slice(4, 9)),
    "no-break spaces": changed("group", "\u00a0{} ".format, slice(1, 3)),
    "zero-width spaces": changed("site", "{}\u200b".format, slice(2, 7)),
    "ages from DICOM": changed("age", lambda x: f"{x:0>3}Y"),
    "some ages in years": changed("age", "{} years".format, slice(3, 5)),
    "decimal commas": changed("age", "{},0".format, slice(6, None)),
    "lost zeros": changed("participant_id", lambda x: str(x).lstrip("sub-0")),
    "IDs as floats": changed("participant_id", lambda x: float(str(x).lstrip("sub-"))),
    "an invisible title": lambda people: people.rename(columns={"sex": "sex\u200b"}),
    "unused slips": lambda people: people.assign(note=[1, "see log", -9999] * 4),
}
MISSING = "-", "?", ".", "NULL", "#NULL!", "unknown", "N/A", "—", "#VALUE!", "<NA>"
AMBIGUOUS = [
    *(("group", x) for x in MISSING),
    *(("group", x) for x in ("controls", "Control", "contorl", "HC", "None", "999")),
    *(("group", x) for x in ("control?", "control (sibling)", "patinet", "cntrl")),
    *(("age", x) for x in ("-9999", "999", "-1", "0", "1954", "50-90", "65+", "6O")),
    ("age", "1,234"),
    ("sex", "unknown"),
    ("sex", "1"),
    ("site", "bern"),
]


@pytest.mark.parametrize("form", ORDINARY)
def test_an_ordinary_form_gives_the_clean_effect(study_of, form):
    study = study_of(ORDINARY[form](PEOPLE))
    assert effect(study) == CLEAN
    assert study.compare("group=control", ["age", "sex"]).warnings == []


@pytest.mark.parametrize(("title", "value"), AMBIGUOUS)
def test_an_ambiguous_cell_is_named(study_of, title, value):
    study = study_of(cell(title, value))
    with pytest.raises(ValueError) as error:
        effect(study)
    assert all(x in str(error.value) for x in ("sub-002", title, value))


def test_any_mix_of_forms_gives_the_clean_effect_or_an_error(study_of):
    rng, outcomes = np.random.default_rng(0), []
    for _ in range(60):
        people = PEOPLE
        for form in rng.permutation(list(ORDINARY)[:-2])[: rng.integers(1, 6)]:
            people = ORDINARY[form](people)
        for i in rng.integers(len(AMBIGUOUS), size=rng.choice(3, p=[0.6, 0.3, 0.1])):
            # The misspelt controls are put among the controls.
            people = cell(*AMBIGUOUS[i], people, rng.integers(6))
        saved = {
            "sep": rng.choice(list("\t;,")),
            "encoding": rng.choice(["utf-8", "utf-16"]),
        }
        study = study_of(people.sample(frac=1, random_state=rng), **saved)
        try:
            outcomes.append(effect(study))
        except ValueError:
            continue
        assert outcomes[-1] == CLEAN, people
    assert 15 < len(outcomes) < 45


@pytest.mark.parametrize("typed", ["89+", ">=89"])
def test_a_capped_age_counts_with_a_warning(study_of, typed):
    with pytest.warns(UserWarning, match="sub-002") as caught:
        assert effect(study_of(cell("age", typed))) == CLEAN
    assert caught[0].message.args[0].code == "capped_value"


def test_a_few_ages_among_ranges_are_no_categories(study_of):
    people = PEOPLE.assign(age=["50-70", "70-90"] * 5 + [81, 69])
    with pytest.raises(ValueError, match="age mixes numbers and text"):
        effect(study_of(people))


def test_levels_make_categories_of_numbers(study_of):
    people = PEOPLE.assign(site=[1, 2, 3] * 4, group=[0] * 6 + [1] * 6)
    sidecar = {
        "site": {"Levels": {"1": "Bern", "02": {"Description": "Graz"}, "3": "Lund"}},
        "group": {"Levels": {"0": "control", "1": "patient", "7": "Not recorded"}},
        "age": {"Levels": {"89+": "89 or older"}},
    }
    study = study_of(people, sidecar)
    assert effect(study, "group=0") == effect(study, "group=control") == CLEAN
    assert (study.scans["site"] == 2).sum() == 4
    assert effect(study_of(cell("site", "Graz", people), sidecar)) == CLEAN
    for title, value in [("site", 4), ("group", 7), ("group", 2)]:
        with pytest.raises(ValueError, match=f"sub-002.*'{value}'"):
            effect(study_of(cell(title, value, people), sidecar))


def test_declared_levels_may_be_spelt_alike(study_of):
    people = PEOPLE.assign(site=["Boston", "Bolton", "2"] * 4)
    sidecar = {"site": {"Levels": dict.fromkeys(people["site"], "A hospital")}}
    assert effect(study_of(people, sidecar)) == CLEAN


@pytest.mark.parametrize("title", ["age", "Age"])
def test_an_age_in_two_tables_must_be_named(study_of, title):
    at_enrolment = PEOPLE.assign(age=PEOPLE["age"] - 6 * (PEOPLE.index > 5))
    study = study_of(at_enrolment, sessions={title: PEOPLE["age"]})
    with pytest.raises(
        ValueError, match=f"sub-007.*session_{title} or participant_age"
    ):
        effect(study)
    assert effect(study, covariates=[f"session_{title}", "sex", "site"]) == CLEAN
    assert study.scans["participant_age"].tolist() == at_enrolment["age"].tolist()
    assert effect(study_of(PEOPLE, sessions={title: PEOPLE["age"]})) == CLEAN


@pytest.mark.parametrize("title", ["scan_snr", "protocol", "lesion_ml"])
def test_a_users_column_does_not_lose_to_ours(study_of, title):
    study = study_of(PEOPLE.rename(columns={"age": title}))
    with pytest.raises(ValueError, match=f"participant_{title}"):
        effect(study, covariates=[title])
    assert effect(study, covariates=[f"participant_{title}", "sex", "site"]) == CLEAN


def test_an_id_that_may_be_two_peoples_is_refused(study_of):
    twice = pd.concat([PEOPLE[:1].assign(participant_id="01", age=30), PEOPLE])
    with pytest.raises(ValueError, match="sub-01 and sub-1.*sub-001"):
        study_of(twice.replace("sub-001", "1"))


def test_the_cohorts_table_has_the_typed_values(out, tmp_path):
    out = shutil.copytree(out, tmp_path / "out")
    people = ORDINARY["ages from DICOM"](cell("group", "?", cell("sex", "male")))
    people.assign(code="007").to_csv(out / "participants.tsv", sep="\t", index=False)
    write_cohort_files(out, RunFacts(with_index=False))
    row = table(out / "cohort_regions.tsv")[1]
    found = [row[x] for x in ("group", "age", "sex", "code")]
    assert found == ["n/a", "89", "M", "007"]
    assert load_study(out).scans["age"].tolist() == PEOPLE["age"].tolist()


@pytest.mark.parametrize(
    ("title", "cells"),
    [
        ("course", "RRMS SPMS PPMS CIS"),
        ("group", "EMCI LMCI aMCI MCI"),
        ("group", "typical atypical treated untreated"),
        ("site", "siteA siteB sitec sited site10 site11 north south"),
        ("type", "TypeI TypeII TypeIII"),
        ("amyloid", "+ - A+ A-"),
        ("field", "1.5T 15T 3T"),
        ("age", "22-25 26-30 31-35 36+"),
        ("age", "62 99 77 88 70"),
        ("age", "-12 -3 -1 4 12"),
        ("age", "30 60 180 365"),
        ("age", "0 1 2"),
        ("change", "-1 0 2 3"),
        ("change", "-9 -7 -4 0 1"),
        ("coded", "-1 1"),
        ("iq", "99 101 115 88"),
        ("volume", "999 1200 1350 1500"),
    ],
)
def test_what_only_resembles_a_slip_is_used_as_it_is(title, cells):
    column = typed_column(title, cells.split() * 3)
    people = pd.DataFrame({"scan": "a", title: column})
    assert checked_column(people, title).nunique() == len(cells.split())


@pytest.mark.parametrize(
    ("title", "cells"),
    [
        ("education", "8 12 20 -9"),
        ("education", "8 12 20 99"),
        ("edss", "0 1.5 6 -9"),
        ("ill", "0 1 9"),
        ("bmi", "19.5 31 999.9"),
    ],
)
def test_codes_for_missing_in_other_columns(title, cells):
    people = pd.DataFrame({"scan": "a", title: typed_column(title, cells.split())})
    with pytest.raises(ValueError, match=f"a has '{cells.split()[-1]}'"):
        checked_column(people, title)


def test_dicom_ages_of_infants_are_years():
    assert typed_column("age", ["018M", "002Y"]).tolist() == [1.5, 2]
