"""Pulses from averaged decays, doubts about them, and one estimate for a study."""

import dataclasses
import json

import numpy as np
import pytest
from helpers import TIMES, read
from scipy import ndimage

from dipy_spanreg import Acquisition, SpanRegT2Model, estimate_acquisition
from dipy_spanreg.preprocess import acquisition_warnings, sample_scan, study_acquisition
from dipy_spanreg.preprocess.acquisition import PLAIN
from dipy_spanreg.sims import Scanner, textured_brain
from dipy_spanreg.sims.scanner import add_rician_noise

SLICED = Scanner(1.2, 3)


def given(scanner=None, **keywords):
    brain = textured_brain(n_slices=1, scanner=scanner, **keywords)
    return brain.data, brain.echo_times, brain.mask


def uniform(decay, sigma):
    clean = np.tile(decay, (48, 48, 1, 1))
    return add_rician_noise(clean, sigma, np.random.default_rng(0))


@pytest.fixture(scope="module")
def samples():
    people = enumerate((0.07, 0.1, 0.14))
    return [sample_scan(*given(SLICED, white_mwf=x, seed=i)) for i, x in people]


@pytest.fixture(scope="module")
def study(samples):
    return study_acquisition(samples)


@pytest.mark.slow
def test_a_study_finds_its_pulses_without_doubt(study):
    assert study.slice_profile[0] == pytest.approx(1.2, abs=0.06)
    brain = textured_brain(n_slices=1, snr=1000, scanner=SLICED, seed=9)
    fit = SpanRegT2Model(TIMES, **study.keywords()).fit(brain.data, brain.labels == 1)
    assert abs(brain.score(fit.mwf).bias) < 0.015
    assert (study.control_angle, study.n_coils, study.warnings) == (180, 1, ())


@pytest.mark.slow
def test_it_survives_json(study):
    profile = (0.5, 1.0, 0.2), (0.7, 1.0, 0.6)
    for found in (study, Acquisition(profile, notes=("a",), flip_angles=(125, 111))):
        stored = json.loads(json.dumps(dataclasses.asdict(found)))
        assert Acquisition(**stored) == found


@pytest.mark.slow
def test_a_scan_that_disagrees_is_named(samples, study):
    assert not any(acquisition_warnings(x, study) for x in samples)
    for scanner, words in (
        (Scanner(), "other pulses"),
        (Scanner(1.8, 3), "other pulses"),
        (Scanner(1.2, 3, n_coils=16), "noise floor"),
    ):
        (text,) = acquisition_warnings(sample_scan(*given(scanner)), study)
        assert words in text


@pytest.mark.slow
def test_protocols_are_not_mixed(samples):
    other = dataclasses.replace(samples[0], echo_times=1.05 * TIMES)
    with pytest.raises(ValueError, match="Sample 2 has other echo times"):
        study_acquisition([samples[0], other])


@pytest.mark.slow
def test_the_scalp_does_not_decide():
    data, _, brain = given(SLICED)
    data, brain = (
        np.pad(data, [(40, 40)] * 2 + [(0, 0)] * 2),
        np.pad(brain, [(40, 40)] * 2 + [(0, 0)]),
    )
    distance = ndimage.distance_transform_edt(~brain)
    # Twice the brain's area of muscle, with a decay that the plain model fits.
    scalp = (distance > 2) & (distance < 32)
    muscle = np.tile(500 * np.exp(-TIMES / 32), (scalp.sum(), 1))
    data[scalp] = add_rician_noise(muscle, 2.0, np.random.default_rng(0))
    found = estimate_acquisition(data, TIMES, distance < 32, control_angle=180)
    assert found.slice_profile[0] == pytest.approx(1.2, abs=0.08)


@pytest.mark.slow
def test_a_very_wide_pulse_is_found():
    found = estimate_acquisition(*given(Scanner(4.2, 4), snr=600), control_angle=180)
    assert found.slice_profile[0] > 3.7


@pytest.mark.slow
def test_a_profile_is_found_together_with_a_control_angle():
    scanner = Scanner(1.8, 3, control_angle=140)
    found = estimate_acquisition(*given(scanner, snr=400, echo_times=TIMES[:24]))
    assert found.control_angle == pytest.approx(140, abs=3)
    assert found.slice_profile[0] == pytest.approx(1.8, abs=0.4)


@pytest.mark.slow
def test_flip_angles_are_kept_or_asked_for():
    scan = given(Scanner(1.5, 3, flip_angles=(125, 118, 111)), echo_times=TIMES[:16])
    assert "--flip_angles" in estimate_acquisition(*scan).warnings[-1]
    found = estimate_acquisition(
        *scan, flip_angles=[125, 118, 111], acquisition_type="2D"
    )
    model = SpanRegT2Model(scan[1], **found.keywords())
    assert model.settings.flip_angles == (125, 118, 111) and found.slice_profile
    assert not any("--flip_angles" in text for text in found.warnings)


def test_a_plain_scan_needs_one_line():
    for scanner in (Scanner(), Scanner(k_space=0.75, motion=0.2)):
        found = estimate_acquisition(*given(scanner))
        assert found.keywords() == PLAIN and not found.warnings + found.notes
        assert len(found.describe()) < 100


@pytest.mark.slow
def test_a_missing_first_echo_is_no_control_angle():
    data, _, mask = given()
    found = estimate_acquisition(data[..., 1:], TIMES[:-1], mask)
    assert found.keywords() == PLAIN and "--first_echo 20" in found.warnings[0]
    assert not estimate_acquisition(data[..., 1:], TIMES[1:], mask).warnings
    reduced = estimate_acquisition(*given(Scanner(control_angle=155)))
    assert reduced.control_angle == pytest.approx(155, abs=2) and not reduced.warnings


def test_an_oscillation_is_no_control_angle():
    decay = 0.1 * np.exp(-TIMES / 15) + 0.9 * np.exp(-TIMES / 68)
    data = uniform(decay + 0.002 * (-1) ** np.arange(32), 0.004)
    assert estimate_acquisition(data, TIMES, data[..., 0]).keywords() == PLAIN


@pytest.mark.slow
def test_doubt_is_a_warning():
    times = 16.0 * np.arange(1, 17)
    decay = SLICED.kernels(times, np.array([175.0]))[0][:, [380, 490]] @ [0.3, 0.7]
    data = uniform(decay, decay.max() / 40)
    found = estimate_acquisition(data, times, data[..., 0])
    assert np.abs(found.mwf_shift).max() > 0.02 and "uncertain" in found.warnings[0]


@pytest.mark.slow
def test_the_real_slice_stays_plain_and_shows_a_missing_echo(shared, real):
    data = read(shared / "brain_slice/mese.nii.gz")
    found = estimate_acquisition(data, real["times"])
    assert found.keywords() == PLAIN and not found.warnings
    found = estimate_acquisition(data[..., 1:], real["times"][:-1])
    assert found.keywords() == PLAIN and "--first_echo 14" in found.warnings[0]
