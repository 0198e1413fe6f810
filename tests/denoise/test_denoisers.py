import numpy as np
import pytest
from dipy.denoise.gibbs import gibbs_removal
from helpers import TIMES

from dipy_spanreg.denoise import mppca, nesma, remove_gibbs


def noisy(shape):
    clean = np.broadcast_to(1000 * np.exp(-TIMES / 150), (*shape, 32))
    return clean, clean + np.random.default_rng(0).normal(0, 6, clean.shape)


def test_nesma_matches_its_definition(data, phantom):
    expected = np.zeros(data.shape)
    places, decays = np.argwhere(phantom.mask), data[phantom.mask].astype(float)
    for place, y in zip(places, decays, strict=True):
        near = np.abs(places - place).max(axis=1) <= 2
        alike = np.abs(decays - y).sum(axis=1) < 0.06 * y.sum()
        expected[tuple(place)] = decays[near & alike].mean(axis=0)
    result = nesma(data, phantom.mask, patch_radius=2, threshold=0.06)
    np.testing.assert_allclose(result, expected, rtol=1e-6)
    assert not np.allclose(result[phantom.mask], decays)


@pytest.mark.parametrize("denoiser", [nesma, mppca])
@pytest.mark.parametrize("shape", [(12, 12), (12, 12, 1), (12, 12, 2), (3, 12, 12)])
def test_slices_and_thin_slabs_with_a_bad_voxel(denoiser, shape):
    clean, data = noisy(shape)
    data[0, 0, ..., 3] = np.nan
    mask, before = np.ones(shape, bool), data.copy()
    mask[-1, -1] = False
    result = denoiser(data, mask.squeeze())
    assert np.array_equal(data, before, equal_nan=True)
    assert np.array_equal(np.isnan(result), np.isnan(data)) and not result[~mask].any()
    assert np.nanstd((result - clean)[mask]) < 3


def test_mppca_says_when_the_image_is_too_small():
    with pytest.raises(ValueError, match="no room"):
        mppca(noisy((5, 5, 1))[1])


@pytest.mark.parametrize("axis", [0, 2])
def test_gibbs_removal_is_dipys_in_the_plane_of_a_slab(axis):
    slab = noisy((12, 12, 2))[1][..., :4]
    expected = gibbs_removal(slab, inplace=False)
    result = remove_gibbs(np.moveaxis(slab, 2, axis))
    np.testing.assert_allclose(np.moveaxis(result, axis, 2), expected, rtol=1e-5)


def test_gibbs_removal_keeps_the_sign():
    noise = np.random.default_rng(0).standard_normal((24, 24, 1, 4))
    assert abs(remove_gibbs(noise).mean()) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("denoiser", [mppca, nesma, remove_gibbs])
def test_a_progress_bar_runs_to_its_end_and_changes_nothing(denoiser, capsys):
    data = noisy((12, 10, 7))[1]
    quiet = denoiser(data)
    assert not capsys.readouterr().err
    assert np.array_equal(denoiser(data, verbose=True), quiet)
    assert "100%" in capsys.readouterr().err.split("\r")[-1]
