"""The same phantom in every form gives the same scan, and the same MWF."""

import json

import nibabel as nib
import numpy as np
import pytest
import scipy.io
from helpers import (
    AFFINE,
    TIMES,
    read,
    save,
    save_dataset,
    save_echoes,
    save_mat73,
    save_parrec,
)

SPACING = ["--echo_spacing", 10]


def float_nifti(folder, data):
    return [save(folder / "a.nii", data), *SPACING]


def scaled_int16(folder, data):
    """DECAES issue 58."""
    image = nib.Nifti1Image((2 * (data - 100)).astype(np.int16), AFFINE)
    image.header.set_slope_inter(0.5, 100)
    image.to_filename(folder / "a.nii.gz")
    return [folder / "a.nii.gz", "--echo_times", *TIMES]


def big_endian_nifti2(folder, data):
    header = nib.Nifti2Header(endianness=">")
    nib.Nifti2Image(data, AFFINE, header, dtype=">f8").to_filename(folder / "a.nii.gz")
    return [folder / "a.nii.gz", *SPACING]


def complex_with_a_sidecar(folder, data):
    values = (data * 1j ** np.arange(32)).astype(np.complex64)
    return [save(folder / "a.nii.gz", values, EchoTime=list(TIMES / 1000))]


def five_axes_and_a_text_file(folder, data):
    (folder / "te.txt").write_text("\n".join(map(str, TIMES)))
    path = save(folder / "a.nii", data[:, :, :, None])
    return [path, "--echo_times", folder / "te.txt"]


def quoted_glob(folder, data):
    save_echoes(folder, data)
    return [folder / "scan_e*"]


def expanded_glob_without_sidecars(folder, data):
    return [*sorted(save_echoes(folder, data, times=None)), *SPACING]


def indices_that_do_not_follow_the_times(folder, data):
    numbers = np.random.default_rng(0).permutation(32).tolist()
    for part, values in (("mag", data), ("phase", -data)):
        save_echoes(
            folder, values, f"sub-1_echo-{{}}_part-{part}_MESE.nii", TIMES, numbers
        )
    return sorted(folder.iterdir())


def dcm2niix_folder(folder, data):
    first, *_ = save_echoes(folder, data)
    first.rename(folder / "scan.nii.gz")
    (folder / "scan_e1.json").rename(folder / "scan.json")
    for part in ("ph", "real", "imaginary"):
        save_echoes(folder, data + 1, f"scan_e{{}}_{part}.nii.gz")
    save(folder / "localiser.nii.gz", data[:5, :, :, 0])
    return [folder]


def times_in_the_names(folder, data):
    save_echoes(
        folder, data, times=None, numbers=[f"{12.7 * i:.1f}" for i in range(1, 33)]
    )
    return [folder, *SPACING]


def one_time_for_all_echoes(folder, data):
    save_echoes(folder, data, times=np.full(32, 10))
    return [folder, *SPACING]


def numbered_files_with_sidecars(folder, data):
    save_echoes(folder, data, "image{}.nii")
    return [folder]


def bids_dataset(folder, data):
    return [save_dataset(folder, {"sub-01": data}) / "sub-01" / "anat"]


def parrec(folder, data):
    return [save_parrec(folder / "a.PAR", data)]


def matlab(folder, data):
    scipy.io.savemat(folder / "a.mat", {"anything": data, "mask": data[..., 0], "n": 1})
    return [folder / "a.mat", *SPACING]


def matlab_73(folder, data):
    path = save_mat73(folder / "a.mat", echoes=data, other=0 * data)
    return [path, "--variable", "echoes", *SPACING]


FORMS = [
    float_nifti,
    scaled_int16,
    big_endian_nifti2,
    complex_with_a_sidecar,
    five_axes_and_a_text_file,
    quoted_glob,
    expanded_glob_without_sidecars,
    indices_that_do_not_follow_the_times,
    dcm2niix_folder,
    times_in_the_names,
    one_time_for_all_echoes,
    numbered_files_with_sidecars,
    bids_dataset,
    parrec,
    matlab,
    matlab_73,
]


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_mwf(form, command, tmp_path, data, fit):
    folder = tmp_path / "données [1] (copy)"
    folder.mkdir()
    status, output = command(*form(folder, data), "--no_report", "--out_dir", "é [2]")
    assert status == 0, output
    np.testing.assert_allclose(read("é [2]/mwf.nii.gz"), fit.mwf, atol=1e-6)
    record = json.loads((tmp_path / "é [2]" / "spanreg.json").read_text())
    assert record["echo_times"] == TIMES.tolist()


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".nii.gz", ".mat"])
def test_one_slice_with_a_2d_mask(suffix, command, tmp_path, data, phantom, fit):
    """qMRLab issue 169."""
    for name, values in (("slice", data), ("mask", phantom.mask.astype(np.uint8))):
        if suffix == ".mat":
            scipy.io.savemat(tmp_path / f"{name}.mat", {name: values[:, :, 2]})
        else:
            save(tmp_path / f"{name}.nii.gz", values[:, :, 2])
    status, output = command(f"slice{suffix}", "--mask", f"mask{suffix}", *SPACING)
    assert status == 0, output
    np.testing.assert_allclose(read("mwf.nii.gz"), fit.mwf[:, :, 2:3], atol=1e-6)
