"""A flag reaches the maps, also where something earlier could stand in for it."""

import numpy as np
import pytest
from helpers import TIMES, read, record, save, table

from dipy_spanreg import SpanRegT2Model
from dipy_spanreg.relaxometry import epg_kernel
from dipy_spanreg.sims import Scanner, brain_phantom, textured_brain
from dipy_spanreg.sims.scanner import add_rician_noise

QUICK = ["--echo_spacing", 10, "--no_report", "--method", "nnls"]


def test_new_labels_with_new_settings_get_new_maps(command, scan, data, phantom):
    assert command(*scan, *QUICK)[0] == 0
    flags = ["--myelin_window", 8, 90, "--labels", scan[2], "--force"]
    assert command(*scan, *QUICK, *flags)[0] == 0
    model = SpanRegT2Model(TIMES, method="nnls", myelin_window=(8, 90))
    expected = model.fit(data, phantom.mask).mwf
    np.testing.assert_allclose(read("mwf.nii.gz"), expected, atol=1e-6)
    found = float(table("regions.tsv")[0]["mwf_mean"])
    assert found == pytest.approx(expected[phantom.mask].mean(), rel=1e-4)


@pytest.mark.slow
def test_a_preset_wins_over_saved_settings(command, tmp_path):
    truth = textured_brain(n_slices=1, scanner=Scanner(k_space=0.75))
    run = [save(tmp_path / "a.nii", truth.data, truth.affine), *QUICK, "--out_dir"]
    assert command(*run, "plain")[0] == 0
    assert command(*run, "fresh", "--preset", "brain")[0] == 0
    assert command(*run, "both", "--preset", "brain", "--settings", "plain")[0] == 0
    assert np.array_equal(read("both/mwf.nii.gz"), read("fresh/mwf.nii.gz"))


@pytest.mark.slow
def test_a_given_value_wins_over_the_stored_acquisition(command, tmp_path):
    truth = brain_phantom((20, 24, 1), scanner=Scanner(control_angle=150))
    scans = [save(tmp_path / f"{i}.nii", i * truth.data) for i in (1, 2)]
    run = [*scans, *QUICK, "--slice_profile", "off", "--out_dir", "out"]
    assert command(*run, "--control_angle", 180)[0] == 0
    assert command(*run, "--control_angle", 150, "--force")[0] == 0
    model = SpanRegT2Model(TIMES, method="nnls", control_angle=150)
    expected = model.fit(truth.data, truth.mask).mwf
    np.testing.assert_allclose(read("out/1/mwf.nii.gz"), expected, atol=1e-5)


@pytest.mark.slow
def test_the_pulses_of_a_scan_with_a_low_nominal_angle_are_found(command, tmp_path):
    """At 180 degrees, the same refocusing would go with a much weaker excitation."""
    pulses = {"slice_profile": (1.3, 4), "nominal_angle": 120}
    decays = [epg_kernel(TIMES, [20, 75], x, **pulses) for x in range(108, 132)]
    clean = np.tile(np.array(decays) @ [120, 880], (24, 1, 1))[:, :, None]
    noisy = add_rician_noise(clean, 0.5, np.random.default_rng(0))
    path = save(tmp_path / "a.nii", noisy, MRAcquisitionType="2D")
    assert command(path, *QUICK, "--nominal_angle", 120, "--control_angle", 180)[0] == 0
    assert record()["settings"]["slice_profile"] == pytest.approx([1.3, 4], rel=0.1)
    assert read("mwf.nii.gz").mean() == pytest.approx(0.12, abs=0.01)
