"""A true number of coils is adopted, however noisy the scan is."""

import pytest
from helpers import TIMES

from dipy_spanreg import estimate_acquisition
from dipy_spanreg.sims import Scanner, textured_brain


@pytest.mark.parametrize(("n_coils", "snr"), [(16, 100), (32, 150), (32, 50), (1, 50)])
def test_a_noisy_scan_keeps_its_coils(n_coils, snr):
    brain = textured_brain(n_slices=1, snr=snr, scanner=Scanner(n_coils=n_coils))
    found = estimate_acquisition(
        brain.data, TIMES, brain.mask, slice_profile=None, control_angle=180
    )
    assert found.n_coils == pytest.approx(n_coils, rel=0.1)
