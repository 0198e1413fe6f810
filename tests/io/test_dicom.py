import gzip
import sys
from pathlib import Path

import numpy as np
import pydicom
import pytest
from dicom_files import save_classic, save_enhanced
from helpers import TIMES, record, save

from dipy_spanreg.io import Scan, load_map, load_scan

PLACE = np.diag([-2.0, -2, 3, 1])  # DICOM's axes point left and back.
SECRETS = (b"zyxwv", b"testname", b"9081726354", b"19570321", b"1957-03-21")


@pytest.mark.slow
@pytest.mark.parametrize("write", [save_classic, save_enhanced])
def test_dicom_goes_straight_to_maps_without_the_patient(
    write, command, tmp_path, data, fit
):
    status, output = command(write(tmp_path / "Zyxwv", data, TIMES), "--out_dir", "out")
    assert status == 0, output
    assert record("out")["echo_times"] == TIMES.tolist()
    mwf = load_map("out/mwf.nii.gz", Scan(data, PLACE, TIMES))
    np.testing.assert_allclose(mwf, fit.mwf, atol=1e-6)
    for path in Path("out").iterdir():
        content = path.read_bytes()
        content = gzip.decompress(content) if path.suffix == ".gz" else content
        assert not any(secret in content.lower() for secret in SECRETS), path
    assert "Skipping" in command("Zyxwv", "--out_dir", "out")[1]


@pytest.mark.slow
def test_a_whole_session(tmp_path, data):
    save_classic(tmp_path / "1" / "survey", data[..., :1], [3], series=1, sequence="GR")
    save_classic(tmp_path / "1" / "t2star", data[..., :8], TIMES / 4, 2, "GR")
    save_classic(tmp_path / "2", data, TIMES)
    (tmp_path / "notes.txt").write_text("A session")
    scan = load_scan(tmp_path)
    last = load_map(save(tmp_path / "last.nii", data[..., -1], PLACE), scan)
    assert np.array_equal(scan.data[..., -1], last) and scan.acquisition_type == "3D"


def test_dicom_without_an_echo_train(tmp_path, data):
    with pytest.raises(ValueError, match="no series of 4 echoes"):
        load_scan(save_classic(tmp_path, data[..., :1], [3]))


def test_the_extra_is_named(command, tmp_path, data, monkeypatch):
    monkeypatch.setitem(sys.modules, "dcm2niix", None)
    status, output = command(save_classic(tmp_path / "a", data[:, :, :1], TIMES))
    assert status == 1 and '"dicom" extra' in output


@pytest.mark.slow
def test_a_real_philips_series(shared, command):
    assert command(shared / "phantom_2d" / "philips_3t_dicom", "--no_report")[0] == 0
    assert record()["echo_times"] == [8 * i for i in range(1, 33)]
    assert record()["settings"]["slice_profile"] is not None


@pytest.mark.parametrize("slices", [[2], [1, 3]], ids=["one", "every other"])
def test_a_missing_slice(tmp_path, data, slices):
    save_classic(tmp_path, data[..., :4], TIMES)
    for z, echo in np.ndindex(5, 4):
        if z in slices:
            (tmp_path / f"Zyxwv5_{4 * z + echo + 1}").unlink()
    with pytest.raises(ValueError, match="a DICOM file is missing"):
        load_scan(tmp_path)


def test_the_errors_of_dcm2niix_are_passed_on_without_a_path(tmp_path, data):
    save_classic(tmp_path, data[:, :, :2, :6], TIMES, EchoTrainLength=6)
    last = tmp_path / "Zyxwv5_12"
    last.write_bytes(last.read_bytes()[:-200])
    with pytest.warns(UserWarning):
        notes = " ".join(load_scan(tmp_path).notes)
    assert "exit code 8; File not large enough" in notes and "Zyxwv" not in notes
    assert "5 echoes, but the EchoTrainLength is 6" in notes


def test_linked_folders_are_followed_once(tmp_path, data):
    save_classic(tmp_path / "store", data[:, :, 2:3], TIMES)
    (tmp_path / "in").mkdir()
    for name, target in {"a": "../store", "b": "../store", "loop": "."}.items():
        (tmp_path / "in" / name).symlink_to(target)
    assert load_scan(tmp_path / "in").data.shape == (14, 16, 1, 32)
    (tmp_path / "in" / "c").symlink_to("../unmounted")
    with pytest.warns(UserWarning, match="1 links .* lead nowhere"):
        load_scan(tmp_path / "in")


@pytest.mark.parametrize("bare", [False, True])
def test_files_without_the_preamble(tmp_path, data, bare):
    """A bare one has no meta information either, and no kinds of values."""
    folder = save_classic(tmp_path / "in", data[:, :, :1, :8], TIMES)
    expected = load_scan(folder).data
    for number, path in enumerate(sorted(folder.iterdir())):
        image, target = pydicom.dcmread(path), tmp_path / "old" / f"IM{number}"
        target.parent.mkdir(exist_ok=True)
        target.write_bytes(path.read_bytes()[132:])
        if bare:
            image.preamble = None
            del image.file_meta
            pydicom.dcmwrite(
                target, image, implicit_vr=True, little_endian=True, force_encoding=True
            )
    assert np.array_equal(load_scan(tmp_path / "old").data, expected)
