"""The 2-D scans come from whole waveforms, and not from the kernel that fits them."""

import itertools

import numpy as np
import pytest
from helpers import TIMES

from dipy_spanreg import SpanRegT2Model, assess, estimate_acquisition
from dipy_spanreg.preprocess.acquisition import PLAIN
from dipy_spanreg.sims import Scanner, brain_phantom, simulate_voxels

SHAPE = (56, 68, 1)


def error(scan):
    found = estimate_acquisition(scan.data, TIMES, scan.mask)
    fit = SpanRegT2Model(TIMES, **found.keywords()).fit(scan.data, scan.mask)
    assert assess(fit).warnings == []
    return found, np.abs(fit.mwf - scan.mwf)[scan.mask].mean()


@pytest.fixture(scope="module")
def plain_error():
    return error(brain_phantom(SHAPE))[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    "scanner", [Scanner(1.2), Scanner(1.6, 4), Scanner(1.0, 3, "hamming")], ids=str
)
def test_a_2d_scan(scanner, plain_error):
    scan = brain_phantom(SHAPE, scanner=scanner)
    found, ours = error(scan)
    assert ours <= 1.3 * plain_error and found.misfit_ratio > 1.2
    assert (found.control_angle, found.n_coils) == (180, 1)
    assert -0.1 < found.mwf_shift[0] <= 0 <= found.mwf_shift[1] < 0.1
    assert np.ptp(found.mwf_shift) > 0


@pytest.mark.slow
@pytest.mark.parametrize("angle", [150, 165])
def test_a_reduced_train(angle, plain_error):
    found, ours = error(brain_phantom(SHAPE, scanner=Scanner(control_angle=angle)))
    assert found.control_angle == pytest.approx(angle, abs=4)
    assert found.slice_profile is None and ours <= 1.15 * plain_error


@pytest.mark.parametrize("coils", [8, 32])
def test_several_coils(coils, plain_error):
    found, ours = error(brain_phantom(SHAPE, scanner=Scanner(n_coils=coils)))
    assert found.keywords() == PLAIN | {"n_coils": pytest.approx(coils, rel=0.15)}
    assert ours <= 1.15 * plain_error


@pytest.mark.slow
def test_plain_scans_are_left_alone():
    protocols = [(10, 32), (7, 56), (12, 20)]
    tissues, snrs = ("two_pool", "mixed", "fixed", "long_t2"), (60, 500)
    for seed, ((spacing, count), tissue, snr) in enumerate(
        itertools.product(protocols, tissues, snrs)
    ):
        times = spacing * np.arange(1.0, count + 1)
        truth = simulate_voxels(times, 150, tissue=tissue, snr=(snr, snr), seed=seed)
        assert estimate_acquisition(truth.signal, times).keywords() == PLAIN


def test_vessels_and_clipped_voxels_cannot_sway_it():
    scan, rng = brain_phantom(SHAPE), np.random.default_rng(0)
    data = np.minimum(
        np.rint(scan.data), np.rint(np.median(scan.data[scan.mask][:, 0]))
    )
    data[rng.random(SHAPE) < 0.05] *= np.where(np.arange(32) % 2, 1, 0.6)
    assert estimate_acquisition(data, TIMES, scan.mask).keywords() == PLAIN


def test_too_few_voxels_and_no_background_give_a_note():
    scanner = Scanner(1.2, n_coils=16)
    found = estimate_acquisition(
        simulate_voxels(TIMES, 40, scanner=scanner).signal, TIMES
    )
    assert found.keywords() == PLAIN
    assert "no background" in found.notes[0] and "only 40 voxels" in found.notes[1]


@pytest.mark.slow
def test_given_values_and_a_3d_sidecar_are_kept():
    signal = simulate_voxels(TIMES, 120, scanner=Scanner(1.2, 4)).signal
    found = estimate_acquisition(signal, TIMES, control_angle=170, n_coils=3)
    assert found.slice_profile and (found.control_angle, found.n_coils) == (170, 3)
    assert not estimate_acquisition(signal, TIMES, acquisition_type="3D").slice_profile


def test_a_model_that_does_not_fit_is_named():
    signal = simulate_voxels(TIMES, 300, snr=(400, 600), scanner=Scanner(1.0, 4)).signal
    text = assess(SpanRegT2Model(TIMES).fit(signal)).warnings[0]
    assert "does not fit" in text and "likely cause is a slice profile" in text


@pytest.mark.slow
def test_a_profile_serves_the_prior_and_intervals():
    truth = simulate_voxels(TIMES, 300, tissue="two_pool", scanner=Scanner(1.3, 4))
    model = SpanRegT2Model(TIMES, slice_profile=(1.3, 4), prior="brain")
    fit = model.fit(truth.signal)
    with pytest.warns(UserWarning, match="uncertainty of the slice profile"):
        low, high = fit.mwf_interval()
    assert abs(fit.mwf.mean() - truth.mwf.mean()) < 0.04
    assert np.mean((low <= truth.mwf) & (truth.mwf <= high)) > 0.8
