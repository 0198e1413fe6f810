"""One acquisition for each protocol of a study."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import contents, page, read, record, save, save_dataset

from dipy_spanreg.sims import Scanner, brain_phantom
from dipy_spanreg.store.acquisitions import read_protocols

SPACING = ["--echo_spacing", 10, "--no_report", "--out_dir", "out"]


def reduced(angle, seed=0):
    return brain_phantom(
        (20, 24, 1), scanner=Scanner(control_angle=angle), seed=seed
    ).data


def control_angle(out, label):
    path = Path(out, f"sub-{label}", "anat", f"sub-{label}_spanreg.json")
    return json.loads(page(path))["settings"]["control_angle"]


@pytest.mark.slow
def test_together_apart_and_later(command, tmp_path):
    """The scans differ a little, so that each one's own estimate would too."""
    scans = {"sub-2": reduced(144), "sub-3": reduced(150, 1), "sub-4": reduced(156, 2)}
    raw = save_dataset(tmp_path / "raw", scans)
    assert command(raw, "all", "participant", "--no_report")[0] == 0
    for label in "432":
        command(raw, "jobs", "participant", "--participant_label", label, "--no_report")
        name = f"sub-{label}/anat/sub-{label}_MWFmap.nii.gz"
        assert np.array_equal(read(f"jobs/{name}"), read(f"all/{name}"))
    (angle,) = {control_angle("all", label) for label in "234"}
    assert angle == pytest.approx(150, abs=4)

    before = {k: x for k, x in contents("all").items() if k.suffix == ".gz"}
    save_dataset(raw, {"sub-1": reduced(120, 3)})
    status, output = command(raw, "all", "participant", "--no_report", "--force")
    assert status == 1 and before.items() <= contents("all").items()
    assert "other_pulses" in command.codes and "--accept gross_misfit" in output
    command(raw, "all", "participant", "--no_report", "--accept", "gross_misfit")
    assert control_angle("all", 1) == angle


@pytest.mark.slow
def test_other_sites_and_echo_times_are_other_protocols(command, tmp_path):
    save(tmp_path / "a.nii", reduced(150), Manufacturer="One")
    save(tmp_path / "b.nii", reduced(180), Manufacturer="Other")
    save(tmp_path / "c.nii", reduced(180, 1)[..., :24], Manufacturer="One")
    command("*.nii", *SPACING)
    angles = [record(f"out/{x}")["settings"]["control_angle"] for x in "abc"]
    assert (
        angles == [pytest.approx(150, abs=4), 180, 180]
        and "other_pulses" not in command.codes
    )


@pytest.mark.slow
def test_an_earlier_methods_acquisition_opens_and_is_estimated_again(command, tmp_path):
    """The file was written once. It must never be made again."""
    Path("out").mkdir()
    shutil.copy(
        Path(__file__).parents[1] / "store/format_3_cohort/out/acquisitions.json", "out"
    )
    scans = [
        save(tmp_path / f"{i}.nii", reduced(180, i), np.diag([2, 2, 3, 1]))
        for i in (0, 1)
    ]
    command(*scans, *SPACING)
    earlier, _ = read_protocols(Path("out/acquisitions.json"))
    assert earlier.acquisition.control_angle < 160
    assert record("out/0")["settings"]["control_angle"] == 180
    Path("out/acquisitions.json").write_text('{"format_version": 99}')
    status, output = command(*scans, *SPACING, "--force")
    assert status == 1 and "Upgrade dipy_spanreg" in output


@pytest.mark.slow
def test_flip_angles_reach_the_fit(command, tmp_path):
    truth = brain_phantom(
        (60, 72, 1), scanner=Scanner(flip_angles=(125, 118, 111)), snr=2000
    )
    path = save(tmp_path / "a.nii", truth.data)
    assert command(path, *SPACING, "--flip_angles", 125, 118, 111)[0] == 0
    assert np.abs(read("out/mwf.nii.gz") - truth.mwf)[truth.mask].mean() < 0.015
    assert "Skipping" in command(path, *SPACING, "--flip_angles", 125, 118, 111)[1]


@pytest.mark.slow
def test_a_flag_wins_over_the_stored_estimate(command, tmp_path):
    """The coils are still estimated, so the stored estimate is still asked for."""
    scans = [save(tmp_path / f"{i}.nii", reduced(150, i)) for i in (0, 1)]
    flags = [*SPACING, "--method", "nnls", "--slice_profile", "off"]
    command(*scans, *flags)
    assert record("out/0")["settings"]["control_angle"] < 160
    command(*scans, *flags, "--control_angle", 170, "--force")
    assert record("out/0")["settings"]["control_angle"] == 170


@pytest.mark.slow
def test_a_stored_warning_keeps_its_code(command, tmp_path):
    scans = [save(tmp_path / f"{i}.nii", reduced(180, i)[..., 1:]) for i in range(3)]
    command(*scans, *SPACING, "--method", "nnls", "--accept", "missing_first_echo")
    assert record("out/2")["warning_codes"].count("missing_first_echo") == 1
    path = Path("out/acquisitions.json")
    stored = json.loads(page(path))
    for version in (3, 2, 1):
        if version == 1:
            del stored["protocols"][0]["warning_codes"]
        path.write_text(json.dumps(stored | {"format_version": version}))
        (protocol,) = read_protocols(path)
        assert [x.code for x in protocol.acquisition.warnings] == ["missing_first_echo"]
