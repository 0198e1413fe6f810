import nibabel as nib
import numpy as np
import pytest
from helpers import AFFINE, TIMES, save
from nilearn.image import smooth_img

from dipy_spanreg import SpanRegT2Model, load_fit, load_scan
from dipy_spanreg.io import Scan, load_map, save_fit, to_nifti


@pytest.mark.parametrize(
    "turn",
    [[[0, -1], [1, 1], [2, 1]], [[1, 1], [0, 1], [2, -1]], [[2, -1], [0, -1], [1, 1]]],
)
def test_a_map_in_another_axis_order(tmp_path, data, turn):
    square = data[:, :14]
    image = nib.Nifti1Image(square[..., :1].astype(np.int16), AFFINE).as_reoriented(
        turn
    )
    image.to_filename(tmp_path / "map.nii")
    loaded = load_map(tmp_path / "map.nii", Scan(square, AFFINE, TIMES))
    assert np.array_equal(loaded, square[..., 0])


def test_a_map_on_another_grid(tmp_path, data):
    shifted = save(tmp_path / "a.nii", data[..., 0], AFFINE + np.eye(4, k=3))
    for path in (shifted, save(tmp_path / "b.nii", data[1:, :, :, 0])):
        with pytest.raises(ValueError, match="different grid. Resample"):
            load_map(path, Scan(data, AFFINE, TIMES))


def test_maps_keep_both_transforms_but_not_the_dtype(tmp_path, data, fit):
    image = nib.Nifti1Image(data.astype(np.int16), None)
    image.set_qform(np.diag([2, 2, 3, 1]), "scanner")
    image.set_sform(AFFINE, "mni")
    image.to_filename(tmp_path / "a.nii")
    scan = load_scan(tmp_path / "a.nii", echo_spacing=10)
    save_fit(fit, scan, tmp_path / "out")
    for written in (nib.load(tmp_path / "out" / "mwf.nii.gz"), to_nifti(fit, scan)):
        assert written.get_data_dtype() == np.float32
        assert (written.header["qform_code"], written.header["sform_code"]) == (1, 4)
        np.testing.assert_allclose(written.get_qform(), image.get_qform())
        np.testing.assert_allclose(smooth_img(written, 2).affine, AFFINE, atol=1e-6)
        np.testing.assert_allclose(written.get_fdata(), fit.mwf, atol=1e-7)


@pytest.mark.parametrize("keywords", [{"prior": "brain", "t1": 900}, {"method": "gcv"}])
def test_a_saved_fit_reopens_whole(tmp_path, data, phantom, keywords):
    """qMRLab issue 511."""
    fit = SpanRegT2Model(TIMES, **keywords).fit(data, phantom.mask)
    save_fit(fit, AFFINE, tmp_path)
    back = load_fit(tmp_path)
    assert back.model.settings == fit.model.settings
    assert np.array_equal(back.model.echo_times, TIMES)
    for name in (
        "model_params",
        "mwf",
        "sigma",
        "snr",
        "alpha",
        "lam",
        "flags",
        "mask",
    ):
        np.testing.assert_allclose(getattr(back, name), getattr(fit, name), rtol=1e-6)
    np.testing.assert_allclose(back.predict(), fit.predict(), rtol=1e-6)
    assert np.array_equal(back.fraction(6, 25), fit.fraction(6, 25))
    with pytest.raises(ValueError, match="measured decays"):
        back.mwf_interval()
    with pytest.raises(FileExistsError, match="force=True"):
        save_fit(fit, AFFINE, tmp_path)


def test_saving_expands_the_home_folder_and_checks_the_reference(
    tmp_path, monkeypatch, fit, data
):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match="The reference has shape"):
        save_fit(fit, nib.Nifti1Image(data[1:], AFFINE), "~/out")
    save_fit(fit, nib.Nifti1Image(data, AFFINE), "~/out")
    assert (tmp_path / "out" / "mwf.nii.gz").exists()
