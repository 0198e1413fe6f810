"""Our quicker steps of a registration give what DIPY's and SciPy's give."""

import numpy as np
import pytest
from dipy.align.imaffine import MutualInformationMetric
from dipy.align.imwarp import SymmetricDiffeomorphicRegistration
from dipy.align.metrics import CCMetric
from dipy.align.transforms import AffineTransform3D, RigidTransform3D
from nibabel.affines import from_matvec
from scipy import ndimage
from scipy.spatial.transform import Rotation

from dipy_spanreg.align.information import MaskedInformation
from dipy_spanreg.align.syn import QuickCorrelation, QuickSyN
from dipy_spanreg.align.volumes import Volume

TURN = Rotation.from_euler("xyz", [20, -10, 5], degrees=True).as_matrix()
OBLIQUE = from_matvec(TURN * [-1.5, 2, 3], [9, -14, -15])


def blobs(shape, seed=0):
    values = ndimage.gaussian_filter(np.random.default_rng(seed).random(shape), 1.5)
    return np.float32((values - values.min()) / np.ptp(values))


@pytest.mark.parametrize("transform", [RigidTransform3D(), AffineTransform3D()])
def test_the_mutual_information_is_dipys(transform):
    # At the very edge of an image, DIPY takes a gradient half a voxel aside.
    fixed, moving = blobs((14, 15, 16)), np.pad(blobs((11, 9, 7), 1), 3)
    step = np.random.default_rng(0).normal(
        0, 0.05, len(transform.get_identity_parameters())
    )
    results = []
    for kind in MaskedInformation, MutualInformationMetric:
        metric = kind(nbins=24)
        metric.setup(
            transform,
            fixed,
            moving,
            static_grid2world=from_matvec(2 * np.eye(3), [-13, -14, -15]),
            moving_grid2world=OBLIQUE,
            starting_affine=from_matvec(TURN, [1, 2, 3]),
            static_mask=fixed > 0.3,
        )
        params = transform.get_identity_parameters() + step
        results.append(np.hstack(metric.distance_and_gradient(params)))
    np.testing.assert_allclose(*results, atol=1e-10)


def test_syn_is_dipys():
    fixed = np.pad(blobs((16, 18, 14)), 4)
    moving = ndimage.shift(fixed, [0.8, -0.5, 0.3], order=1)
    grid, fields = from_matvec(2.5 * np.eye(3), [-30, -20, -10]), []
    for kind, metric in [
        (QuickSyN, QuickCorrelation),
        (SymmetricDiffeomorphicRegistration, CCMetric),
    ]:
        search = kind(metric(3, sigma_diff=2, radius=2), level_iters=[4, 4], inv_iter=2)
        search.verbosity = 0
        found = search.optimize(
            fixed, moving, static_grid2world=grid, moving_grid2world=grid
        )
        fields.append([found.get_forward_field(), found.get_backward_field()])
    assert np.abs(fields[1]).max() > 1
    np.testing.assert_allclose(*fields, atol=1e-3)


def test_smoothing_and_coarser_voxels_are_scipys():
    image = Volume(blobs((21, 16, 5)), OBLIQUE)
    smooth = ndimage.gaussian_filter(image.values, 5 / image.sizes)
    np.testing.assert_allclose(image.smoothed(5).values, smooth, atol=1e-6)
    coarse = image.coarse(2.8)
    assert coarse.values.shape == (11, 11, 5)
    sampled = image.blurred_to(2.8).linear(coarse.points())
    np.testing.assert_allclose(coarse.values, sampled, atol=1e-6)
