"""What a flag does to the data, and not what the record says of it."""

import numpy as np
import pytest
from helpers import TIMES, read, record, save, table

from dipy_spanreg import SpanRegT2Model
from dipy_spanreg.relaxometry import epg_kernel
from dipy_spanreg.sims.scanner import add_rician_noise

QUICK = ["--echo_spacing", 10, "--no_report"]


@pytest.mark.slow
@pytest.mark.parametrize(("early", "late"), [(0, 8), (2, 5)])
def test_dropped_echoes_are_those_at_the_named_end(
    command, scan, data, phantom, early, late
):
    flags = ["--drop_echoes", early, "--drop_late_echoes", late, "--no_report"]
    assert command(*scan, *flags)[0] == 0
    kept = slice(early, 32 - late)
    expected = SpanRegT2Model(TIMES[kept]).fit(data[..., kept], phantom.mask)
    np.testing.assert_allclose(read("s0.nii.gz"), expected.S0, rtol=1e-5)


@pytest.mark.slow
def test_the_fit_of_a_region_loses_the_noise_floor(command, tmp_path):
    """The tissue has no free water, and a floor that is left looks like some."""
    times = 10.0 * np.arange(1, 49)
    clean = np.tile(
        150 * np.exp(-times / 20) + 850 * np.exp(-times / 70), (16, 16, 1, 1)
    )
    path = save(
        tmp_path / "a.nii", add_rician_noise(clean, 16, np.random.default_rng(0))
    )
    ones = save(tmp_path / "ones.nii", np.ones((16, 16, 1)))
    assert (
        command(path, *QUICK, "--labels", ones, "--mask", ones, "--sigma", 16)[0] == 0
    )
    assert float(table("regions.tsv")[0]["pooled_fwf"]) < 0.01


@pytest.mark.slow
def test_the_estimate_of_the_pulses_follows_the_nominal_angle(
    command, tmp_path, monkeypatch
):
    from dipy_spanreg.relaxometry.kernels import Train

    nominal, columns = set(), Train.columns

    def spy(self, angles, pulses):
        nominal.add(pulses.nominal_angle)
        return columns(self, angles, pulses)

    decay = epg_kernel(TIMES, [20, 75], 140, nominal_angle=150) @ [120, 880]
    noisy = add_rician_noise(
        np.tile(decay, (12, 12, 1, 1)), 3, np.random.default_rng(0)
    )
    monkeypatch.setattr(Train, "columns", spy)
    assert (
        command(save(tmp_path / "a.nii", noisy), *QUICK, "--nominal_angle", 150)[0] == 0
    )
    assert nominal == {150} and record()["acquisition"]["n_voxels"] > 0
    assert read("s0.nii.gz").mean() == pytest.approx(1000, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    "flag", ["--control_angle 150", "--n_coils 4", "--slice_profile 2"]
)
def test_a_given_acquisition_and_an_estimated_one_are_other_fits(command, scan, flag):
    given = [*scan, "--no_report", *flag.split()]
    assert command(*given)[0] == 0
    status, output = command(*scan, "--no_report")
    assert status == 1 and f"differ in {flag.split()[0][2:]}" in output
    assert command(*scan, "--no_report", "--force")[0] == 0 and command(*given)[0] == 1
