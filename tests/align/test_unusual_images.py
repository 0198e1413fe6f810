"""Structural images that a plain strip, or the template alone, would misjudge."""

import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage

from dipy_spanreg.align.mni import AffineFit, mni_brain, mni_tissues
from dipy_spanreg.align.segment import white_fraction
from dipy_spanreg.align.strip import strip_with_scan
from dipy_spanreg.align.structural import read_structural

GRID = np.diag([2.0, 2.0, 2.0, 1.0])


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (4095, 0.5)])
def test_an_mp2rage_is_read_with_dark_air(scale, offset):
    rng, radius = (
        np.random.default_rng(0),
        np.linalg.norm(np.indices([48] * 3) - 24, axis=0),
    )
    tissue = np.where(radius < 9, 0.25, -0.1) + rng.normal(0, 0.02, radius.shape)
    uniform = np.where(radius < 18, tissue, rng.uniform(-0.5, 0.5, radius.shape))
    found = read_structural(nib.Nifti1Image(scale * (uniform + offset), GRID))[0].values
    assert np.mean(found[radius > 20] > 0) < 0.02
    np.testing.assert_allclose(
        found[radius < 16] / scale, tissue[radius < 16] + 0.5, 0.01
    )


def test_an_ordinary_image_is_read_as_it_is():
    noise = np.random.default_rng(0).normal(0, 30, (24, 24, 24))
    values = np.float32(np.pad(np.full((12, 12, 12), 900), 6) + noise)
    found = read_structural(nib.Nifti1Image(values, GRID))[0].values
    assert np.array_equal(found, np.maximum(values, 0))


@pytest.fixture(scope="module")
def brain():
    return mni_brain().coarse(4)


def test_a_failed_strip_gives_way_to_the_scans_brain(brain, monkeypatch):
    everything = AffineFit(brain.like(np.ones_like(brain.values)), np.eye(4), 0.0)
    monkeypatch.setattr("dipy_spanreg.align.strip.strip_skull", lambda _: everything)
    found = strip_with_scan(brain, brain).brain.values > 0
    assert np.mean(found == (brain.values > 0)) > 0.95
    slab = np.zeros(brain.values.shape, bool)
    slab[:, :, 20:30] = True
    with pytest.raises(ValueError, match="brain was not found.*skull was removed"):
        strip_with_scan(brain, brain.cropped(slab))


@pytest.fixture(scope="module")
def tissues(brain):
    """Labels for CSF (0), grey (1) and white matter (2), and the depth in mm."""
    white, grey = (x.coarse(4).values for x in mni_tissues())
    labels = np.argmax([1 - white - grey, grey, white], axis=0)
    return labels, brain.like(ndimage.binary_fill_holes(labels > 0)).depth()


def segmented(brain, values, csf_like=None):
    stripped = AffineFit(brain, np.eye(4), 1.0)
    return white_fraction(brain.like(np.float32(values)), stripped, csf_like=csf_like)


def test_wide_ventricles_do_not_hide_t1_weighting(brain, tissues):
    labels, depth = tissues
    labels = np.where(depth > 27, 0, labels)
    found = segmented(brain, np.array([150, 600, 900])[labels])
    assert np.mean(found.nearest(brain.points(labels == 2)) > 0.95) > 0.95


def test_the_scan_tells_a_flairs_lesions_from_white_matter(brain, tissues):
    labels, depth = tissues
    lesions = (depth > 14) & (labels == 2)
    flair = np.where(lesions, 500, np.array([50, 420, 400])[labels])
    assert segmented(brain, flair) is not None
    assert segmented(brain, flair, brain.like(lesions)) is None
