import numpy as np
import pytest
from helpers import TIMES

from dipy_spanreg import Flag, Pool, SpanRegT2Model, TissuePrior
from dipy_spanreg.sims import simulate_voxels


def error(truth, **keywords):
    fit = SpanRegT2Model(TIMES, **keywords).fit(truth.signal)
    return np.abs(fit.mwf - truth.mwf).mean()


@pytest.mark.slow
@pytest.mark.parametrize("tissue", ["no_myelin", "long_t2", "fixed", "slow_myelin"])
@pytest.mark.parametrize("snr", [(40, 100), (100, 400)])
def test_the_prior_does_no_harm(tissue, snr):
    truth = simulate_voxels(TIMES, 2000, tissue=tissue, snr=snr)
    assert error(truth, prior="brain") <= 1.1 * error(truth, method="chi2")


def test_tissue_that_the_prior_lacks_is_flagged():
    model = SpanRegT2Model(TIMES, prior="brain")
    odd = 0.7 * np.exp(-TIMES / 14) + 0.3 * np.exp(-TIMES / 45)
    odd = odd + np.random.default_rng(0).normal(0, 5e-4, (200, 32))
    usual = simulate_voxels(TIMES, 200).signal
    rejected = [
        np.mean(model.fit(y).flags & Flag.PRIOR_REJECTED > 0) for y in (odd, usual)
    ]
    assert rejected[0] > 0.8 and rejected[1] < 0.05


@pytest.mark.slow
def test_a_prior_of_ones_own_suits_fixed_tissue_better():
    truth = simulate_voxels(TIMES, 600, tissue="fixed")
    own = TissuePrior(myelin=Pool((5, 15), 0.9, (0.2, 0.1)), main_t2=(30, 70))

    short = {"t2_range": (5, 2000), "myelin_window": (5, 20)}
    fits = [
        SpanRegT2Model(TIMES, prior=p, **short).fit(truth.signal)
        for p in (own, "brain")
    ]
    assert abs(fits[0].mwf.mean() - 0.2) < abs(fits[1].mwf.mean() - 0.2)


@pytest.mark.slow
@pytest.mark.parametrize("prior", [None, "brain"])
def test_intervals_cover_nest_and_narrow(prior):
    model, widths = SpanRegT2Model(TIMES, prior=prior), []
    for snr in ((40, 100), (200, 400)):
        truth = simulate_voxels(TIMES, 600, snr=snr)
        fit = model.fit(truth.signal)
        (low, high), (inner_low, inner_high) = map(fit.mwf_interval, (0.9, 0.5))
        assert 0.85 < np.mean((low - 1e-3 <= truth.mwf) & (truth.mwf <= high)) < 0.98
        assert (low <= inner_low + 1e-3).all() and (inner_high <= high + 1e-3).all()
        assert np.array_equal(fit[:50].mwf_interval(0.9, n_jobs=1)[1], high[:50])
        widths.append(np.mean(high - low))
    assert widths[1] < 0.7 * widths[0]
    with pytest.raises(ValueError, match="such as 0.9"):
        fit.mwf_interval(90)
