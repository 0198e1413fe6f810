"""Scans with a real scanner's noise and ringing, fitted as users fit them."""

import dataclasses
import functools

import nibabel as nib
import numpy as np
import pytest
from helpers import TIMES, page, read
from scipy import ndimage

from dipy_spanreg import Flag, SpanRegT2Model, estimate_acquisition, process
from dipy_spanreg.io import Scan
from dipy_spanreg.preprocess import brain_mask
from dipy_spanreg.preprocess.acquisition import PLAIN
from dipy_spanreg.relaxometry import epg_kernel
from dipy_spanreg.sims import Scanner, simulate_head, textured_brain
from dipy_spanreg.sims.scanner import REALISTIC, add_rician_noise

GRASE_TIMES = 11.32 * np.arange(1, 33)


@functools.cache
def fitted(scanner, snr=200, white_mwf=None):
    brain = textured_brain(n_slices=3, scanner=scanner, snr=snr, white_mwf=white_mwf)
    return brain, process(brain, brain.mask, preset="brain")


def white_error(scanner, **keywords):
    brain, result = fitted(scanner, **keywords)
    return (result.fit.mwf - brain.mwf)[brain.labels == 1]


def disc(radii, decays, sigma):
    """Return rings of some decays, from the middle outwards."""
    distance = np.hypot(*(np.indices((120, 120, 1))[:2] - 59.5))
    clean = np.vstack([decays, 0 * decays[0]])[np.searchsorted(radii, distance)]
    return add_rician_noise(clean, sigma, np.random.default_rng(0))


@pytest.mark.slow
def test_the_preset_pools_with_the_scans_own_noise():
    brain, result = fitted(REALISTIC)
    white = brain.labels == 1
    chi2 = SpanRegT2Model(TIMES, method="chi2").fit(brain.data, white).mwf
    assert white_error(REALISTIC).std() < 0.52 * (chi2 - brain.mwf)[white].std()
    assert result.summary["early_noise"] == pytest.approx(2.5, rel=0.2)
    assert result.summary["median_snr"] == pytest.approx(80, rel=0.25)
    assert 0.6 < brain.score(result.fit.mwf).dry_contrast < 1.1
    low, high = result.fit[white][::4].mwf_interval()
    truth = brain.mwf[white][::4]
    assert np.mean((low <= truth) & (truth <= high)) > 0.85


@pytest.mark.slow
def test_noise_makes_no_false_difference_and_hides_no_true_one():
    usual = white_error(REALISTIC).mean()
    quiet = dataclasses.replace(REALISTIC, early_noise=1.0)
    assert white_error(quiet).mean() == pytest.approx(usual, abs=0.003)
    assert white_error(REALISTIC, snr=120).mean() == pytest.approx(usual, abs=0.004)
    assert white_error(REALISTIC, white_mwf=0.105).mean() == pytest.approx(
        usual, abs=0.15 * 0.03
    )


@pytest.mark.slow
def test_ringing_that_was_taken_out_before_pooling_is_still_reported():
    brain, result = fitted(REALISTIC)
    fit = result.fit
    before = fit._map(fit._inputs.negative) > 0.01 * fit.S0
    assert before.sum() > 100 and (fit.negative_fwf[before] > 0.009).all()
    assert (fit.flags[before] & Flag.SIGNED_FREE_WATER).all()
    for decays in (fit.data, fit.predict()):
        misfit = (decays - brain.data)[before][:, 8:] / brain.sigma
        assert np.median(np.sqrt(np.mean(misfit**2, axis=1))) < 1.2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keywords", "name", "value"),
    [
        ({"control_angle": 150}, "control_angle", 150),
        ({"n_coils": 16}, "n_coils", 16),
        ({}, "control_angle", 180),
    ],
)
def test_the_acquisition_is_found_under_that_noise(keywords, name, value):
    scanner = dataclasses.replace(REALISTIC, **keywords)
    brain = textured_brain(n_slices=2, scanner=scanner)
    found = estimate_acquisition(brain.data, TIMES, brain.mask)
    assert found.keywords() == PLAIN | {name: pytest.approx(value, abs=3)}


def test_pulses_that_half_of_a_scan_shows_are_not_adopted():
    plain, reduced = (
        textured_brain(n_slices=1, scanner=Scanner(control_angle=x)) for x in (180, 140)
    )
    data = np.concatenate([plain.data[:33], reduced.data[33:]])
    found = estimate_acquisition(data, TIMES, plain.mask, slice_profile=None)
    assert found.control_angle == 180


def test_a_floor_above_the_tissues_tail_is_not_adopted():
    brain, rng = textured_brain(n_slices=1), np.random.default_rng(0)
    rim = ndimage.binary_dilation(brain.mask, iterations=2) & ~brain.mask
    data = brain.data * brain.mask[..., None]
    data[rim] = brain.sigma * np.sqrt(rng.chisquare(24, (rim.sum(), 32)))
    found = estimate_acquisition(data, TIMES, slice_profile=None, control_angle=180)
    assert found.n_coils == 1 and "tail" in found.notes[0]


@pytest.mark.parametrize(("t2", "angle"), [(14, 150), (11, 130), (18, 110)])
def test_a_train_of_short_t2_is_fitted(command, t2, angle):
    decay = np.abs(epg_kernel(TIMES[:16], [t2, 64], angle) @ [2800, 1200])
    data = disc([14], decay[None], 10)[40:80, 40:80]
    nib.Nifti1Image(np.float32(data), np.eye(4)).to_filename("short.nii")
    flags = "--echo_spacing 10 --myelin_window 6 30 --no_report --out_dir out"
    assert command("short.nii", *flags.split())[0] == 0
    assert read("out/mwf.nii.gz")[20, 20, 0] == pytest.approx(0.7, abs=0.08)
    assert read("out/refocusing_angle.nii.gz")[20, 20, 0] == pytest.approx(angle, abs=4)


@pytest.mark.slow
def test_the_summary_of_a_head_is_the_brains(tmp_path):
    head = simulate_head(voxel_size=(4, 4, 8))
    result = process(head)
    assert result.fit.mask.sum() > 1.2 * head.mask.sum()
    assert result.summary["brain_voxels"] == pytest.approx(head.mask.sum(), rel=0.12)
    assert result.summary["mean_mwf"] == pytest.approx(
        result.fit.mwf[head.mask].mean(), abs=0.005
    )
    result.save(tmp_path)
    assert "Mean MWF of the brain" in page(tmp_path / "report.html")


@pytest.mark.parametrize(
    ("radii", "t2"),
    [([22, 25, 48, 55], [110, 3, 33, 110]), ([12, 14, 55], [20, 3, 1500])],
    ids=["knee", "phantom"],
)
def test_other_things_keep_all_their_voxels(radii, t2):
    data = disc(radii, 1000 * epg_kernel(TIMES, t2, 160).T, 4)
    result = process(Scan(data, np.eye(4), TIMES), myelin_window=(6, 25), method="nnls")
    assert "brain_voxels" not in result.summary
    fit = result.fit
    assert result.summary["mean_mwf"] == pytest.approx(fit.mwf[fit.S0 > 0].mean())


def test_the_dura_is_no_brain():
    brain, dura, csf = 1000 * epg_kernel(TIMES, [72, 12, 1500], 160).T
    data = disc([6, 50, 52], np.array([csf, brain, 0.8 * dura + 0.3 * csf]), 4)
    distance = np.hypot(*(np.indices((120, 120, 1))[:2] - 59.5))
    assert np.array_equal(brain_mask(data, TIMES), distance <= 50)


@pytest.mark.slow
def test_the_real_slice_without_options(shared):
    data = read(shared / "brain_slice/mese.nii.gz")
    result = process(Scan(np.float32(data), np.eye(4), 7.0 * np.arange(1, 57)))
    assert result.summary["mean_mwf"] == pytest.approx(0.061, abs=0.005)
    assert not result.warnings and result.fit.mask.sum() > 17_000


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lower", "upper"])
def test_the_real_grase_slices(shared, name):
    data = np.float32(read(shared / f"grase/{name}.nii.gz"))
    result = process(Scan(data, np.eye(4), GRASE_TIMES), preset="brain")
    fit, settings = result.fit, result.fit.model.settings
    assert {x: getattr(settings, x) for x in PLAIN} == PLAIN
    assert {x.code for x in result.warnings} <= {"denoiser_blurs"}
    assert 1.2 < result.summary["early_noise"] < 3
    chi2 = SpanRegT2Model(GRASE_TIMES, method="chi2").fit(data, fit.mask).mwf
    white = ndimage.binary_erosion(fit.mask[..., 0], iterations=8)[..., None]
    white &= ndimage.gaussian_filter(chi2, 2) > 0.06
    assert fit.mwf[white].mean() == pytest.approx(chi2[white].mean(), abs=0.008)
    ours, theirs = ((x[2:] - x[:-2])[white[2:] & white[:-2]] for x in (fit.mwf, chi2))
    assert np.median(np.abs(ours)) < 0.62 * np.median(np.abs(theirs))
