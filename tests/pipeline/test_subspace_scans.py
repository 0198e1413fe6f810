"""The noise of subspace reconstructions, through the whole pipeline."""

import numpy as np
import pytest
from helpers import PLAIN, TIMES, subspace_magnitudes

from dipy_spanreg import process
from dipy_spanreg.io import Scan
from dipy_spanreg.reconst.fit import raw_sigma
from dipy_spanreg.relaxometry import epg_kernel
from dipy_spanreg.sims import textured_brain
from dipy_spanreg.sims.scanner import add_rician_noise

QUICK = PLAIN | {"method": "nnls"}
X, Y, _ = np.indices((20, 20, 1))
ALL, LESION = X >= 0, (abs(X - 9) < 2) & (abs(Y - 9) < 2)


def echoes():
    decay = 1000 * epg_kernel(TIMES, [18, 70], 165) @ [0.12, 0.88]
    return add_rician_noise(ALL[..., None] * decay, 3, np.random.default_rng(0))


@pytest.fixture(scope="module")
def brain():
    return textured_brain(snr=1e7, n_slices=1)


def reconstructed(brain, rank, snr):
    """A scan whose noisy echoes lie in the span of EPG decays, and its σ."""
    data, sigma = subspace_magnitudes(brain, rank, snr)
    return Scan(data, brain.affine, TIMES), sigma


@pytest.mark.slow
def test_thin_lesions_in_a_subspace_reconstruction_get_its_true_sigma(brain):
    """Alone, they are too thin to show the subspace."""
    scan, sigma = reconstructed(brain, 8, 200)
    lesions = brain.mask & np.isin(np.indices(brain.mask.shape)[1], [40, 55])
    given = {"lesions": lesions, "accept": "lesions_not_bright"}
    fit = process(scan, brain.mask, denoise="pooled", **given | QUICK).fit
    assert np.median(raw_sigma(fit)[lesions]) == pytest.approx(sigma, rel=0.3)


@pytest.mark.slow
def test_the_snr_of_a_denoised_scan_of_low_rank_is_near_the_truth(brain):
    scan = reconstructed(brain, 5, 250)[0]
    result = process(scan, brain.mask, denoise="pooled", **QUICK)
    assert 250 / 1.5 < result.summary["median_snr"] < 250 * 1.5
