"""Files that are sound in themselves, but are given in another's place."""

import numpy as np
import pytest
from helpers import PLAIN, TIMES

from dipy_spanreg import process
from dipy_spanreg.io import Scan
from dipy_spanreg.relaxometry import epg_kernel

X, Y, Z = np.indices((14, 14, 6))
MARKED = (abs(X - 7) < 3) & (abs(Y - 7) < 3) & (abs(Z - 3) < 2)


def codes(t2, **maps):
    decays = 1000 * epg_kernel(TIMES, [70, t2], 165).T[1 * MARKED]
    data = np.abs(decays + np.random.default_rng(0).normal(0, 3, decays.shape))
    scan = Scan(data, np.diag([2.0, 2, 4, 1]), TIMES)
    result = process(scan, X >= 0, method="nnls", **maps | PLAIN)
    return {x.code for x in result.warnings}


def test_csf_is_no_lesion():
    assert "lesions_are_fluid" not in codes(250, lesions=MARKED)
    with pytest.raises(ValueError, match="--accept lesions_are_fluid"):
        codes(1500, lesions=MARKED)


@pytest.mark.parametrize(("count", "is_doubted"), [(2, True), (12, False)])
def test_the_names_of_another_image(count, is_doubted):
    names = {i + 1: f"tract {i + 1}" for i in range(count)}
    found = codes(70, labels=X + 1, label_names=names)
    assert ("names_missing" in found) == is_doubted


def test_a_misspelt_field_of_a_path_is_named(scan, command):
    status, output = command(*scan, "--lesions", "sub-{sub}.nii.gz")
    assert status == 1 and "{sub}, which is not a field" in output
