import numpy as np
import pytest
from helpers import TIMES

from dipy_spanreg import Flag, SpanRegT2Model
from dipy_spanreg.sims import Scanner, textured_brain

PROFILE = 1.6, 4.0


@pytest.fixture(scope="module")
def model():
    return SpanRegT2Model(TIMES, slice_profile=PROFILE, method="nnls")


@pytest.fixture(scope="module")
def brain():
    return textured_brain(n_slices=1, scanner=Scanner(*PROFILE))


@pytest.mark.slow
def test_an_image_gets_the_true_field_where_a_list_jumps(model, brain):
    true = brain.angle[brain.mask]
    field = model.fit(brain.data, brain.mask).refocusing_angle[brain.mask]
    alone = model.fit(brain.data[brain.mask]).refocusing_angle
    assert np.percentile(abs(field - true), 95) < 4
    assert np.mean(abs(alone - true) > 15) > 0.1
    assert model.fit(brain.data[brain.mask][7]).refocusing_angle == alone[7]


def test_a_field_may_pass_through_nominal(model):
    brain = textured_brain(n_slices=1, snr=1000, scanner=Scanner(*PROFILE), b1=1.1)
    found = model.fit(brain.data, brain.mask).refocusing_angle
    for side in (brain.angle < 172, brain.angle > 184):
        assert np.median(abs(found - brain.angle)[side & brain.mask]) < 3


@pytest.mark.slow
def test_air_bad_voxels_threads_and_chunks_do_not_move_it(model, brain):
    usual, data = model.fit(brain.data, brain.mask, n_jobs=1), brain.data.copy("F")
    again = model.fit(
        data, brain.mask, n_jobs=2, vox_per_chunk=77, keep_distribution=False
    )
    assert np.array_equal(again.refocusing_angle, usual.refocusing_angle)
    np.testing.assert_array_equal(again[40, 50].predict(), usual[40, 50].predict())
    data[40, 50], data[41, 50] = np.nan, 0
    whole = model.fit(data)
    assert whole.flags[40:42, 50, 0].tolist() == [Flag.NOT_FINITE, Flag.NO_SIGNAL]
    moved = abs(whole.refocusing_angle - usual.refocusing_angle)[brain.mask]
    assert np.percentile(moved, 99) < 3


def test_a_given_angle_and_a_plain_scan_are_not_smoothed(model, brain):
    given = model.fit(brain.data, brain.mask, refocusing_angle=brain.angle)
    assert np.array_equal(given.refocusing_angle, brain.angle)
    plain, scan = SpanRegT2Model(TIMES, method="nnls"), textured_brain(n_slices=1)
    image, rows = plain.fit(scan.data, scan.mask), plain.fit(scan.data[scan.mask])
    assert np.array_equal(image.refocusing_angle[scan.mask], rows.refocusing_angle)


def test_flip_angles_reach_the_fit():
    flips = 158, 131, 125
    brain = textured_brain(n_slices=1, snr=1000, scanner=Scanner(flip_angles=flips))
    model = SpanRegT2Model(TIMES, flip_angles=flips)
    fit = model.fit(brain.data, brain.labels == 1)
    assert (
        model.settings.nominal_angle == 158 and abs(brain.score(fit.mwf).bias) < 0.015
    )
    assert np.median(abs(fit.refocusing_angle - brain.angle)[fit.mask]) < 1
    assert SpanRegT2Model(TIMES, **model.settings.keywords()).settings == model.settings
