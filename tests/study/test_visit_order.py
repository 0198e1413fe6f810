"""The order of a person's visits is known, or the user is told that it is a guess."""

import pandas as pd
import pytest
from stored_scans import store_scan, write_table

from dipy_spanreg import load_study
from dipy_spanreg.study.files import RunFacts, write_cohort_files
from dipy_spanreg.study.visits import order_warnings


@pytest.mark.parametrize(
    ("sessions", "dates", "is_guess"),
    [
        (["ses-2", "ses-10"], [None, None], False),
        (["ses-M00", "ses-M12"], [None, None], False),
        (["ses-pre", "ses-pre"], [None, None], False),
        (["ses-pre", "ses-post"], ["2024-01-31", "2025-03-01"], False),
        (["ses-pre", "ses-post"], [None, None], True),
        (["ses-month6", "ses-week2"], [None, None], True),
        (["ses-1", "ses-2"], ["01/03/2025", "31/01/2024"], True),
        (["ses-1", "ses-2"], ["2025-03-01", None], True),
    ],
)
def test_which_orders_are_a_guess(sessions, dates, is_guess):
    columns = {"scan": ["a", "b"], "session_id": sessions, "acq_time": dates}
    scans = pd.DataFrame(columns | {"participant_id": "sub-1"})
    assert len(list(order_warnings(scans))) == is_guess


def test_the_cohort_and_a_comparison_tell_of_it(tmp_path, caplog):
    names = [f"sub-{i}_ses-pre" for i in range(6)] + ["sub-5_ses-post"]
    for i, name in enumerate(names):
        store_scan(tmp_path, name, regions={"a": 0.1 + i / 1000})
    rows = [{"scan": name, "ill": int(i > 2)} for i, name in enumerate(names)]
    write_table(tmp_path / "participants.tsv", rows)
    with pytest.warns(UserWarning, match="sub-5 .* ses-post before ses-pre"):
        load_study(tmp_path).compare("ill=0")
    assert load_study(tmp_path).compare("ill=0", session="pre").warnings == []
    write_cohort_files(tmp_path, RunFacts(with_index=False))
    assert "ses-post before ses-pre" in caplog.text
