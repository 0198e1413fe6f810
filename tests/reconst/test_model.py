import pickle

import numpy as np
import pytest
from dipy.reconst.base import ReconstFit, ReconstModel
from helpers import TIMES
from scipy.optimize import nnls
from scipy.stats import norm

from dipy_spanreg import Flag, ProtocolWarning, SpanRegT2Model
from dipy_spanreg.reconst.settings import METHODS
from dipy_spanreg.relaxometry import epg_kernel
from dipy_spanreg.sims import simulate_voxels

SIGNAL = simulate_voxels(TIMES, 120).signal
EVERY = [{"method": m} for m in METHODS] + [{"prior": "brain"}, {"answer": "c"}]
EVERY += [{"penalty": "t2"}, {"slice_profile": 1.2, "n_coils": 4}]


def two_pools(times, short=20, long=80, angle=150):
    return epg_kernel(times, [short, long], angle) @ [200.0, 800.0]


def test_maps_of_a_known_voxel():
    model = SpanRegT2Model(TIMES)
    y = epg_kernel(TIMES, [18, 80, 1500], 140) @ [150.0, 650.0, 200.0]
    fit = model.fit(y)
    assert isinstance(model, ReconstModel) and isinstance(fit, ReconstFit)
    assert fit.shape == () and fit.model_params.shape == (64,)
    assert [fit.mwf, fit.iewf, fit.fwf] == pytest.approx([0.15, 0.65, 0.2], abs=0.025)
    assert [fit.myelin_t2, fit.ie_t2] == pytest.approx([18, 80], rel=0.15)
    assert [fit.S0, fit.refocusing_angle] == pytest.approx([1000, 140], rel=0.01)
    assert (
        fit.t2_distribution.sum() == pytest.approx(1) and fit.fraction(6, 40) == fit.mwf
    )
    np.testing.assert_allclose(fit.predict(), y, rtol=0.01)
    np.testing.assert_allclose(fit.predict(S0=1) * fit.S0, fit.predict(), rtol=1e-6)


def test_indexing_masks_and_pickles(fit, phantom):
    assert not fit.mwf[~phantom.mask].any() and not fit.predict()[~phantom.mask].any()
    for index in ((7, 8, 2), (0, 0, 0), np.s_[3:9, ::-2], np.s_[..., 1], phantom.mask):
        for part, whole in zip(
            np.moveaxis(fit[index].t2_distribution, -1, 0),
            np.moveaxis(fit.t2_distribution, -1, 0),
            strict=True,
        ):
            assert np.array_equal(part, whole[index])
        assert fit[index].shape == np.shape(fit.mwf[index])
    copy = pickle.loads(pickle.dumps(fit))
    assert np.array_equal(copy.predict(), fit.predict())
    assert copy.model.fit(fit.data[7, 8, 2]).mwf == fit.mwf[7, 8, 2]


def test_other_windows_need_no_refit(fit, data, phantom):
    again = SpanRegT2Model(TIMES, myelin_window=(6, 25)).fit(data, phantom.mask)
    assert np.array_equal(fit.with_windows((6, 25)).mwf, again.mwf)
    assert again.mwf.sum() < fit.mwf.sum()


def test_other_windows_warn_with_a_prior():
    with pytest.warns(UserWarning, match="Fit again"):
        SpanRegT2Model(TIMES, prior="brain").fit(SIGNAL).with_windows((6, 25))


def test_a_soft_edge_and_the_whole_distribution(fit, phantom):
    some, t2 = fit[phantom.labels == 1], fit.model.t2_grid
    f, soft = some.t2_distribution.astype(float), some.with_windows(myelin_edge=8)
    np.testing.assert_allclose(soft.mwf, f @ norm.sf(1.2816 * (t2 - 40) / 8), atol=1e-5)
    np.testing.assert_allclose(soft.mwf + soft.iewf + soft.fwf, 1, atol=1e-5)
    np.testing.assert_allclose(some.mean_t2, np.exp(f @ np.log(t2)), rtol=1e-5)
    spread = (f * np.log(t2 / some.mean_t2[:, None]) ** 2).sum(axis=1)
    np.testing.assert_allclose(some.t2_width, np.expm1(spread), rtol=1e-4)


def test_the_model_predicts_from_parameters():
    model = SpanRegT2Model(TIMES, control_angle=160)
    params = np.r_[np.eye(60)[22], 500, 140]
    expected = epg_kernel(TIMES, model.t2_grid[22], 140, control_angle=160)[:, 0]
    np.testing.assert_allclose(model.predict(params), 500 * expected, atol=1e-3)
    np.testing.assert_allclose(
        model.predict([params], S0=2)[0], 2 * expected, atol=1e-5
    )


def test_a_fit_without_its_distributions(fit, data, phantom):
    lean = fit.model.fit(data, phantom.mask, keep_distribution=False)
    for name in ("mwf", "iewf", "fwf", "myelin_t2", "ie_t2", "mean_t2", "t2_width"):
        np.testing.assert_allclose(getattr(lean, name), getattr(fit, name), rtol=1e-6)
    assert np.array_equal(lean[5:9].model_params, fit[5:9].model_params)
    saved = len(pickle.dumps(fit._results)) - len(pickle.dumps(lean._results))
    assert saved > 0.85 * fit.t2_distribution[phantom.mask].nbytes
    with pytest.raises(ValueError, match="kept no distributions"):
        lean.predict()


def test_clean_data_get_bins_of_their_own():
    truth = simulate_voxels(TIMES, 500, tissue="two_pool", snr=(1500, 5000))
    ours, chi2 = (
        SpanRegT2Model(TIMES, method=m).fit(truth.signal) for m in ("spanreg", "chi2")
    )
    assert np.abs(ours.mwf - truth.mwf).mean() < np.abs(chi2.mwf - truth.mwf).mean()
    low, high = (ours.model.fit(truth.signal[0], sigma=x).span()[0] for x in (1, 0.01))
    assert high[0] < 0.02 * low[0]


def test_a_mask_that_misses_the_data_warns():
    with pytest.warns(UserWarning, match="100 of the mask's 120 voxels"):
        SpanRegT2Model(TIMES).fit(SIGNAL * (np.arange(120) < 20)[:, None], np.ones(120))


def test_kernels_past_the_limit():
    with pytest.raises(ValueError, match="past the limit of 1 GB"):
        SpanRegT2Model(np.arange(1.0, 1025), n_t2=500)


def test_the_free_water_cut_off_can_be_set(fit):
    moved = fit.with_windows(free_water_t2=100)
    np.testing.assert_allclose(moved.fwf, fit.fraction(100, 2000), atol=1e-7)
    np.testing.assert_allclose(moved.iewf, fit.fraction(40, 100), atol=1e-7)


def test_the_chi2_factor_reaches_the_fit():
    least, raised = (
        ((SpanRegT2Model(TIMES, **x).fit(SIGNAL).predict() - SIGNAL) ** 2).sum(axis=1)
        for x in ({"method": "nnls"}, {"method": "chi2", "chi2_factor": 1.3})
    )
    assert np.median(raised / least) == pytest.approx(1.3, abs=0.04)


def test_the_other_answer_is_a_sum_of_atoms():
    model = SpanRegT2Model(TIMES, answer="c")
    f = model.fit(SIGNAL[0]).t2_distribution
    assert nnls(model.settings.atoms().T, f, maxiter=10_000)[1] < 1e-6


def test_the_span_adds_up_to_the_answer(fit):
    _, solutions, alpha = fit[7, 8, 2].span()
    total = alpha @ solutions
    np.testing.assert_allclose(
        total / total.sum(), fit.t2_distribution[7, 8, 2], atol=1e-6
    )


@pytest.mark.slow
@pytest.mark.parametrize("keywords", EVERY, ids=str)
def test_a_voxel_depends_on_nothing_else(keywords):
    model = SpanRegT2Model(TIMES, **keywords)
    expected = model.fit(SIGNAL, n_jobs=1).mwf
    assert np.array_equal(model.fit(SIGNAL, n_jobs=3, vox_per_chunk=7).mwf, expected)
    assert np.array_equal(model.fit(SIGNAL[::-1], engine="serial").mwf, expected[::-1])
    assert np.array_equal(
        model.fit(SIGNAL, np.arange(120) % 2).mwf[1::2], expected[1::2]
    )
    for scale in (1e-6, 1e4):
        np.testing.assert_allclose(model.fit(scale * SIGNAL).mwf, expected, atol=1e-5)


def test_the_memory_layout_changes_nothing():
    model, data = SpanRegT2Model(TIMES), SIGNAL.reshape(4, 5, 6, -1)
    mask, sigma = data[..., 0] > np.median(data[..., 0]), data[..., 0] / 100
    c, fortran = (
        model.fit(np.array(data, order=order), mask, sigma=sigma, vox_per_chunk=7)
        for order in "CF"
    )
    assert np.array_equal(c.model_params, fortran.model_params)
    assert np.array_equal(c.data, fortran.data)


@pytest.mark.parametrize("keywords", EVERY, ids=str)
@pytest.mark.filterwarnings("ignore:The intervals leave out")
def test_bad_voxels_are_flagged_and_stop_nothing(keywords):
    model, y = SpanRegT2Model(TIMES, **keywords), SIGNAL.copy()
    rng = np.random.default_rng(0)
    y[0, 3], y[1, 0], y[2], y[3] = np.nan, np.inf, 0, -y[3]
    y[4], y[5], y[6:38], y[38:100] = 1, TIMES, np.eye(32), rng.standard_normal((62, 32))
    fit = model.fit(y)
    assert fit.flags[:4].tolist() == [Flag.NOT_FINITE] * 2 + [Flag.NO_SIGNAL] * 2
    assert not fit.model_params[:4].any() and np.isfinite(fit.model_params).all()
    assert np.mean(fit.flags[5:100] > 0) > 0.95
    assert np.array_equal(fit.mwf[100:], model.fit(SIGNAL[100:]).mwf)
    assert np.isfinite(fit.mwf_interval()).all()


def test_given_sigma_and_angle():
    model, sigma = SpanRegT2Model(TIMES), np.linspace(0.01, 200, 120)
    angle = np.r_[np.nan, np.full(119, 150.0)]
    fit = model.fit(SIGNAL, sigma=sigma, refocusing_angle=angle)
    np.testing.assert_allclose(fit.sigma, sigma)
    assert (fit.refocusing_angle[1:] == 150).all() and fit.flags[0] & Flag.BAD_MAP_VALUE
    counts = fit.snr_counts
    assert (
        counts[0] == (fit.snr < 10).sum() > 0
        and counts[-1] == (fit.snr > 800).sum() > 0
    )
    mirrored = model.fit(SIGNAL[1:], sigma=sigma[1:], refocusing_angle=210)
    assert np.array_equal(mirrored.mwf, fit.mwf[1:])


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"data": SIGNAL[:, :31]}, "32 echo times"),
        ({"mask": np.ones(5)}, "shape"),
        ({"mask": np.full(120, np.nan)}, "empty"),
        ({"sigma": -1}, "above 0"),
        ({"refocusing_angle": 0.9}, "degrees"),
        ({"engine": "ray"}, "one of"),
        ({"n_jobs": 0}, "n_jobs"),
    ],
)
def test_bad_arguments(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        SpanRegT2Model(TIMES).fit(**{"data": SIGNAL} | keywords)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"method": "best"}, "one of"),
        ({"t2_range": (0.01, 2)}, "seconds"),
        ({"myelin_window": (0.006, 0.04)}, "no point"),
        ({"n_t2": 10**9}, "8 to 500"),
        ({"method": "chi2", "prior": "brain"}, "belong to"),
    ],
)
def test_bad_settings(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        SpanRegT2Model(TIMES, **keywords)


def test_a_first_echo_that_is_not_the_spacing():
    """DECAES issue 54."""
    times = np.arange(15, 325, 5)
    fit = SpanRegT2Model(times).fit(two_pools(times))
    assert fit.model.kernel == "epg" and fit.mwf == pytest.approx(0.2, abs=0.03)


def test_other_timings_and_gradient_echoes_use_exponentials():
    """DECAES issue 64."""
    times = 2.5 + 6 * np.arange(40)
    with pytest.warns(ProtocolWarning, match="plain exponentials"):
        fallback = SpanRegT2Model(times)
    y = 0.2 * np.exp(-times / 15) + 0.8 * np.exp(-times / 70)
    mwf = SpanRegT2Model(times, kernel="exponential").fit(y).mwf
    assert fallback.fit(y).mwf == mwf == pytest.approx(0.2, abs=0.02)


def test_fixed_tissue_with_eleven_echoes():
    """multicomponent-T2-toolbox issue 7; qMRLab issues 352 and 501."""
    times = 5.0 * np.arange(1, 12)
    with pytest.warns(ProtocolWarning, match="Only 11 echoes"):
        model = SpanRegT2Model(times, t2_range=(3, 300), myelin_window=(3, 17))
    assert model.fit(two_pools(times, 7, 35)).mwf == pytest.approx(0.2, abs=0.04)


def test_a_late_first_echo_warns():
    with pytest.warns(ProtocolWarning, match="first echo is late"):
        SpanRegT2Model(TIMES[2:])


def test_a_short_train_warns():
    with pytest.warns(ProtocolWarning, match="ends at 96 ms"):
        SpanRegT2Model(0.3 * TIMES)


@pytest.mark.slow
def test_the_paper_preset():
    with pytest.warns(ProtocolWarning, match="oversmooth"):
        model = SpanRegT2Model(TIMES, preset="paper", n_runs=1)
    assert model.t2_grid.tolist() == list(range(1, 201))
    assert model.settings.atoms().shape == (220, 200)
    assert model.fit(two_pools(TIMES)).alpha.shape == (16,)


@pytest.mark.slow
@pytest.mark.parametrize(("spacing", "count"), [(5.5, 64), (8, 48), (12, 32)])
def test_the_default_holds_on_other_protocols(spacing, count):
    times = spacing * np.arange(1, count + 1)
    truth = simulate_voxels(times, 2000, snr=(50, 300))
    ours, chi2 = (
        np.abs(SpanRegT2Model(times, method=m).fit(truth.signal).mwf - truth.mwf).mean()
        for m in ("spanreg", "chi2")
    )
    assert ours <= 1.02 * chi2
