"""What a denoiser took from a whole lesion is given back."""

import numpy as np

from dipy_spanreg.denoise import DenoisedScan
from dipy_spanreg.denoise.lesions import keep_lesion_means


def test_two_lesions_that_were_pulled_together_get_their_own_values_back():
    shares, raw = np.zeros((30, 4, 1), np.float32), np.zeros((30, 4, 1, 3), np.float32)
    shares[1:4], shares[25, 0] = 1, 0.6
    raw[1:4], raw[25, 0], raw[2, 1] = 4, 8, np.nan
    sigma, raw_sigma = np.full(shares.shape, 0.3), np.full(shares.shape, 0.4)
    denoised = DenoisedScan(np.full_like(raw, 6), sigma, raw_sigma, False)
    keep_lesion_means(raw, denoised, shares, np.full(3, 2.0))
    lesions = (shares > 0) & np.isfinite(raw[..., 0])
    np.testing.assert_allclose(denoised[lesions], raw[lesions], rtol=1e-5)
    assert (denoised[~lesions] == 6).all()
    np.testing.assert_allclose(sigma[25, 0], 0.5, rtol=1e-5)
    assert 0.3 < sigma[2, 2] < 0.35
