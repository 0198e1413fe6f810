"""Accuracy on a real slice and on simulated sets that others made."""

import numpy as np
import pytest
from scipy.optimize import nnls

from dipy_spanreg import SpanRegT2Model, assess, brain_mask, estimate_acquisition
from dipy_spanreg.denoise import pooled
from dipy_spanreg.io import load_map, load_scan
from dipy_spanreg.preprocess.acquisition import PLAIN
from dipy_spanreg.preprocess.background import count_coils
from dipy_spanreg.relaxometry import epg_kernel
from dipy_spanreg.sims.scanner import add_rician_noise

SETS = ("two_pool_low", "two_pool_high", "mixed_low", "mixed_high")


def fit_set(shared, name, **keywords):
    truth = np.load(shared / "simulated" / f"{name}.npz")
    fit = SpanRegT2Model(truth["echo_times"], **keywords).fit(truth["signal"])
    ours, chi2 = (np.abs(x - truth["mwf"]).mean() for x in (fit.mwf, truth["mwf_chi2"]))
    return fit, truth, ours, ours / chi2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keywords", "correlation", "misfit"),
    [
        ({}, 0.95, 1.15),
        ({"prior": "brain"}, 0.9, 1.2),
        ({"method": "chi2"}, 0.98, 1.03),
    ],
)
def test_real_slice(real, keywords, correlation, misfit):
    # The peer does not correct ringing.
    model = SpanRegT2Model(real["times"], signed_free_water=False, **keywords)
    fit = model.fit(real["data"])
    assert np.corrcoef(fit.mwf, real["mwf"])[0, 1] >= correlation
    assert abs(fit.mwf.mean() - real["mwf"].mean()) < 0.015
    assert np.median(np.abs(fit.refocusing_angle - real["angle"])) < 1.5
    some, y = fit[::25], real["data"][::25]
    kernels = [
        epg_kernel(real["times"], model.t2_grid, a) for a in some.refocusing_angle
    ]
    least = [nnls(k, row)[1] ** 2 for k, row in zip(kernels, y, strict=True)]
    assert np.median(((some.predict() - y) ** 2).sum(axis=1) / least) <= misfit


@pytest.mark.slow
def test_the_default_beats_chi2(shared):
    ratios = []
    for name in SETS:
        fit, truth, _, ratio = fit_set(shared, name)
        ratios.append(ratio)
        assert np.median(fit.sigma / truth["sigma"]) == pytest.approx(1, abs=0.1)
    assert max(ratios) <= 1.02 and np.mean(ratios) <= 0.98


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "most"), list(zip(SETS, (0.85, 0.8, 0.92, 0.92), strict=True))
)
def test_the_prior_and_its_intervals(shared, name, most):
    fit, truth, _, ratio = fit_set(shared, name, prior="brain")
    low, high = fit.mwf_interval(0.9)
    assert ratio <= most
    assert 0.85 <= np.mean((low <= truth["mwf"]) & (truth["mwf"] <= high)) <= 0.96


@pytest.mark.parametrize(
    ("method", "published", "least", "most"),
    [
        ("nnls", (0.0680, 0.0517), 0.93, 1.07),
        ("chi2", (0.0549, 0.0433), 0.93, 1.07),
        ("lcurve", (0.0544, 0.0498), 0, 1.1),
        ("gcv", (0.0581, 0.0433), 0, 1.1),
    ],
)
def test_standard_methods_have_their_published_errors(
    shared, method, published, least, most
):
    for name, theirs in zip(SETS[:2], published, strict=True):
        assert least <= fit_set(shared, name, method=method)[2] / theirs <= most


@pytest.mark.slow
def test_the_t2_penalty_helps_chi2(shared):
    for name, most in (("two_pool_high", 0.92), ("mixed_high", 0.99)):
        plain, t2 = (
            fit_set(shared, name, method="chi2", penalty=penalty)[2]
            for penalty in ("identity", "t2")
        )
        assert t2 <= most * plain


@pytest.mark.slow
def test_real_2d_scans_show_their_short_t2_water(shared):
    errors = []
    for path in sorted(shared.glob("phantom_2d/mixed_*.npz")):
        truth = np.load(path)
        found = estimate_acquisition(truth["signal"], truth["echo_times"])
        model = SpanRegT2Model(truth["echo_times"], **found.keywords())
        mwf = model.fit(truth["signal"]).mwf
        assert mwf[truth["mwf"] > 0.15].mean() >= 0.13 and found.misfit_ratio > 2
        errors.append(np.abs(mwf - truth["mwf"]).mean())
    assert len(errors) == 2 and max(errors) <= 0.05 and np.mean(errors) <= 0.04


@pytest.fixture(scope="module")
def real_slice(shared):
    scan = load_scan(shared / "brain_slice" / "mese.nii.gz", echo_spacing=7)
    return scan, load_map(shared / "brain_slice" / "mask.nii.gz", scan) > 0


@pytest.mark.slow
def test_no_check_fires_on_the_real_slice(real_slice):
    scan, mask = real_slice
    assert scan.notes == () and scan.clipped is None
    assert estimate_acquisition(scan.data, scan.echo_times, mask).keywords() == PLAIN
    assert assess(SpanRegT2Model(scan.echo_times).fit(scan.data, mask)).warnings == []
    found = brain_mask(scan.data, scan.echo_times)
    assert 2 * (found & mask).sum() / (found.sum() + mask.sum()) >= 0.95


@pytest.mark.slow
def test_pooling_and_the_prior_on_the_real_slice_with_noise(real_slice):
    scan, mask = real_slice
    chi2 = SpanRegT2Model(scan.echo_times, method="chi2")
    original = chi2.fit(scan.data, mask)
    wanted = np.median(scan.data[mask][:, 0]) / 100
    added = np.sqrt(wanted**2 - np.median(original.sigma[mask]) ** 2)
    noisy = add_rician_noise(scan.data, added, np.random.default_rng(0))

    def distance(model, data):
        return np.abs(model.fit(data, mask).mwf - original.mwf)[mask].mean()

    default, prior = (  # Like the reference, they leave the ringing in.
        SpanRegT2Model(scan.echo_times, prior=x, signed_free_water=False)
        for x in (None, "brain")
    )
    assert distance(default, pooled(noisy, mask)) <= 0.68 * distance(chi2, noisy)
    assert distance(prior, noisy) <= 1.1 * distance(chi2, noisy)


def test_a_real_clipped_scan(shared):
    with pytest.warns(UserWarning, match="clipped"):
        scan = load_scan(shared / "phantom_2d" / "siemens_3t_clipped.nii.gz")
    assert np.array_equal(scan.clipped, (scan.data == 4095).any(axis=-1))
    assert count_coils(scan.data)[0] >= 6
