"""No plain step changes the map of pooled decays silently."""

import copy
import warnings

import numpy as np
import pytest
from helpers import TIMES, read, save

from dipy_spanreg import SpanRegT2Model
from dipy_spanreg.denoise import pooled
from dipy_spanreg.sims import brain_phantom, textured_brain

pytestmark = pytest.mark.filterwarnings("error")
MODEL = SpanRegT2Model(TIMES)


@pytest.fixture(scope="module")
def brain():
    return textured_brain(n_slices=1)


@pytest.fixture(scope="module")
def clean(brain):
    """Square, so that swapping two axes keeps the shape."""
    return pooled(brain.data, brain.mask)[20:60, 30:70]


def doubled_in_place(x):
    x = x.copy()
    x *= 2
    return x


@pytest.mark.parametrize(
    ("step", "of_map"),
    [
        (lambda x: x.copy(), None),
        (copy.copy, None),
        (copy.deepcopy, None),
        (lambda x: x.astype(np.float64), None),
        (lambda x: x / 4, None),
        (doubled_in_place, None),
        (lambda x: x.reshape(-1, 32), np.ravel),
        (lambda x: np.reshape(x, (-1, 32), order="F"), lambda m: m.ravel("F")),
        (np.squeeze, np.squeeze),
        (lambda x: x.transpose(1, 0, 2, 3), lambda m: m.transpose(1, 0, 2)),
        (lambda x: np.swapaxes(x, 0, 1), lambda m: m.swapaxes(0, 1)),
        (lambda x: np.flip(x, 0), lambda m: m[::-1]),
    ],
)
def test_sigma_follows(clean, step, of_map):
    expected = (of_map or np.asarray)(MODEL.fit(clean).mwf)
    np.testing.assert_allclose(MODEL.fit(step(clean)).mwf, expected, atol=1e-5)


def shifted_in_place(x):
    x = x.copy()
    x += x
    return x


@pytest.mark.parametrize(
    "step", [np.asarray, np.copy, np.nan_to_num, lambda x: x + x, shifted_in_place]
)
def test_a_lost_sigma_is_noticed(clean, step):
    lost = step(clean)
    if getattr(lost, "sigma", None) is None:
        with pytest.warns(UserWarning, match="return_sigma=True"):
            MODEL.fit(lost)
    else:
        np.testing.assert_allclose(MODEL.fit(lost).mwf, MODEL.fit(clean).mwf, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("keyword", ["sigma", "floor_sigma"])
def test_a_plain_array_and_its_sigma_through_files(tmp_path, brain, keyword):
    plain, sigma = pooled(brain.data, brain.mask, return_sigma=True)
    assert type(plain) is type(sigma) is np.ndarray
    assert np.median(sigma[brain.mask]) == pytest.approx(brain.sigma, rel=0.15)
    plain, sigma = (read(save(tmp_path / "a.nii.gz", x)) for x in (plain, sigma))
    white = brain.labels == 1
    with pytest.warns(UserWarning, match="σ was lost"):
        MODEL.fit(plain, white)
    exact = MODEL.fit(pooled(brain.data, brain.mask), white).mwf
    found = MODEL.fit(plain, white, **{keyword: sigma}).mwf
    assert np.abs(found - exact)[white].mean() < 0.002


@pytest.mark.parametrize("count", [8, 10, 16, 32])
@pytest.mark.parametrize("snr", [np.inf, 1e4, 50])
def test_other_decays_are_not_taken_for_pooled(count, snr):
    scan = brain_phantom((24, 28, 1), TIMES[:count], snr=snr)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        fit = SpanRegT2Model(TIMES[:count], method="nnls").fit(scan.data, scan.mask)
    assert fit.mwf.any() and not any("pooled" in str(x.message) for x in said)
