"""Cells that would give a person a value that is not theirs."""

import numpy as np
import pytest

from dipy_spanreg.io.cells import match_ids
from dipy_spanreg.stats.column_types import typed_column


def test_a_code_that_the_sidecar_calls_missing_is_no_score():
    scores = [1, 2, 3, 4, 5, 6, 7, 8, 0]
    meaning = {"Levels": {"0": "Not recorded"}}
    found = typed_column("score", list(map(str, scores)), meaning)
    np.testing.assert_array_equal(found, [*scores[:-1], np.nan])


def test_one_row_is_not_given_to_one_of_two_people():
    assert match_ids(["sub-01"], ["sub-1"], "A table") == {"sub-01": "sub-1"}
    with pytest.raises(ValueError, match="sub-001"):
        match_ids(["sub-01", "sub-001"], ["sub-1"], "A table")
