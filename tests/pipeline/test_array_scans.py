"""`process` checks an array as the command checks a file."""

import numpy as np
import pytest
from helpers import AFFINE, PLAIN, TIMES

from dipy_spanreg import process
from dipy_spanreg.io import Scan


def run(data, mask=None):
    return process(Scan(data, AFFINE, TIMES), mask, method="nnls", **PLAIN)


@pytest.mark.parametrize("blank", [0, np.nan])
def test_a_blank_echo_is_refused(data, blank):
    with pytest.raises(ValueError, match="blank in echo 6"):
        run(np.where(TIMES == 60, blank, data))


def test_a_dim_echo_stops_the_scan(data):
    with pytest.raises(ValueError, match="--accept outlier_echo"):
        run(np.where(TIMES == 60, data / 3, data))


def test_the_masked_voxels_of_a_scan_are_not_fitted(data):
    hidden = np.zeros(data.shape, bool)
    hidden[:7] = True
    fitted = run(np.ma.array(data, mask=hidden)).fit.mask
    assert not fitted[:7].any()
    assert fitted[7:].any()


def test_the_masked_voxels_of_a_mask_are_outside(data, phantom):
    mask = np.ma.array(np.ones(phantom.mask.shape), mask=~phantom.mask)
    assert np.array_equal(run(data, mask).fit.mask, phantom.mask)
