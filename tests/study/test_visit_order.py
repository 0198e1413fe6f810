"""The order of a person's visits is known, or it is asked for."""

import warnings

import pandas as pd
import pytest
from stored_scans import store_scan, write_table

from dipy_spanreg import load_study
from dipy_spanreg.study.visits import order_warnings, visits_by_person


def scans_of(sessions, dates=None, n_people=1):
    own = pd.DataFrame({"session_id": [f"ses-{x}" for x in sessions.split()]})
    own["acq_time"] = dates and [None if x == "?" else x for x in dates.split()]
    scans = pd.concat([own.assign(participant_id=f"sub-{i}") for i in range(n_people)])
    return scans.assign(scan=scans["participant_id"] + "_" + scans["session_id"])


@pytest.mark.parametrize(
    ("sessions", "dates"),
    [
        ("2 10", None),
        ("M00 M12", None),
        ("pre post", None),
        ("preop postop1 postop2", None),
        ("baseline followup", None),
        ("BL week2 6mo year1", None),
        ("test retest", None),
        ("20231228 20240103", None),
        ("10122023 03152024", None),
        ("28Dec2023 03Jan2024", None),
        ("on off", "2024-01-31 2025-03-01T10:00:00Z"),
        ("on off", "31/01/2024 01/02/2024"),
        ("on off", "2024-01-31T09:00:00 2024-01-31T15:00:00"),
        ("1 2", "1925-01-01T15:10:00 1925-01-01T09:30:00"),
        ("1 2", "2024-03-01 1900-01-01"),
        ("1 2", "2025-03-01 ?"),
        ("1 2", "01/02/2024 02/01/2024"),
    ],
)
def test_an_order_that_is_known(sessions, dates):
    scans = scans_of(sessions, dates)
    for given in (scans, scans[::-1]):
        assert visits_by_person(given) == {"sub-0": list(scans["scan"])}
        assert not list(order_warnings(given))


@pytest.mark.parametrize(
    ("sessions", "dates"),
    [
        ("on off", None),
        ("a b", None),
        ("3T 7T", None),
        ("baseline 2", None),
        ("pre post followup", None),
        ("01022024 02012024", None),
        ("on off", "01/02/2024 02/01/2024"),
        ("on off", "1900-03-05T15:10:00 1900-03-05T09:30:00"),
        ("1 2", "2024-07-31 2024-01-31"),
        ("1 2 3", "31.07.2024 ? 31.01.2024"),
        ("pre post", "2024-07-31 2024-01-31"),
    ],
)
def test_an_order_that_is_asked_for(sessions, dates):
    scans = scans_of(sessions, dates)
    assert visits_by_person(scans) == {}
    assert [x.code for x in order_warnings(scans)] == ["visit_order_unknown"]


def test_one_day_for_everyone_is_no_date():
    scans = scans_of("1 2", "2020-06-15T15:10:00 2020-06-15T09:30:00", n_people=2)
    assert visits_by_person(scans)["sub-1"] == ["sub-1_ses-1", "sub-1_ses-2"]


def test_other_peoples_sessions_show_which_number_is_the_month():
    other = scans_of("01312024").assign(participant_id="sub-9", scan="other")
    found = visits_by_person(pd.concat([scans_of("02012024 01022024"), other]))
    assert found["sub-0"] == ["sub-0_ses-01022024", "sub-0_ses-02012024"]


@pytest.fixture
def study_of(tmp_path):
    """Return a study of eight people. The patients gain 0.05 after the first visit."""

    def study_of(sessions, last=None, excluded=(), **columns):
        rows = []
        for i in range(8):
            for session in last if last and i == 7 else sessions:
                name = f"sub-{i}_ses-{session}"
                gain = 0.05 * (i > 3 and not session.startswith(sessions[0]))
                label = f"ses-{session.partition('_')[0]}"
                mwf = 0.1 + gain + 0.001 * (i % 4 == 1) - 0.001 * (i % 4 == 2)
                store_scan(tmp_path, name, regions={"a": mwf}, session_id=label)
                own = {title: x[session] for title, x in columns.items()}
                rows.append({"scan": name, "ill": int(i > 3)} | own)
        write_table(tmp_path / "participants.tsv", rows)
        if excluded:
            write_table(tmp_path / "excluded.tsv", [{"scan": x} for x in excluded])
        return load_study(tmp_path)

    return study_of


def compared(study, **keywords):
    with warnings.catch_warnings(action="ignore"):
        found = study.compare("ill=0", **keywords)
    return round(found.regions["effect"][0], 6), {x.code: x for x in found.warnings}


def test_the_visits_before_a_treatment_are_compared(study_of):
    assert compared(study_of(["pre", "post", "followup"])) == (0, {})


def test_a_comparison_asks_for_the_order_unless_it_names_a_session(study_of):
    study = study_of(["on", "off"])
    with pytest.raises(ValueError, match="ses-off or ses-on of sub-0"):
        compared(study)
    assert compared(study, session="off") == (0.05, {})


def test_dates_that_contradict_the_names_stop_a_comparison(study_of):
    study = study_of(["1", "2"], acq_time={"1": "2024-07-31", "2": "2024-01-31"})
    with pytest.raises(ValueError, match="sub-0.*acq_time is 2024-07-31 for ses-1"):
        compared(study)


@pytest.mark.parametrize(
    "study",
    [
        {"sessions": ["1", "2"], "excluded": ["sub-7_ses-1"]},
        {"sessions": ["1", "2"], "last": ["2"]},
        {"sessions": ["1"], "last": ["2", "3"]},
        {"sessions": ["pre", "post"], "last": ["post"]},
        {"sessions": ["20231228", "20240103"], "excluded": ["sub-7_ses-20231228"]},
    ],
)
def test_a_later_visit_does_not_stand_in_for_the_baseline(study_of, study):
    effect, told = compared(study_of(**study))
    assert effect == 0
    assert "sub-7" in told["no_baseline"]


def test_the_others_dates_show_which_session_is_the_baseline(study_of):
    dates = {"b": "2024-01-31", "a": "2024-07-31"}
    effect, told = compared(study_of(["b", "a"], last=["a"], date=dates))
    assert (effect, list(told)) == (0, ["no_baseline"])


def test_an_excluded_extra_visit_does_not_hide_the_order(study_of):
    study = study_of(["1", "2"], ["1", "pilot"], ["sub-7_ses-pilot"])
    assert compared(study) == (0, {})


def test_one_persons_earlier_visit_does_not_drop_everyone_else(study_of):
    with pytest.raises(ValueError, match="Most people.*ses-0"):
        compared(study_of(["1"], last=["0", "1"]))


def test_sessions_that_are_serial_numbers_are_each_a_baseline(tmp_path):
    names = [f"sub-{i}_ses-{310 + 7 * i}" for i in range(6)]
    for i, name in enumerate(names):
        store_scan(tmp_path, name, regions={"a": 0.1 + i % 3 / 1000})
    rows = [{"scan": name, "ill": i // 3} for i, name in enumerate(names)]
    write_table(tmp_path / "participants.tsv", rows)
    assert compared(load_study(tmp_path)) == (0, {})


def test_the_run_that_was_used_is_named(study_of):
    study = study_of(["1"], last=["1_run-1", "1_run-2"])
    told = compared(study)[1]
    assert "sub-7_ses-1_run-1 and not sub-7_ses-1_run-2" in told["several_runs"]


def test_a_second_run_stands_in_for_an_excluded_one(study_of):
    study = study_of(["1"], ["1_run-1", "1_run-2"], ["sub-7_ses-1_run-1"])
    assert compared(study) == (0, {})
