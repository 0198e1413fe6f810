"""Pooling, the prior and the intervals, on textured brains."""

import functools
import pickle

import numpy as np
import pytest
from helpers import TIMES
from scipy import ndimage

from dipy_spanreg import SpanRegT2Model, assess
from dipy_spanreg.denoise import nesma, pooled, removed
from dipy_spanreg.sims import textured_brain
from dipy_spanreg.sims.textured import KINDS

brain = functools.cache(textured_brain)


def fit(scan, data=None, mask=None, **keywords):
    model = SpanRegT2Model(
        scan.echo_times,
        myelin_window=scan.myelin_window,
        t2_range=scan.t2_range,
        **keywords,
    )
    return model.fit(
        scan.data if data is None else data, scan.mask if mask is None else mask
    )


def coverage(result, scan):
    (low, high), white = result.mwf_interval(0.9), result.mask & (scan.labels == 1)
    return np.mean(((low <= scan.mwf) & (scan.mwf <= high))[white])


def some_of(scan):
    return scan.mask & (
        np.random.default_rng(0).random(scan.mask.shape) < 3000 / scan.mask.sum()
    )


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_pooling_halves_the_error_and_keeps_lesions(kind):
    scan = brain(kind)
    clean = pooled(scan.data, scan.mask)
    scores = scan.score(fit(scan, clean, signed_free_water=False).mwf)
    assert scores.error <= 0.64 * scan.score(fit(scan, method="chi2").mwf).error
    assert abs(scores.bias) <= 0.011
    if kind != "infant":
        assert (
            0.75 <= scores.dry_contrast <= 1.15 and 0.75 <= scores.wet_contrast <= 1.15
        )
    assert 0.85 <= coverage(fit(scan, clean, some_of(scan)), scan) <= 0.96
    assert removed(scan.data, clean, scan.mask).warning is None


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_the_prior_does_no_harm_and_intervals_hold(kind):
    scan = brain(kind)
    some = some_of(scan)
    chi2, default, prior = (
        fit(scan, mask=some, **x) for x in ({"method": "chi2"}, {}, {"prior": "brain"})
    )
    errors = [np.abs(x.mwf - scan.mwf)[some].mean() for x in (prior, chi2)]
    assert errors[0] <= 1.1 * errors[1]
    assert 0.85 <= coverage(default, scan) <= 0.96
    assert 0.85 <= coverage(prior, scan) <= 0.96


@pytest.mark.slow
def test_ragged_masks_bad_voxels_and_threads():
    scan, rng = brain("adult_200", n_slices=2), np.random.default_rng(0)
    mask, data = scan.mask & (rng.random(scan.mask.shape) < 0.7), scan.data.copy()
    odd = tuple(np.argwhere(mask)[[100, 900, 2000, 3000]].T)
    data[odd] = [np.full(32, np.nan), np.zeros(32), 1e20 * TIMES, 900 * rng.random(32)]
    before = data.copy()
    one, three = (pooled(data, mask, num_threads=n) for n in (1, 3))
    assert np.array_equal(one, three, equal_nan=True) and not one[~mask].any()
    assert np.array_equal(data, before, equal_nan=True)
    assert np.array_equal(one[odd], data[odd], equal_nan=True)
    errors = [
        np.abs(fit(scan, x, mask).mwf - scan.mwf)[mask].mean() for x in (one, data)
    ]
    assert errors[0] < 0.65 * errors[1]


@pytest.mark.slow
def test_the_fit_gets_the_noise_and_its_floor():
    scan = brain("adult_200", snr=40, n_slices=2)
    clean = pooled(scan.data, scan.mask)
    assert np.median(clean.raw_sigma[scan.mask]) == pytest.approx(scan.sigma, rel=0.15)
    white = scan.labels == 1
    ours, bare = (
        fit(scan, x, white, signed_free_water=False) for x in (clean, np.asarray(clean))
    )
    np.testing.assert_allclose(ours.sigma[white], clean.sigma[white], rtol=1e-5)
    assert ours.fwf[white].mean() < bare.fwf[white].mean() - 0.005
    rows = pickle.loads(pickle.dumps(clean))[white]
    assert np.array_equal(ours.model.fit(rows).mwf, ours.mwf[white])
    assert not any("does not fit" in text for text in assess(ours).warnings)


@pytest.mark.slow
def test_blurring_shows_anatomy_in_what_was_removed():
    scan = brain("adult_200", n_slices=2)
    blurred = ndimage.gaussian_filter(scan.data, 1, axes=(0, 1))
    assert "Anatomy shows" in removed(scan.data, blurred, scan.mask).warning


def test_intervals_warn_after_another_denoiser(data, phantom):
    model = SpanRegT2Model(TIMES)
    result = model.fit(nesma(data, phantom.mask), phantom.mask, floor_sigma=20)
    with pytest.warns(UserWarning, match="do not hold after NESMA"):
        result.mwf_interval()


def test_too_few_voxels_to_learn_from(data):
    with pytest.raises(ValueError, match="Use a larger mask"):
        pooled(data[:4, :4])


@pytest.mark.slow
def test_a_few_odd_decays_spoil_nothing_for_the_rest():
    scan, rng = brain("adult_200", n_slices=2), np.random.default_rng(0)
    data, odd = scan.data.copy(), scan.mask & (rng.random(scan.mask.shape) < 0.004)
    data[odd] *= rng.uniform(0.3, 1.5, data[odd].shape)
    white = (scan.labels == 1) & ~odd
    clean, spoilt = (
        np.abs(fit(scan, pooled(x, scan.mask), white).mwf - scan.mwf)[white].mean()
        for x in (scan.data, data)
    )
    assert spoilt < 1.05 * clean


def test_intervals_warn_after_pooling_for_another_method(data, phantom):
    model = SpanRegT2Model(TIMES, method="chi2")
    result = model.fit(pooled(data, phantom.mask), phantom.mask)
    with pytest.warns(UserWarning, match="not for chi2"):
        result.mwf_interval()


def test_the_memory_layout_changes_neither_pooling_nor_what_it_removed():
    scan = brain("adult_200", n_slices=2)
    c, fortran = (np.array(scan.data, order=order) for order in "CF")
    clean = pooled(c, scan.mask)
    np.testing.assert_allclose(pooled(fortran, scan.mask), clean, atol=scan.sigma / 100)
    usual, other = (removed(x, clean, scan.mask) for x in (c, fortran))
    np.testing.assert_allclose(other.map, usual.map, atol=1e-6)
    assert other.anatomy == pytest.approx(usual.anatomy, abs=1e-5)
