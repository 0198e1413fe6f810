"""Warnings about the numbers of masked, fitted and suspect voxels."""

import numpy as np
import pytest
from even_slice import ALL, QUICK, X, Y, echoes, run
from helpers import TIMES

from dipy_spanreg import SpanRegT2Model, assess, process
from dipy_spanreg.io import Scan
from dipy_spanreg.relaxometry import epg_kernel
from dipy_spanreg.sims import brain_phantom


def codes(result):
    return [x.code for x in result.warnings]


@pytest.mark.parametrize(("count", "warned"), [(4, True), (40, False)])
def test_too_little_white_matter_is_a_warning(count, warned):
    result = run(white_matter=count > 20 * X + Y)
    assert ("little_white_matter" in codes(result)) is warned


@pytest.mark.parametrize(("count", "warned"), [(1, False), (8, True)])
def test_a_handful_of_unfitted_voxels_is_no_warning(count, warned):
    data = echoes()
    data[0, :count] = 0
    result = run(data)
    assert result.summary["fitted"] == ALL.size - count
    assert ("unfitted_voxels" in codes(result)) is warned


def test_voxels_that_signed_free_water_corrected_are_not_suspect():
    data = np.abs(echoes() - 60 * (X < 3)[..., None] * epg_kernel(TIMES, [1500], 165).T)
    data[-1, :2] = 0
    fit = SpanRegT2Model(TIMES, signed_free_water=True).fit(data, ALL)
    numbers = assess(fit).numbers
    assert numbers["flags"]["SIGNED_FREE_WATER"] > 20
    assert numbers["suspect"] == 2


@pytest.mark.slow
def test_a_brain_mask_that_is_too_large_is_a_warning_of_the_result():
    scan = Scan(brain_phantom((20, 24, 1)).data, np.diag([14, 14, 3, 1]), TIMES)
    assert "mask_volume" in codes(process(scan, brain_mask=True, **QUICK))
