import numpy as np
import pytest
from helpers import TIMES
from scipy import stats
from scipy.optimize import nnls

from dipy_spanreg import Flag, SpanRegT2Model
from dipy_spanreg.relaxometry import epg_kernel
from dipy_spanreg.relaxometry.noise import with_floor
from dipy_spanreg.sims import Scanner, simulate_voxels


@pytest.mark.parametrize(("spacing", "count"), [(6, 56), (10, 32), (15, 48)])
@pytest.mark.parametrize("snr", [(40, 100), (300, 800)])
def test_sigma_and_angle_match_the_truth(spacing, count, snr):
    times = spacing * np.arange(1, count + 1)
    truth = simulate_voxels(times, 600, snr=snr, angle=(100, 165))
    fit = SpanRegT2Model(times).fit(truth.signal)
    assert np.median(fit.sigma / truth.sigma) == pytest.approx(1, abs=0.08)
    assert np.median(np.abs(fit.refocusing_angle - truth.angle)) < 150 / snr[0]


def test_the_angle_search_is_as_good_as_trying_every_angle():
    signals = simulate_voxels(TIMES, 30, angle=(90, 180)).signal
    model = SpanRegT2Model(TIMES, method="nnls")
    kernels = [epg_kernel(TIMES, model.t2_grid, a) for a in np.arange(80, 180.5, 1)]
    best = np.array([min(nnls(k, y)[1] for k in kernels) for y in signals])
    ours = np.linalg.norm(model.fit(signals).predict() - signals, axis=1)
    assert np.quantile(ours / best, 0.9) < 1.005 and (ours / best).max() < 1.1


@pytest.mark.slow
def test_the_rician_floor_makes_no_false_long_t2_peak():
    """qMRLab issue 61."""
    times = 10.0 * np.arange(1, 65)
    signal = simulate_voxels(times, 500, tissue="two_pool", snr=(40, 60)).signal
    kept, removed = (
        SpanRegT2Model(times, noise=noise).fit(signal).fwf.mean()
        for noise in ("gaussian", "rician")
    )
    assert kept > 0.015 and removed < 0.4 * kept


@pytest.mark.parametrize("coils", [1, 16])
def test_the_floor_is_that_of_a_non_central_chi(coils):
    signal = np.array([0.5, 3.0, 20.0, 300.0])
    expected = [
        stats.ncx2(2 * coils, x**2).expect(
            np.sqrt, lb=max(x - 9, 0) ** 2, ub=(x + 15) ** 2
        )
        for x in signal
    ]
    np.testing.assert_allclose(with_floor(signal, coils), expected, rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["spanreg", "chi2"])
def test_the_floor_of_several_coils_is_removed(method):
    def fitted(coils, told):
        scanner = Scanner(n_coils=coils)
        truth = simulate_voxels(TIMES, 1500, tissue="two_pool", scanner=scanner)
        model = SpanRegT2Model(TIMES, method=method, n_coils=told)
        return model.fit(truth.signal), truth

    (one, _), (ignored, _), (known, truth) = fitted(1, 1), fitted(16, 1), fitted(16, 16)
    shifts = [abs(x.mwf.mean() - one.mwf.mean()) for x in (known, ignored)]
    assert shifts[0] < 0.5 * shifts[1]
    assert known.fwf.mean() < 0.3 * ignored.fwf.mean()
    assert np.median(known.sigma / truth.sigma) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("angle", [150, 195, 235])
def test_with_a_profile_b1_is_found_on_both_sides(angle):
    y = epg_kernel(TIMES, [20, 80], angle, slice_profile=1.1) @ [150.0, 850.0]
    fit = SpanRegT2Model(TIMES, slice_profile=1.1).fit(y)
    assert fit.refocusing_angle == pytest.approx(angle, abs=1.5)
    assert [fit.mwf, fit.S0 / 1000] == pytest.approx([0.15, 1], abs=0.015)
    np.testing.assert_allclose(fit.predict(), y, atol=0.5)


def test_s0_at_a_low_nominal_angle():
    y = epg_kernel(TIMES, 80, 120)[:, 0] / np.sin(np.radians(60))
    assert (
        pytest.approx(1, abs=0.01) == SpanRegT2Model(TIMES, nominal_angle=120).fit(y).S0
    )


def test_the_lowest_angle_can_be_set():
    fit = SpanRegT2Model(TIMES, min_angle=120).fit(epg_kernel(TIMES, 80, 100)[:, 0])
    assert fit.refocusing_angle == 120 and fit.flags & Flag.ANGLE_AT_LIMIT
