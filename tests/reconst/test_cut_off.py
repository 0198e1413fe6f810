"""The warning that the top of the myelin window lies on a peak."""

import re

import numpy as np
import pytest
from helpers import TIMES

from dipy_spanreg import SpanRegT2Model, assess
from dipy_spanreg.relaxometry import epg_kernel
from dipy_spanreg.sims import textured_brain


def fit_tissue(main_t2, snr, **settings):
    decay = epg_kernel(TIMES, [10, main_t2], 160) @ [0.1, 0.9]
    noise = np.random.default_rng(0).normal(0, decay[0] / snr, (200, TIMES.size))
    return SpanRegT2Model(TIMES, noise="gaussian", **settings).fit(decay + noise)


def cut_off_warnings(fit):
    return [x for x in assess(fit).warnings if x.code == "cut_off"]


@pytest.mark.parametrize(("snr", "error"), [(150, 0.03), (1500, 0.01)])
def test_a_main_peak_on_the_cut_off_gets_a_window_that_suits(snr, error):
    fit = fit_tissue(44, snr)
    assert fit.model.settings.myelin_window == (6, 40)
    (warning,) = cut_off_warnings(fit)
    window = re.search(r"--myelin_window (\S+) (\S+)", warning).groups()
    again = fit_tissue(44, snr, myelin_window=tuple(map(float, window)))
    assert again.mwf.mean() == pytest.approx(0.1, abs=error)
    assert cut_off_warnings(again) == []


@pytest.mark.slow
def test_the_share_is_how_much_the_mwf_depends_on_the_cut_off():
    fit = fit_tissue(44, 150, n_t2=200)
    moved = fit.fraction(40 / 1.1, 44).mean()
    assert assess(fit).numbers["cut_off_share"] == pytest.approx(moved, rel=0.1)


@pytest.mark.parametrize("kind", ["adult_100", "broad"])
def test_adults_get_no_warning(kind):
    brain = textured_brain(kind, n_slices=1)
    assert not cut_off_warnings(SpanRegT2Model(TIMES).fit(brain.data[brain.mask][::4]))


def test_the_real_slice_gets_no_warning(real):
    assert not cut_off_warnings(SpanRegT2Model(real["times"]).fit(real["data"][::10]))
