"""Lesions that were drawn on a structural image."""

import dataclasses
import pkgutil

import nibabel as nib
import numpy as np
import pytest
from helpers import read
from stand_ins import (
    ALL,
    LESION,
    PLACE,
    X,
    finer,
    run,
)

from dipy_spanreg.align import TemplateRegistration
from dipy_spanreg.align.optimise import Transform
from dipy_spanreg.align.spaces import Template
from dipy_spanreg.align.volumes import Volume


def test_lesions_reach_the_registration_and_the_segmentation(steps):
    run(anat=finer(X), lesions=finer(LESION))
    on_scan, on_anat = steps.done["template"]
    assert np.array_equal(on_scan, LESION)
    assert np.array_equal(on_anat.dataobj, finer(LESION).dataobj)
    assert np.array_equal(steps.done["segmentation"].dataobj, finer(LESION).dataobj)


def test_a_lesion_is_measured_by_its_shares_of_the_voxels(steps):
    numbers = np.zeros((20, 10, 8), np.int16)  # Its voxels are half as long.
    numbers[3:6, 2, 1], numbers[14, 7, 5] = 7, 30
    affine = finer(X).affine
    result = run(anat=finer(X), lesions=nib.Nifti1Image(numbers, affine))
    large, small = result.lesions
    assert [large["lesion"], small["lesion"]] == [7, 30]
    assert large["volume_ml"] == pytest.approx(3 * 0.256)
    assert [large[x] for x in "xyz"] == pytest.approx([14, 16, 8])
    assert (large["n_voxels"], large["purity"]) == (1, 1)
    assert large["mwf"] == pytest.approx(result.fit.mwf[2, 2, 1])
    assert large["fwf"] == pytest.approx(result.fit.fwf[2, 2, 1])
    assert small["purity"] == 0.5


def test_a_lesion_follows_the_head_to_the_scan_and_to_the_template(
    steps, monkeypatch, tmp_path
):
    def moving(name, shift, **fields):
        still = pkgutil.resolve_name(f"dipy_spanreg.align.{name}")
        way = (Transform(nib.affines.from_matvec(np.eye(3), shift)),)
        monkeypatch.setattr(
            f"dipy_spanreg.align.{name}",
            lambda *a, **k: dataclasses.replace(still(*a, **k), _steps=way, **fields),
        )

    grid = Volume(np.float32(ALL), PLACE)
    template = Template(grid, grid, Transform(np.eye(4)), 4)
    moving("structural.align_to_structural", [0, 8, 0])
    moving("template.align_to_template", [0, 0, 16], _template=template)
    monkeypatch.setattr(TemplateRegistration, "tissue_labels", lambda _: None)
    classes = np.zeros((40, 10, 8), np.int16)  # Its voxels are a quarter as long.
    classes[7:12, 3, 1], classes[28:32, 8, 1], classes[20:24, 6, 4] = 2, 2, 3
    affine = PLACE @ nib.affines.from_matvec(np.diag([0.25, 1, 1]), [-0.375, 0, 0])
    result = run(anat=finer(X), lesions=nib.Nifti1Image(classes, affine), space="MNI")
    assert [x["class"] for x in result.lesions] == [2, 2, 3]
    first = result.lesions[0]
    assert [first[x] for x in "xyz"] == pytest.approx([15, 16, 8])
    assert [first[f"mni_{x}"] for x in "xyz"] == pytest.approx([15, 16, 24])
    assert first["mwf"] == pytest.approx(result.fit.mwf[2, 2, 1])
    result.save(tmp_path, report=False)
    for name, z in ("lesion_share", 1), ("space-MNI_lesions", 3):
        shares = read(tmp_path / f"{name}.nii.gz")[:4, 2, z]
        assert shares == pytest.approx([0, 0.25, 1, 0], abs=0.1)


def test_the_row_of_all_lesions_takes_no_voxel_that_is_under_half_lesion(steps):
    affine = PLACE @ nib.affines.from_matvec(np.diag([0.25, 1, 1]), [-0.375, 0, 0])
    mask = np.zeros((40, 10, 8), np.uint8)
    mask[7:12, 2, 1] = mask[30, 7, 5] = 1
    result = run(anat=finer(X), lesions=nib.Nifti1Image(mask, affine))
    assert result.regions[-1]["n_voxels"] == 1
    assert np.isnan(result.lesions[1]["mwf"])
    assert result.lesions[1]["volume_ml"] == pytest.approx(0.128)
