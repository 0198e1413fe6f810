"""The maps in the template's space, and the stored registrations."""

import dataclasses
from types import SimpleNamespace

import nibabel as nib
import numpy as np
import pytest
from stand_ins import (
    ALL,
    LESION,
    X,
    Y,
    image,
    run,
)

from dipy_spanreg import load_study
from dipy_spanreg.align.optimise import Transform
from dipy_spanreg.pipeline.in_template import maps_in_template


def test_each_map_in_the_template_is_that_of_its_name(steps):
    result = run(space="MNI", white_matter=Y < 5, lesions=LESION)
    moved = {name: x.get_fdata() for name, x in result.in_template.items()}
    for name in ("mwf", "iewf", "fwf", "ie_t2"):
        np.testing.assert_allclose(moved[name], getattr(result.fit, name), atol=1e-4)
    assert np.array_equal(moved["wm_weight"], result.white_matter)
    assert np.array_equal(moved["lesions"], LESION)


def test_only_white_matter_is_blended_into_its_map_in_the_template(steps):
    made = run(space="MNI")._products
    halfway = Transform(nib.affines.from_matvec(np.eye(3), [0, 4, 0]))
    template = dataclasses.replace(
        made.registered.registrations.template, _steps=(halfway,)
    )
    mwf = np.where(Y < 5, 0.12, 0.02)
    fit = SimpleNamespace(
        S0=ALL, flags=made.fit.flags, mwf=mwf, iewf=mwf, fwf=mwf, ie_t2=mwf
    )
    moved = maps_in_template(fit, template, Y < 5, None, False)
    assert moved["wm_weight"].get_fdata()[Y == 5] == pytest.approx(0.5)
    assert moved["wm_mwf"].get_fdata()[Y == 5] == pytest.approx(0.12)


def test_the_stored_registration_holds_no_structural_image(steps, tmp_path):
    face = np.random.default_rng(0).uniform(1, 2, (40, 40, 32))
    anat = nib.Nifti1Image(face, np.diag([2.0, 2, 2, 1]))
    run(anat=anat).save(tmp_path, report=False)
    with np.load(tmp_path / "registrations.npz") as stored:
        assert max(stored[x].size for x in stored) <= ALL.size
    restored = load_study(tmp_path).registration("scan", "anat")
    assert np.array_equal(restored.labels_to_scan(image(X)), X)
    with pytest.raises(ValueError, match="needs the structural image"):
        restored.overlay()
