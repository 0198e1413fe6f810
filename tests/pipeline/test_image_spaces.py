"""Which space an image of the person is in. Nothing is registered or fitted."""

import dataclasses

import nibabel as nib
import numpy as np
import pytest
from helpers import AFFINE, TIMES, save
from nibabel.affines import from_matvec
from nibabel.eulerangles import euler2mat

from dipy_spanreg._errors import explain
from dipy_spanreg.io import Scan
from dipy_spanreg.pipeline.recipe import make_recipe
from dipy_spanreg.pipeline.region_inputs import read_region_inputs
from dipy_spanreg.reconst.engines import Engine

SCAN = Scan(np.ones((8, 9, 6, 32), np.float32), AFFINE, TIMES)
MARKED = np.zeros((8, 9, 6), np.uint8)
MARKED[2:4, 3:6, 1] = 1
OF_ANAT = from_matvec(1.2 * euler2mat(0.2, 0, 0), [-5.3, -7, 2])
MOVED = from_matvec(euler2mat(0, 0.05, 0.1), [2, -5, 4]) @ OF_ANAT
ANAT = nib.Nifti1Image(np.ones((12, 12, 12)), OF_ANAT)


def read(scan=SCAN, **given):
    return read_region_inputs(scan, make_recipe(given, None, Engine()))


def codes(found):
    return [x.code for x in found.warnings]


def with_two_affines(values, qform, sform):
    image = nib.Nifti1Image(values, sform)
    image.set_qform(qform, 1, update_affine=False)
    return image


@pytest.mark.parametrize("anat", [None, ANAT])
@pytest.mark.parametrize("axes", [[[0, 1], [1, 1], [2, 1]], [[1, -1], [2, 1], [0, -1]]])
def test_a_cropped_image_of_the_scan_stays_on_the_scan(anat, axes):
    cropped = nib.Nifti1Image(MARKED, AFFINE).slicer[2:5, 1:6, 1:3].as_reoriented(axes)
    found = read(lesions=cropped, anat=anat)
    assert np.array_equal(found.lesions.values, MARKED)
    assert found.spaces == {"lesions": "scan"}


def test_a_tightly_cropped_lesion_of_the_anat_keeps_its_place():
    cropped = ANAT.slicer[2:5, 3:6, 4:7]
    found = read(lesions=cropped, anat=ANAT)
    assert np.array_equal(found.lesions.affine, cropped.affine)
    assert found.spaces == {"lesions": "anat"}


def test_a_mask_with_the_qform_of_the_anat_follows_its_sform():
    anat = with_two_affines(ANAT.dataobj, OF_ANAT, MOVED)
    found = read(lesions=nib.Nifti1Image(MARKED, OF_ANAT), anat=anat)
    np.testing.assert_allclose(found.lesions.affine, MOVED, atol=1e-4)
    assert found.spaces == {"lesions": "anat_qform"}


def test_a_mask_with_the_qform_of_the_scan_is_on_the_scan():
    header = with_two_affines(MARKED, OF_ANAT, MOVED).header
    scan = dataclasses.replace(SCAN, affine=MOVED, header=header)
    found = read(scan, lesions=nib.Nifti1Image(MARKED, OF_ANAT))
    assert found.spaces == {"lesions": "scan_qform"}


@pytest.mark.parametrize(
    ("name", "anat", "expected"),
    [
        ("conformed.nii", ANAT, []),
        ("space-flair_seg.nii", ANAT, ["uncertain_space"]),
        ("a.nii", with_two_affines(ANAT.dataobj, OF_ANAT, MOVED), ["uncertain_space"]),
    ],
)
def test_an_image_on_neither_lattice(tmp_path, name, anat, expected):
    found = read(
        lesions=save(tmp_path / name, MARKED, np.diag([2, 2, 2, 1])), anat=anat
    )
    assert found.spaces == {"lesions": "anat_coordinates"}
    assert codes(found) == expected


@pytest.mark.parametrize(
    ("name", "expected"),
    [("space-FLAIR_seg.nii", ["uncertain_space"]), ("space-T1w_seg.nii", [])],
)
def test_a_shared_grid_does_not_put_a_flair_mask_in_place(tmp_path, name, expected):
    found = read(lesions=save(tmp_path / name, MARKED, OF_ANAT), anat=ANAT)
    assert (found.spaces, codes(found)) == ({"lesions": "anat"}, expected)


def test_another_shape_under_the_affine_of_the_scan_is_no_crop():
    with pytest.raises(ValueError, match="both have one affine"):
        read(labels=nib.Nifti1Image(MARKED[::2, ::2], AFFINE), anat=ANAT)


def test_other_voxels_on_the_axes_of_the_scan_are_refused():
    finer = nib.Nifti1Image(MARKED, AFFINE @ np.diag([0.5, 0.5, 0.4, 1]))
    with pytest.raises(ValueError, match="scan's oblique axes"):
        read(labels=finer, anat=ANAT)


@pytest.mark.parametrize("keyword", ["anat", "labels", "atlas"])
@pytest.mark.parametrize("form", ["a.nii", "a.img", "loaded", "new"])
def test_no_orientation_is_refused_in_every_form(tmp_path, keyword, form):
    source = nib.Nifti1Image(np.ones((12, 12, 12)), None)
    if form != "new":
        path = tmp_path / (form if "." in form else "a.nii")
        nib.save(source, path)
        source = path if "." in form else nib.load(path)
    with pytest.raises(ValueError, match="states no orientation"):
        read(**{"anat": ANAT} | {keyword: source})


def test_labels_are_not_mirrored_for_a_scan_with_an_identity_affine():
    scan = dataclasses.replace(SCAN, affine=np.eye(4))
    flipped = nib.Nifti1Image(MARKED, np.eye(4)).slicer[::-1]
    assert np.array_equal(read(scan, labels=flipped).sets[0].regions.cells, MARKED)
    with pytest.raises(ValueError, match="left and right could be swapped"):
        read(scan, labels=nib.Nifti1Image(MARKED, AFFINE))


@pytest.mark.parametrize(
    ("keyword", "values"),
    [("mask", 0 * MARKED), ("labels", MARKED / 3), ("atlas", MARKED / 3)],
)
def test_an_error_names_its_file(tmp_path, keyword, values):
    with pytest.raises(ValueError, match=f"--{keyword} .*mine.nii"):
        read(**{keyword: save(tmp_path / "mine.nii", values)})


def test_an_anat_that_fills_the_memory_is_named(tmp_path, monkeypatch):
    def fail(*_):
        raise MemoryError

    monkeypatch.setattr("dipy_spanreg.io.read.maps.read_array", fail)
    with pytest.raises(MemoryError) as raised:
        read(anat=save(tmp_path / "huge.nii", MARKED))
    assert "huge.nii" in explain(raised.value)
