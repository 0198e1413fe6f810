"""Signed free water became the default. Only a fit without the choice is excused."""

from dataclasses import replace

import pytest
from helpers import TIMES

from dipy_spanreg import SpanRegT2Model
from dipy_spanreg.store.older import with_todays_defaults
from dipy_spanreg.store.record import METHOD, model_record
from dipy_spanreg.store.rerun import work_needed


@pytest.mark.parametrize(("version", "was_on"), [(METHOD["fit"], False), (3, True)])
def test_a_fit_that_chose_the_other_setting_is_not_skipped(version, was_on):
    old, new = (
        model_record(
            SpanRegT2Model(TIMES, signed_free_water=x), scan_id="a", inputs_sha256="a"
        )
        for x in (was_on, not was_on)
    )
    old = replace(old, method=METHOD | {"fit": version})
    found = work_needed(with_todays_defaults(old, new, ()), new, force=False)
    assert found.obstacle.name == "OTHER_FIT"
