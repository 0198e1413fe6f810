import numpy as np
import pytest
from helpers import read, save
from scipy import stats

from dipy_spanreg.relaxometry.noise import MAX_COILS, mean_magnitude, noise_floor
from dipy_spanreg.sims import Scanner, brain_phantom


@pytest.mark.parametrize("coils", [50, 64, 128])
def test_the_mean_is_that_of_a_noncentral_chi(coils):
    signals = np.array([3.0, 9.0, 9.9, 11.0, 15.9, 30.0])
    shares = (np.arange(4000) + 0.5) / 4000
    expected = [
        np.sqrt(stats.ncx2.ppf(shares, 2 * coils, x**2)).mean() for x in signals
    ]
    np.testing.assert_allclose(mean_magnitude(signals, coils), expected, rtol=1e-5)


def test_every_floor_is_finite():
    for coils in range(1, MAX_COILS + 1):
        assert np.isfinite(np.concatenate(noise_floor(coils)[2:])).all()


def test_a_scan_of_64_channels(command, tmp_path):
    scan = brain_phantom((24, 28, 1), snr=400, scanner=Scanner(n_coils=64))
    path = save(tmp_path / "a.nii", scan.data)
    assert command(path, "--echo_spacing", 10, "--no_report")[0] == 0
    assert np.abs(read("mwf.nii.gz") - scan.mwf)[scan.mask].mean() < 0.03
