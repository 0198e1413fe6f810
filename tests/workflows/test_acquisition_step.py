"""What the command finds of an acquisition, and whom it tells."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import TIMES, page, read, record, save

from dipy_spanreg import SpanRegT2Model, load_fit
from dipy_spanreg.sims import Scanner, brain_phantom

SPACING = ["--echo_spacing", 10]


@pytest.fixture(scope="module")
def reduced():
    return brain_phantom((20, 24, 1), scanner=Scanner(control_angle=150, n_coils=8))


@pytest.mark.slow
def test_the_estimate_is_used_and_told(command, tmp_path, reduced):
    status, output = command(save(tmp_path / "a.nii", reduced.data), *SPACING)
    settings, found = record()["settings"], record()["acquisition"]
    assert status == 0 and settings["control_angle"] == pytest.approx(150, abs=4)
    assert (
        settings["n_coils"] == pytest.approx(8, abs=2) and found["misfit_ratio"] > 1.2
    )
    expected = SpanRegT2Model(TIMES, **settings).fit(reduced.data, reduced.mask)
    np.testing.assert_allclose(read("mwf.nii.gz"), expected.mwf, atol=1e-6)
    for words in ("a control angle of 1", "times smaller", "moved the mean MWF"):
        assert words in output and words in found["text"]
        assert page("report.html").count(words) == 2  # in the table and the methods
    assert "Skipping" in command("a.nii", *SPACING)[1]


def test_given_values_are_kept(command, tmp_path, reduced):
    flags = "--slice_profile 1.5:4 --control_angle 170 --n_coils 2 --no_report"
    assert (
        command(save(tmp_path / "a.nii", reduced.data), *SPACING, *flags.split())[0]
        == 0
    )
    s = load_fit(".").model.settings
    assert (s.slice_profile, s.control_angle, s.n_coils) == ((1.5, 4), 170, 2)
    assert record()["acquisition"]["estimated"] == []


@pytest.mark.parametrize(
    "text",
    [
        "45 90 45 9\n135 180 135 90",
        "excitation,refocusing\n0.5,0.75\n1,1\n0.5,0.75\n0.1,0.5\n",
        "0,5;0,75\r\n1;1\r\n0,5;0,75\r\n0,1;0,5",
    ],
)
def test_a_profile_in_a_file(command, scan, text):
    Path("pulses.txt").write_text(text)
    assert command(*scan, "--slice_profile", "pulses.txt", "--no_report")[0] == 0
    assert record()["settings"]["slice_profile"] == [
        [0.5, 1, 0.5, 0.1],
        [0.75, 1, 0.75, 0.5],
    ]


@pytest.mark.slow
def test_saved_settings_fix_the_values_and_those_of_format_1_are_plain(
    command, scan, tmp_path, reduced
):
    path = save(tmp_path / "reduced.nii", reduced.data)
    command(path, *SPACING, "--no_report", "--out_dir", "a")
    command(*scan, "--settings", "a", "--no_report", "--out_dir", "b")
    assert record("b")["settings"] == record("a")["settings"]
    old = json.loads(
        page(Path(__file__).parents[1] / "store" / "format_1" / "spanreg.json")
    )
    Path("old.json").write_text(json.dumps(old))
    command(path, "--settings", "old.json", "--no_report", "--out_dir", "c")
    assert record("c")["settings"]["control_angle"] == 180
    assert record("c")["settings"]["n_coils"] == 1


@pytest.mark.slow
def test_estimates_that_differ_within_a_cohort_are_marked(
    command, scan, tmp_path, reduced
):
    """Other voxel sizes make another protocol, with an estimate of its own."""
    scans = [scan[0], save(tmp_path / "reduced.nii", reduced.data, np.eye(4)), *SPACING]
    command(*scans, "--out_dir", "out")
    assert "comparable: control_angle, n_coils" in page("out/index.html")
    flags = "--slice_profile off --control_angle 150 --n_coils 8 --force"
    command(*scans, "--out_dir", "out", *flags.split())
    assert "comparable" not in page("out/index.html")
    assert "The scans are of 2 protocols" in page("out/index.html")


@pytest.mark.slow
def test_a_scan_that_says_3d_gets_no_profile(command, tmp_path):
    data = brain_phantom((20, 24, 1), scanner=Scanner(1.0, 4)).data
    for kind in ("2D", "3D"):
        path = save(tmp_path / f"{kind}.nii", data, MRAcquisitionType=kind)
        command(path, *SPACING, "--no_report", "--out_dir", kind)
    assert record("2D")["settings"]["slice_profile"] is not None
    assert record("3D")["settings"]["slice_profile"] is None


@pytest.mark.slow
def test_the_methods_paragraph_says_what_was_only_assumed(command, tmp_path, phantom):
    zeroed = save(tmp_path / "a.nii", phantom.data * phantom.mask[..., None])
    assert command(zeroed, "--echo_spacing", 10, "--method", "nnls")[0] == 0
    assert "One coil is assumed" in page("report.html").split('id="methods"')[1]
