"""Pooling keeps a change that the rest of the scan does not show."""

import numpy as np
import pytest
from even_brain import ECHO_TIMES, even_brain

from dipy_spanreg import SpanRegT2Model
from dipy_spanreg.denoise import pooled
from dipy_spanreg.denoise.recognise import looks_pooled

SHAPE = 44, 44, 10


def ball_of(**change):
    brain = even_brain(shape=SHAPE, radius=8, **change)
    model = SpanRegT2Model(ECHO_TIMES, method="chi2")
    return model.fit(pooled(brain.data)[brain.ball])


def test_a_local_loss_of_myelin_water_is_found():
    lost = ball_of().mwf - ball_of(mwf_change=-0.03).mwf
    assert 0.75 < lost.mean() / 0.03 < 1.15


def test_a_longer_main_t2_is_found():
    longer = ball_of(t2_change=7).ie_t2 - ball_of().ie_t2
    assert 0.8 < longer.mean() / 7 < 1.1


def test_the_kept_components_hold_a_change_that_the_scan_does_not_show():
    well, ill = (even_brain(shape=SHAPE, snr=1e9, mwf_change=x) for x in (0, -0.03))
    change = (ill.data - well.data)[well.ball].mean(axis=0)
    clean = np.asarray(pooled(even_brain(shape=SHAPE).data)).reshape(-1, 32)
    kept = np.linalg.svd(clean[::7], full_matrices=False)[2][:10]
    missed = change - change @ kept.T @ kept
    assert np.linalg.norm(missed) < 0.01 * np.linalg.norm(change)


@pytest.mark.parametrize("n_echoes", [10, 32])
def test_even_white_matter_is_still_recognised_as_pooled(n_echoes):
    data = even_brain(shape=SHAPE).data[..., :n_echoes]
    assert looks_pooled(np.asarray(pooled(data)))
