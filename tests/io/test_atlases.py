"""Atlases as they are distributed, and the doubts about them."""

import nibabel as nib
import numpy as np
import pytest
from helpers import AFFINE, TIMES, save
from scipy.ndimage import gaussian_filter

from dipy_spanreg import load_scan
from dipy_spanreg.io.inspect.labels import label_warnings
from dipy_spanreg.io.parcellation import from_labels
from dipy_spanreg.io.read.atlases import read_atlas
from dipy_spanreg.pipeline.inputs import load_inputs
from dipy_spanreg.pipeline.recipe import make_recipe
from dipy_spanreg.reconst.engines import Engine
from dipy_spanreg.sims import block_atlas

CHANCES = np.random.default_rng(0).random((6, 7, 8, 5)) ** 3
CHANCES[..., 3] = 0  # a tract that was not found
MASKS = CHANCES >= 0.25


@pytest.mark.parametrize("form", ["masks", "fractions", "percent", "image", "folder"])
def test_tracts_that_overlap(tmp_path, form):
    values = {"fractions": CHANCES, "percent": np.floor(100 * CHANCES)}.get(
        form, 1.0 * MASKS
    )
    source = save(tmp_path / "a.nii.gz", values)
    if form == "image":
        source = nib.load(source)
    if form == "folder":
        source = tmp_path / "tracts"
        for i, name in enumerate("abcde"):
            save(source / f"{name}.nii.gz", values[..., i])
    atlas, inside = read_atlas(source), CHANCES[..., 0] < 0.9
    voxels = atlas.regions.voxels(inside)
    for i in range(5):
        assert np.array_equal(voxels[i + 1], np.flatnonzero(MASKS[..., i] & inside))
    assert atlas.names == (dict(enumerate("abcde", 1)) if form == "folder" else {})


def test_labels_that_single_precision_would_join(tmp_path):
    labels = np.int32([614454277, 614454278, 0, 7]).reshape(2, 2, 1)
    assert np.array_equal(
        read_atlas(save(tmp_path / "a.nii", labels)).regions.labels(), labels
    )


@pytest.mark.parametrize("certain", [1, 100, 255])
def test_probabilities_that_overshot_in_resampling(certain):
    values = certain * np.where(CHANCES > 0.9, 1.03, CHANCES)
    regions = read_atlas(nib.Nifti1Image(values, AFFINE)).regions
    assert np.array_equal(next(regions.masks()), MASKS[..., 0])


@pytest.mark.parametrize("largest", [0.2, 10, 150])
def test_probabilities_on_an_unclear_scale_are_refused(largest):
    with pytest.raises(ValueError, match="has values up to"):
        read_atlas(nib.Nifti1Image(largest * CHANCES, AFFINE))


def test_a_probability_map_given_as_labels():
    blocks = np.asarray(block_atlas().dataobj)
    percent = np.rint(100 * gaussian_filter(1.0 * (blocks > 0), 1.5))
    assert not list(label_warnings("It", from_labels(blocks)))
    (warning,) = label_warnings("It", from_labels(percent))
    assert warning.code == "probability_as_labels"


@pytest.fixture
def inputs(tmp_path, data):
    """Read a BIDS scan of session b with these keywords, and register nothing."""
    path = save(tmp_path / "sub-1/ses-b/anat/sub-1_ses-b_MESE.nii", data)
    scan = load_scan(path, echo_times=TIMES)
    return lambda **given: load_inputs(scan, make_recipe(given, None, Engine()))


def codes(inputs):
    return [warning.code for warning in inputs.regions.warnings]


@pytest.mark.parametrize(
    ("space", "template", "warned"),
    [
        ("MNI152NLin6Asym", None, True),
        ("MNI152NLin2009aSym", None, False),
        ("MNI", None, False),
        ("MNI152NLin6Asym", "tpl-MNI152NLin6Asym_T1w.nii", False),
    ],
)
def test_an_atlas_of_another_space(inputs, tmp_path, space, template, warned):
    ones = np.ones((4, 4, 4))
    given = {"template": save(tmp_path / template, ones)} if template else {}
    atlas = save(tmp_path / f"space-{space}_dseg.nii", ones)
    assert codes(inputs(atlas=atlas, **given)) == ["other_space"][:warned]


@pytest.mark.parametrize(
    ("name", "has_template", "warned"),
    [
        ("JHU.nii", False, True),
        ("JHU.nii", True, False),
        ("space-MNI152NLin2009aSym_JHU.nii", False, False),
    ],
)
def test_an_atlas_on_the_grid_of_fsl(inputs, tmp_path, name, has_template, warned):
    affine = nib.affines.from_matvec(np.diag([-20, 24, 20]), [90, -126, -72])
    atlas = save(tmp_path / name, np.ones((10, 10, 10)), affine)
    found = inputs(atlas=atlas, template=atlas if has_template else None)
    assert codes(found) == ["other_space"][:warned]


def test_anat_auto_takes_the_nearest_session(inputs, tmp_path):
    def t1w(session, entity=""):
        name = f"sub-1/ses-{session}/anat/sub-1_ses-{session}{entity}_T1w.nii"
        return save(tmp_path / name, np.ones((4, 4, 4)))

    atlas = save(tmp_path / "atlas.nii", np.ones((4, 4, 4)))
    t1w("b", "_ce-gad")
    assert codes(inputs(atlas=atlas)) == []
    with pytest.raises(FileNotFoundError, match="--anat auto found no"):
        inputs(anat="auto")
    earlier = t1w("a")
    assert codes(inputs(atlas=atlas)) == ["anat_of_other_session"]
    assert inputs(anat="auto").recipe.maps.anat == earlier
    assert codes(inputs(anat="auto")) == ["anat_of_other_session"]
    own = t1w("b")
    assert inputs(anat="auto").recipe.maps.anat == own
    assert codes(inputs(anat="auto", atlas=atlas)) == []


@pytest.mark.parametrize("keyword", ["template", "anat", "atlas"])
@pytest.mark.parametrize("scale", [1e-3, 1e3])
def test_a_voxel_size_in_the_wrong_unit(inputs, keyword, scale):
    image = nib.Nifti1Image(np.ones((90, 9, 9)), np.diag([scale] * 3 + [1]) @ AFFINE)
    with pytest.raises(ValueError, match="voxel size of .* impossible for a head"):
        inputs(**{keyword: image})


def test_an_analyze_anat_has_no_orientation(inputs, tmp_path):
    nib.AnalyzeImage(np.ones((9, 9, 9)), AFFINE).to_filename(tmp_path / "t1.img")
    with pytest.raises(ValueError, match="states no orientation"):
        inputs(anat=tmp_path / "t1.img", labels=tmp_path / "t1.img")
