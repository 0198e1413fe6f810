import gzip
import json

import nibabel as nib
import numpy as np
import pytest
import scipy.io
from helpers import (
    AFFINE,
    TIMES,
    save,
    save_dataset,
    save_echoes,
    save_mat73,
    save_parrec,
)

from dipy_spanreg import load_scan


def refused(cause, *arguments, **keywords):
    with pytest.raises((ValueError, OSError), match=cause):
        load_scan(*arguments, **keywords)


@pytest.mark.parametrize("times", [TIMES, None], ids=["sidecars", "numbers"])
@pytest.mark.parametrize("echo", [2, 17, 31])
def test_a_missing_echo(tmp_path, data, times, echo):
    save_echoes(tmp_path, data, times=times)
    for path in tmp_path.glob(f"scan_e{echo}.*"):
        path.unlink()
    refused("is missing", tmp_path, echo_spacing=10)


def test_a_missing_last_echo_that_left_its_sidecar(tmp_path, data):
    save_echoes(tmp_path, data)[-1].unlink()
    refused("scan_e32.json has no image", tmp_path)


def test_a_missing_first_echo_does_not_shift_the_times(tmp_path, data):
    save_echoes(tmp_path, data, times=None)[0].unlink()
    refused("start at echo 2", tmp_path, echo_spacing=10)
    with pytest.warns(UserWarning, match="starts at echo 2"):
        scan = load_scan(tmp_path, echo_spacing=10, first_echo=20)
    assert np.array_equal(scan.echo_times, TIMES[1:])


def test_a_train_that_ends_in_wider_steps_is_whole(tmp_path, data):
    times = np.r_[TIMES[:24], 240 + 50 * np.arange(1, 9)]
    save_echoes(tmp_path, data, times=times)
    assert np.array_equal(load_scan(tmp_path).echo_times, times)


@pytest.mark.parametrize("name", ["scan_e7a.nii.gz", "scan_e07.nii.gz", "scan_e7.nii"])
def test_a_doubled_echo(tmp_path, data, name):
    save_echoes(tmp_path, data, times=None)
    save(tmp_path / name, data[..., 6])
    refused("doubled", tmp_path, echo_spacing=10)


def test_an_echo_on_another_grid(tmp_path, data):
    paths = save_echoes(tmp_path, data)
    save(paths[4], data[..., 4], AFFINE + np.eye(4, k=3))
    refused("geometry of .*scan_e5", tmp_path)


def test_phase_alone_and_two_series(tmp_path, data):
    save(tmp_path / "x" / "a.nii", data, ImageType=["ORIGINAL", "P", "PHASE"])
    refused("phase images", tmp_path / "x", echo_spacing=10)
    for name in "ab":
        save_echoes(tmp_path, data, name + "_e{}.nii")
    refused("found 2: a, b", tmp_path)


def test_flags_against_sidecars(tmp_path, data):
    save_echoes(tmp_path, data, times=np.round(10.68 * np.arange(1, 33), 1))
    assert load_scan(tmp_path, echo_spacing=10.68).echo_times[0] == 10.68
    refused("contradict", tmp_path, echo_spacing=10)
    with pytest.warns(UserWarning, match="overridden"):
        scan = load_scan(
            tmp_path, echo_spacing=10, override_sidecars=True, drop_echoes=2
        )
    assert np.array_equal(scan.echo_times, TIMES[2:])
    assert np.array_equal(scan.data, data[..., 2:])


@pytest.mark.parametrize(
    ("times", "cause"),
    [(np.full(32, 10), "one EchoTime for all"), (1000 * TIMES, "milliseconds")],
)
def test_sidecars_that_cannot_be_right(tmp_path, data, times, cause):
    save_echoes(tmp_path, data, times=times)
    refused(cause, tmp_path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_sidecar_variants(tmp_path, data, encoding):
    fields = {"Institution": "Hôpital", "EchoTime": [str(t / 1000) for t in TIMES]}
    text = json.dumps(fields, indent="\t", ensure_ascii=False).replace("\n", "\r\n")
    (tmp_path / "a.json").write_bytes(text.encode(encoding))
    assert np.array_equal(load_scan(save(tmp_path / "a.nii", data)).echo_times, TIMES)


@pytest.mark.parametrize("text", ["", "[1]", '{"EchoTime": 1,', '{"EchoTime": true}'])
def test_a_broken_sidecar_is_named(tmp_path, data, text):
    (tmp_path / "a.json").write_text(text)
    refused(r"a\.(json|nii)", save(tmp_path / "a.nii", data), echo_spacing=10)


def test_the_nearest_sidecar_wins(tmp_path, data):
    anat = save_dataset(tmp_path, {"sub-01": data}) / "sub-01" / "anat"
    (anat.parent / "sub-01_echo-32_MESE.json").write_text('{"EchoTime": 0.325}')
    (tmp_path / "acq-other_echo-1_MESE.json").write_text('{"EchoTime": 0.001}')
    assert load_scan(anat).echo_times.tolist() == [*TIMES[:-1], 325]


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz", "a.REC", "a.mat", "a73.mat"])
@pytest.mark.parametrize("kept", [0, 100, 9000, -3])
def test_truncated_files(tmp_path, data, name, kept):
    save(tmp_path / "a.nii", data), save(tmp_path / "a.nii.gz", data)
    save_parrec(tmp_path / "a.PAR", data), save_mat73(tmp_path / "a73.mat", x=data)
    scipy.io.savemat(tmp_path / "a.mat", {"x": data})
    path = tmp_path / name
    path.write_bytes(path.read_bytes()[:kept])
    refused("truncated", path, echo_spacing=10)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize(
    ("shape", "cause"), [((900, 900, 200, 32), "claims"), ((30_000,) * 4, "limit")]
)
def test_a_header_that_claims_too_much(tmp_path, pack, shape, cause):
    header = nib.Nifti1Header()
    header.set_data_shape(shape)
    (tmp_path / "a.nii.gz").write_bytes(pack(header.binaryblock + bytes(1000)))
    refused(cause, tmp_path / "a.nii.gz", echo_spacing=10)


def test_a_volume_is_no_slice_of_echoes(tmp_path, data):
    for i, volume in enumerate(
        [data[..., 0], data[..., 0].T, data[:, :, 2:, 0].repeat(3, 2)]
    ):
        refused("one volume", save(tmp_path / f"{i}.nii", volume), echo_spacing=10)


def test_echoes_in_text_order_are_noticed(tmp_path, data):
    path = save(tmp_path / "a.nii", data[..., np.argsort(np.arange(1, 33).astype(str))])
    with pytest.warns(UserWarning, match="in order"):
        load_scan(path, echo_spacing=10)


def test_parrec_agrees_with_nibabel(tmp_path, data):
    path = save_parrec(tmp_path / "a.PAR", data)
    image = nib.parrec.load(path, strict_sort=True, scaling="fp")
    magnitudes = image.header.get_volume_labels()["image_type_mr"] == 0
    scan = load_scan([path, path.with_suffix(".REC")])
    np.testing.assert_allclose(scan.data, image.get_fdata()[..., magnitudes], rtol=1e-6)
    np.testing.assert_allclose(scan.affine, image.affine)


def test_two_arrays_in_a_matlab_file(tmp_path, data):
    path = save_mat73(tmp_path / "a.mat", one=data, two=data)
    refused("one .*two .*--variable", path, echo_spacing=10)


def test_sidecars_in_capitals_with_numbers_as_text(tmp_path, data):
    for i, name in enumerate("hgfedcba"):
        save(tmp_path / f"{name}.nii", data[..., i])
        fields = {
            "EchoNumber": str(i + 1),
            "EchoTime": TIMES[i] / 1000,
            "SeriesNumber": 1,
        }
        (tmp_path / f"{name}.JSON").write_text(json.dumps(fields))
    assert load_scan(tmp_path).echo_times.tolist() == TIMES[:8].tolist()
    with pytest.warns(UserWarning, match="overridden"):
        by_number = load_scan(tmp_path, echo_spacing=5, override_sidecars=True)
    assert np.array_equal(by_number.data, data[..., :8])
