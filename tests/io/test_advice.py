"""Refusals name their cause, and their advice works."""

import numpy as np
import pytest
from helpers import TIMES, read, record, save, save_echoes

from dipy_spanreg import load_scan
from dipy_spanreg.sims import brain_phantom


@pytest.fixture(scope="module")
def head():
    return brain_phantom((20, 24, 20), TIMES).data


@pytest.mark.parametrize(("axis", "word"), [(2, "third"), (0, "first")])
def test_slices_are_not_taken_for_echoes(tmp_path, head, axis, word):
    path = save(tmp_path / "a.nii", np.swapaxes(head, axis, 3))
    with pytest.raises(ValueError, match=f"the {word} axis holds the echoes") as error:
        load_scan(path, echo_spacing=10)
    assert f"swapaxes(data, {axis}, 3)" in str(error.value)
    mended = save(tmp_path / "b.nii", np.swapaxes(read(path), axis, 3))
    assert np.array_equal(load_scan(mended, echo_spacing=10).data, head)


@pytest.mark.parametrize("swapped", [False, True])
def test_a_gain_that_falls_across_the_slices_is_no_decay(tmp_path, head, swapped):
    slab = head[:, :, 10:11] * np.exp(-np.arange(20) / 10)[:, None]
    path = save(tmp_path / "a.nii", np.swapaxes(slab, 2, 3) if swapped else slab)
    if swapped:
        with pytest.raises(ValueError, match="axes swapped"):
            load_scan(path, echo_spacing=10)
    assert load_scan(path, echo_spacing=10, keep_volumes=swapped).data.ndim == 4


def test_six_echoes_with_the_preset(command, tmp_path):
    scan, kept = brain_phantom((24, 28, 1), TIMES, snr=20), [0, 1, 3, 7, 15, 31]
    mask = save(tmp_path / "mask.nii", scan.mask.astype(np.uint8))
    given = (
        save(tmp_path / "a.nii", scan.data[..., kept]),
        "--mask",
        mask,
        "--no_report",
    )
    given += "--echo_times", *TIMES[kept], "--preset", "brain"
    output = command(*given)[1]
    assert "needs 8 echoes, and this scan has 6" in output
    assert "--denoise off" in output
    status, output = command(*given, "--denoise", "off")
    assert status == 0
    assert "low_snr" in record()["warning_codes"]
    assert "--denoise" not in output


def test_files_that_each_hold_a_magnitude_and_a_phase(command, tmp_path, data):
    phase = np.random.default_rng(0).uniform(-3142, 3142, data.shape)
    save_echoes(tmp_path / "pairs", np.stack([data, phase], axis=3))
    status, output = command("pairs")
    assert status != 0
    assert output.count("holds two volumes, such as a magnitude and a phase") == 1
    save_echoes(tmp_path / "magnitudes", data)
    assert np.array_equal(load_scan(tmp_path / "magnitudes").data, data)


@pytest.mark.parametrize("named", ["study", "study/5", "study/5/pdata/1"])
def test_a_bruker_folder_names_a_converter(tmp_path, named):
    image = tmp_path / "study/5/pdata/1/2dseq"
    image.parent.mkdir(parents=True)
    image.write_bytes(bytes(64))
    with pytest.raises(ValueError, match=r"Bruker ParaVision format.*brkraw"):
        load_scan(tmp_path / named)
