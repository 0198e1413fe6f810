import warnings

import numpy as np
import pytest
from helpers import TIMES

from dipy_spanreg import ProtocolWarning, SpanRegT2Model, assess
from dipy_spanreg.sims import Scanner, brain_phantom


@pytest.mark.parametrize("keep", [True, False])
@pytest.mark.parametrize("snr", [30, 200])
def test_a_2d_scan_warns_once_under_the_plain_model(snr, keep):
    scan = brain_phantom((24, 28, 1), snr=snr, scanner=Scanner(1.2))
    with pytest.warns(ProtocolWarning, match="does not fit.*slice profile") as said:
        SpanRegT2Model(TIMES).fit(scan.data, scan.mask, keep_distribution=keep)
    assert len(said) == 1 and said[0].filename == __file__


@pytest.mark.slow
def test_plain_scans_single_voxels_and_the_right_model_stay_quiet():
    sliced = brain_phantom((24, 28, 1), scanner=Scanner(1.2, 4))
    with warnings.catch_warnings(action="error"):
        for snr in (10, 30, 200, 5000):
            scan = brain_phantom((24, 28, 1), snr=snr)
            assert SpanRegT2Model(TIMES).fit(scan.data).mwf.any()
        SpanRegT2Model(TIMES).fit(sliced.data[12, 8, 0])
        SpanRegT2Model(TIMES, slice_profile=(1.2, 4)).fit(sliced.data, sliced.mask)


def test_the_real_slice_stays_quiet(real):
    with warnings.catch_warnings(action="error"):
        assert SpanRegT2Model(real["times"]).fit(real["data"][::5]).mwf.any()


def test_noise_alone_is_no_misfit_on_a_long_train():
    times = 0.2 * np.arange(1, 25_001)
    noise = np.random.default_rng(0).normal(0, 0.03, times.size)
    with warnings.catch_warnings(action="ignore"):
        model = SpanRegT2Model(times, kernel="exponential", method="nnls", n_t2=20)
    found = assess(model.fit(7 * np.exp(-times / model.t2_grid[4]) + noise)).warnings
    assert not any("does not fit" in text for text in found)
