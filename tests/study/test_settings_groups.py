"""What makes the settings of two scans differ."""

from dataclasses import replace

import pytest
from helpers import TIMES

from dipy_spanreg import SpanRegT2Model
from dipy_spanreg.stats.comparable import settings_groups
from dipy_spanreg.store.record import model_record
from dipy_spanreg.store.summary import Summary


@pytest.mark.parametrize(
    ("key", "values", "name"),
    [
        ("wm_source", ("anat", "template"), "white_matter"),
        ("subspace_rank", (8, 12), "subspace_rank"),
    ],
)
def test_scans_that_differ_in_this_are_not_comparable(key, values, name):
    record = model_record(SpanRegT2Model(TIMES))
    records = [replace(record, summary=Summary(**{key: x})) for x in values]
    assert settings_groups(records).differing == [name]
