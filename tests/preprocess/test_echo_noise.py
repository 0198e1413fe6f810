"""The noise over the echoes, against noise whose covariance is known."""

import numpy as np
import pytest
from helpers import TIMES

from dipy_spanreg import Flag, SpanRegT2Model, assess
from dipy_spanreg.preprocess.echo_noise import find_echo_noise
from dipy_spanreg.sims import Scanner, textured_brain
from dipy_spanreg.sims.scanner import REALISTIC

TISSUE = 120 * np.exp(-TIMES / 18) + 880 * np.exp(-TIMES / 75)
EVERYWHERE = np.ones((60, 60, 2), bool)


def noisy(sd, decay=TISSUE):
    noise = np.random.default_rng(0).standard_normal((2, *EVERYWHERE.shape, 32))
    return np.hypot(decay + sd * noise[0], sd[-1] * noise[1])


def test_a_covariance_of_another_form_is_found():
    sd = 3 * np.hypot(1, 3 / (1 + (TIMES / 35) ** 2))
    found = find_echo_noise(noisy(sd), EVERYWHERE)
    np.testing.assert_allclose(found.relative_sd[1:], sd[1:] / 3, rtol=0.12)
    assert found.early_noise == pytest.approx(np.sqrt(np.mean(sd[:3] ** 2)) / 3, 0.12)
    white = found.whitening()
    np.testing.assert_allclose(
        white @ (np.eye(32) + found.excess) @ white, np.eye(32), atol=1e-9
    )


def test_a_tail_in_the_floor_does_not_make_the_early_echoes_noisy():
    data = noisy(np.full(32, 15.0), 1000 * np.exp(-TIMES / 45))
    assert find_echo_noise(data, EVERYWHERE).is_white


@pytest.mark.parametrize(
    "scanner", [Scanner(), Scanner(k_space=0.75, motion=0.1), Scanner(n_coils=16)]
)
def test_texture_ringing_and_coils_are_no_early_noise(scanner):
    brain = textured_brain(n_slices=1, scanner=scanner)
    assert find_echo_noise(brain.data, brain.mask).early_noise < 1.1


def test_what_cannot_show_it():
    data = noisy(np.full(32, 3.0))
    assert find_echo_noise(data[EVERYWHERE], np.ones(7200, bool)) is None
    assert find_echo_noise(data[..., :12], EVERYWHERE) is None
    assert find_echo_noise(data[:8, :8], EVERYWHERE[:8, :8]) is None
    assert find_echo_noise(0 * data + TISSUE, EVERYWHERE) is None


def test_the_snr_the_intervals_and_the_checks_use_it():
    brain = textured_brain(n_slices=1, snr=400, scanner=Scanner(early_noise=7))
    fit = SpanRegT2Model(TIMES).fit(brain.data, brain.mask)
    numbers, white = assess(fit).numbers, brain.labels == 1
    assert numbers["median_snr"] == pytest.approx(400 / 7, rel=0.3)
    assert numbers["median_residual"] < 1.1
    assert np.mean(fit.flags[white] & Flag.POOR_FIT > 0) < 0.01
    low, high = fit[white].mwf_interval()
    assert np.mean((low <= brain.mwf[white]) & (brain.mwf[white] <= high)) > 0.85


def test_the_simulated_noise_has_its_size():
    quiet, real = (
        textured_brain(n_slices=1, scanner=x)
        for x in (Scanner(k_space=0.85), REALISTIC)
    )
    extra = (real.data - quiet.data)[real.mask] / real.sigma
    assert np.sqrt(1 + np.mean(extra[:, :3] ** 2)) == pytest.approx(2.5, rel=0.1)
    assert extra[:, -4:].std() < 0.05
    assert np.corrcoef(extra[:, 0], extra[:, 1])[0, 1] < -0.2
