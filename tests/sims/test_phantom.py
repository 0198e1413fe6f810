import numpy as np
import pytest

from dipy_spanreg import SpanRegT2Model
from dipy_spanreg.sims import brain_phantom, textured_brain


def test_the_stated_truth_is_what_a_fit_finds_without_noise():
    phantom = brain_phantom((24, 28, 12), snr=np.inf)
    fit = SpanRegT2Model(phantom.echo_times, method="chi2").fit(
        phantom.data, phantom.mask
    )
    assert np.abs(fit.mwf - phantom.mwf)[phantom.mask].mean() < 0.005
    assert np.abs(fit.refocusing_angle - phantom.angle).max() < 1
    white, grey, _, lesion = (
        phantom.mwf[phantom.labels == i].mean() for i in range(1, 5)
    )
    assert white > 0.1 > grey > lesion


def test_the_background_is_rayleigh_noise(phantom):
    mean = phantom.data[~phantom.mask].mean()
    assert mean == pytest.approx(phantom.sigma * np.sqrt(np.pi / 2), rel=0.02)


def test_a_textured_brain_has_the_truth_that_it_states():
    scan = textured_brain(snr=1e6, n_slices=1)
    fit = SpanRegT2Model(scan.echo_times, method="chi2").fit(scan.data, scan.mask)
    assert scan.score(fit.mwf) == pytest.approx((0, 0, 1, 1), abs=0.08)
    assert scan.score(fit.mwf).error < 0.006
    assert scan.score(scan.mwf / 2)[1:] == pytest.approx(
        (-scan.mwf[scan.labels == 1].mean() / 2, 0.5, 0.5)
    )
    white, dry = (scan.labels == i for i in (1, 4))
    assert scan.mwf[dry].mean() < 0.4 * scan.mwf[white].mean()
