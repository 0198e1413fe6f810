"""Skipped echoes, blank ones, and trains of two spacings. Each advice is followed."""

import re

import numpy as np
import pytest
from helpers import AFFINE, read, record, save

from dipy_spanreg import (
    ProtocolWarning,
    SpanRegT2Model,
    estimate_acquisition,
    load_fit,
    load_scan,
    process,
)
from dipy_spanreg.io import Scan
from dipy_spanreg.relaxometry import epg_kernel
from dipy_spanreg.sims import Scanner, brain_phantom

KEPT = np.array([3, 4, 6, 8, 9, 11, 13, 14])
SKIPPED = "--echo_times", *np.round(8.6 * KEPT, 1), "--echo_spacing", 8.6
TWO = np.r_[1:33, 37:113:5]
QUICK = "--no_report", "--slice_profile", "off", "--control_angle", 180


def echoes(times, t2, shares, angle):
    rng = np.random.default_rng(0)
    decay = epg_kernel(times, t2, angle) @ shares
    noise = rng.normal(0, 0.5, (2, 9, 9, 1, len(times)))
    return np.hypot(rng.uniform(800, 1200, (9, 9, 1, 1)) * decay + noise[0], noise[1])


@pytest.fixture(scope="module")
def whole():
    return echoes(8.6 * np.arange(1, 17), [60], [1], 115)


@pytest.mark.parametrize(
    "pulses", [{}, {"slice_profile": (1.3, 4), "control_angle": 160}]
)
def test_skipped_echoes_are_rows_of_the_whole_trains_kernel(pulses):
    train = epg_kernel(8.6 * np.arange(1, 17), [20, 80], 130, **pulses)
    some = epg_kernel(8.6 * KEPT, [20, 80], 130, echo_spacing=8.6, **pulses)
    assert np.allclose(some, train[KEPT - 1])


def test_times_must_be_multiples_of_the_spacing():
    with pytest.raises(ValueError, match="not multiples of the echo_spacing"):
        SpanRegT2Model(8.6 * KEPT, echo_spacing=10)


def test_a_train_without_gaps_has_the_same_settings_with_its_spacing():
    times = 10.0 * np.arange(1, 33)
    assert SpanRegT2Model(times, echo_spacing=10).settings.echo_spacing is None


def test_skipped_echoes_in_python(tmp_path, whole):
    path = save(tmp_path / "a.nii", whole[..., KEPT - 1])
    scan = load_scan(path, echo_times=8.6 * KEPT, echo_spacing=8.6)
    result = process(scan, np.ones((9, 9, 1)), refocusing_angle=115)
    assert result.fit.model.kernel == "epg"
    assert np.median(result.fit.mean_t2) == pytest.approx(60, abs=2)
    result.save(tmp_path / "out", report=False)
    assert np.allclose(load_fit(tmp_path / "out").predict(), scan.data, atol=3)
    bare = Scan(scan.data, AFFINE, scan.echo_times)
    again = process(bare, np.ones((9, 9, 1)), settings=tmp_path / "out")
    assert np.allclose(again.fit.mean_t2, result.fit.mean_t2)


def test_a_saved_spacing_holds_only_for_its_own_times(command, tmp_path, whole):
    save(tmp_path / "a.nii", whole[..., KEPT - 1])
    mask = "--mask", save(tmp_path / "mask.nii", np.ones((9, 9, 1)))
    assert command("a.nii", *SKIPPED, *mask, *QUICK, "--out_dir", "a")[0] == 0
    saved = "--settings", "a", *mask, "--no_report"
    assert command("a.nii", *saved, "--out_dir", "b")[0] == 0
    assert np.array_equal(read("a/mean_t2.nii.gz"), read("b/mean_t2.nii.gz"))
    save(tmp_path / "c.nii", whole)
    assert command("c.nii", *saved, "--echo_spacing", 17.2, "--out_dir", "c")[0] == 0
    assert record("c")["settings"]["echo_spacing"] is None


def test_blank_echoes_are_named_with_flags_that_fit_the_others(
    command, tmp_path, whole
):
    save(tmp_path / "a.nii", whole * np.isin(np.arange(1, 17), KEPT))
    status, output = command("a.nii", "--echo_spacing", 8.6)
    assert status != 0
    assert "Volumes 1, 2, 5, 7, 10, 12, 15, 16" in output
    flags = re.search(r"give (--echo_times .*)\. If not", output)[1].split()
    mask = "--mask", save(tmp_path / "mask.nii", np.ones((9, 9, 1)))
    assert command("a.nii", *flags, *mask, "--refocusing_angle", 115, *QUICK)[0] == 0
    assert np.median(read("mean_t2.nii.gz")) == pytest.approx(60, abs=2)


@pytest.mark.parametrize("advice", [r"--drop_late_echoes \d+", r"--echo_spacing \d+"])
def test_two_spacings_get_advice_that_leads_to_the_mwf(command, tmp_path, advice):
    data = echoes(10.0 * np.arange(1, 113), [15, 72], [0.12, 0.88], 150)[..., TWO - 1]
    mask = "--mask", save(tmp_path / "mask.nii", np.ones((9, 9, 1)))
    given = save(tmp_path / "a.nii", data), "--echo_times", *(10 * TWO), *mask, *QUICK
    status, output = command(*given, "--drop_late_echoes", 3)
    assert status != 0
    assert "spacing changes after echo 32" in output
    assert command(*given, *re.search(advice, output)[0].split())[0] == 0
    assert read("mwf.nii.gz").mean() == pytest.approx(0.12, abs=0.01)


def test_two_spacings_are_fitted_with_exponentials_only_on_request():
    scan = Scan(1e3 * np.exp(-TWO / 7.0) * np.ones((3, 3, 1, 1)), AFFINE, 10.0 * TWO)
    result = process(scan, np.ones((3, 3, 1)), kernel="exponential")
    assert np.median(result.fit.mean_t2) == pytest.approx(70, abs=2)
    with pytest.warns(ProtocolWarning, match="--drop_late_echoes 16"):
        SpanRegT2Model(scan.echo_times)


@pytest.mark.slow
def test_the_pulses_are_estimated_from_skipped_echoes():
    scan = brain_phantom((24, 28, 1), scanner=Scanner(control_angle=150))
    kept = np.r_[0:12, 13:32:2]
    given = scan.data[..., kept], scan.echo_times[kept], scan.mask
    found = estimate_acquisition(*given, echo_spacing=10)
    assert found.control_angle == pytest.approx(150, abs=5)
