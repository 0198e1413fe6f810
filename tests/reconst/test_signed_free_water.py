import nibabel as nib
import numpy as np
import pytest
from helpers import TIMES

from dipy_spanreg import Flag, SpanRegT2Model
from dipy_spanreg.denoise import pooled
from dipy_spanreg.sims import Scanner, textured_brain
from dipy_spanreg.stats.regional import fit_regions

TISSUE = 130 * np.exp(-TIMES / 18) + 870 * np.exp(-TIMES / 70)
CSF = 1000 * np.exp(-TIMES / 1900)


def voxels(share, sigma=0.5, count=40):
    """White matter with a complex share of CSF, as a scanner's magnitudes."""
    noise = np.random.default_rng(0).normal(0, sigma, (2, count, TIMES.size))
    return np.abs(TISSUE + share * CSF + noise[0] + 1j * noise[1])


@pytest.mark.parametrize(
    "settings",
    [{}, {"prior": "brain"}, {"method": "chi2"}, {"method": "nnls"}, {"method": "gcv"}],
    ids=str,
)
@pytest.mark.parametrize("share", [-0.008, -0.04, -0.02 + 0.015j])
def test_the_myelin_comes_back_and_the_decay_is_predicted(settings, share):
    data, model = voxels(share), SpanRegT2Model(TIMES, preset="brain", **settings)
    fit = model.fit(data)
    wanted = SpanRegT2Model(TIMES, **settings).fit(voxels(0)).mwf.mean()
    assert fit.mwf.mean() == pytest.approx(wanted, abs=0.015)
    assert (fit.flags & Flag.SIGNED_FREE_WATER).all() and fit.t2_distribution.min() >= 0
    assert np.median(fit.negative_fwf) == pytest.approx(-share.real, abs=0.005)
    assert np.median(fit.quadrature_fwf) == pytest.approx(share.imag, abs=0.005)
    assert np.sqrt(np.mean((fit.predict() - data) ** 2)) < 0.8
    np.testing.assert_allclose(model.predict(fit.model_params), fit.predict(), 1e-5)
    plain = SpanRegT2Model(TIMES, signed_free_water=False, **settings)
    assert plain.fit(data).mwf.mean() < wanted - 0.01


def test_signed_data_are_not_folded():
    data = TISSUE - 0.04 * CSF + np.random.default_rng(0).normal(0, 0.5, (20, 32))
    fit = SpanRegT2Model(TIMES, signed_free_water=True, noise="gaussian").fit(data)
    assert fit.mwf.mean() == pytest.approx(0.13, abs=0.02)
    assert np.abs(fit.predict() - data).max() < 2.5


@pytest.mark.parametrize("share", [0, 0.05])
def test_other_voxels_are_left_as_they_were(share):
    data = voxels(share, sigma=4, count=300)
    fit = SpanRegT2Model(TIMES, signed_free_water=True).fit(data)
    left = fit.flags & Flag.SIGNED_FREE_WATER == 0
    assert left.mean() > 0.93 and not fit.negative_fwf[left].any()
    plain = SpanRegT2Model(TIMES, signed_free_water=False).fit(data)
    assert np.array_equal(fit.mwf[left], plain.mwf[left])


def test_intervals_regions_and_a_fit_of_maps_alone_follow():
    data, model = voxels(-0.03, sigma=2), SpanRegT2Model(TIMES, preset="brain")
    data[0] = np.nan
    fit = model.fit(data)
    low, high = fit[1:].mwf_interval()
    assert np.mean((low < 0.13) & (high > 0.13)) > 0.8 and np.median(high - low) < 0.15
    region = fit_regions(fit, [np.arange(1, 40)])
    assert region.mwf[0] == pytest.approx(0.13, abs=0.025)
    maps = model.fit(data, keep_distribution=False, vox_per_chunk=7, n_jobs=2)
    np.testing.assert_allclose(maps.mwf, fit.mwf, atol=1e-6)
    np.testing.assert_allclose(maps.negative_fwf, fit.negative_fwf)
    np.testing.assert_allclose(maps[3].predict(), fit[3].predict(), 1e-5)


@pytest.mark.parametrize(
    ("keywords", "is_on"),
    [
        ({}, True),
        ({"method": "chi2"}, False),
        ({"method": "chi2", "preset": "brain"}, True),
        ({"preset": "paper", "t2_range": (1, 900)}, False),
        ({"t2_range": (10, 300)}, False),
    ],
    ids=str,
)
def test_it_is_the_default_of_spanreg_alone(keywords, is_on):
    assert SpanRegT2Model(TIMES, **keywords).settings.signed_free_water is is_on


def test_the_preset_and_what_is_refused():
    model = SpanRegT2Model(TIMES, preset="brain", signed_free_water=False)
    assert not model.settings.signed_free_water
    with pytest.raises(ValueError, match="Raise t2_range"):
        SpanRegT2Model(TIMES, preset="brain", t2_range=(10, 300))
    with pytest.raises(ValueError, match="True or False"):
        SpanRegT2Model(TIMES, signed_free_water="no")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scanner", "most"),
    [(Scanner(), 1.03), (Scanner(k_space=0.75), 0.75), (Scanner(motion=0.1), 0.9)],
    ids=["still", "ringing", "motion"],
)
def test_the_error_in_white_matter(scanner, most):
    brain = textured_brain(n_slices=3, scanner=scanner, csf_signal=0.64)
    clean, white = pooled(brain.data, brain.mask), brain.labels == 1
    before, after = (
        abs(model.fit(clean, white).mwf - brain.mwf)[white]
        for model in (SpanRegT2Model(TIMES, signed_free_water=x) for x in (False, True))
    )
    assert after.mean() < most * before.mean()


@pytest.mark.slow
@pytest.mark.parametrize("denoise", [pooled, lambda data, mask: data])
def test_the_real_slice_beside_its_ventricles(shared, real, denoise):
    folder = shared / "brain_slice"
    data, mask = (
        nib.load(folder / f"{x}.nii.gz").get_fdata() for x in ("mese", "mask")
    )
    model, clean = SpanRegT2Model(real["times"]), denoise(data, mask)
    marked, neighbours = (
        model.fit(clean, x).mwf[x.reshape(data.shape[:3]) > 0].mean()
        for x in map(
            np.load(folder / "undershoot.npz").get, ("undershoot", "neighbours")
        )
    )
    assert 0.9 < marked / neighbours < 1.1
