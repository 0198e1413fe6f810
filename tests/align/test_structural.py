import nibabel as nib
import numpy as np
import pytest
from helpers import as_scan
from nibabel.affines import apply_affine, from_matvec
from real_anatomy import bottle_scan, scan_from_t1, t1_tissues
from scipy.spatial.transform import Rotation

from dipy_spanreg.align import register_to_structural
from dipy_spanreg.io import Scan
from dipy_spanreg.sims import simulate_head

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


@pytest.fixture(scope="module")
def slab():
    return simulate_head(3, slab=40)


@pytest.fixture(scope="module")
def scan(slab):
    return as_scan(slab)


@pytest.fixture(scope="module")
def moved(slab):
    return slab.structural(rotation=4, shift=5, voxel_size=2)


def right(registration, regions, slab):
    found = registration.labels_to_scan(regions)
    return np.mean((found == slab.regions)[slab.regions > 0])


@pytest.mark.slow
def test_a_slab_gets_its_labels_after_a_move(slab, scan, moved, tmp_path):
    image, regions = moved
    nib.MGHImage(image.get_fdata(dtype="f4"), image.affine).to_filename(
        tmp_path / "T1.mgz"
    )
    found = register_to_structural(scan, tmp_path / "T1.mgz", slab.labels == 1)
    assert right(found, regions, slab) > 0.75 and found.score > 0.9


@pytest.mark.slow
def test_another_contrast_from_another_session(slab, scan, moved):
    image, regions = moved
    values = image.get_fdata()
    inverted = np.where(values > 80, values.max() - values, 0)
    turn = Rotation.from_euler("x", 20, degrees=True).as_matrix()
    affine = from_matvec(turn, [40, -60, 90]) @ image.affine
    found = register_to_structural(scan, nib.Nifti1Image(inverted, affine))
    assert right(found, nib.Nifti1Image(regions.dataobj, affine), slab) > 0.75


@pytest.mark.slow
def test_a_real_head_with_its_neck(shared):
    image = nib.load(shared / "head" / "t1w.nii.gz")
    turn = Rotation.from_euler("y", 4, degrees=True).as_matrix()
    move = from_matvec(turn, [0, 3, 4])
    scan, shares = scan_from_t1(image, t1_tissues(image), thickness=32, move=move)
    points = apply_affine(scan.affine, np.argwhere(shares[0] > 0.5))
    found = register_to_structural(scan, image).points_to_target(points)
    assert abs(found - apply_affine(move, points)).max() < 0.5


@pytest.mark.slow
def test_the_wrong_person_is_doubted_and_a_phantom_refused():
    slab = simulate_head(3, voxel_size=5, slab=40)
    scan = as_scan(slab)
    other, _ = simulate_head(4, voxel_size=12).structural(voxel_size=3)
    with pytest.warns(UserWarning, match="doubtful.*same person"):
        (notice,) = register_to_structural(scan, other).warnings
    assert notice.code == "doubtful_structural_registration"
    with pytest.raises(ValueError, match="failed"):
        register_to_structural(bottle_scan((10.0, 10.0, 10.0)), other)


@pytest.mark.slow
def test_images_that_cannot_serve(scan, moved):
    values, affine = moved[0].get_fdata(), moved[0].affine
    for image, message in [
        (nib.Nifti1Image(values, np.eye(4)), "no real geometry"),
        (nib.Nifti1Image(0 * values, affine), "blank or too thin"),
        (nib.Nifti1Image(values[:, :, 40], affine), "blank or too thin"),
        (nib.Nifti1Image(np.stack([values] * 2, -1), affine), "single 3-D volume"),
    ]:
        with pytest.raises(ValueError, match=message):
            register_to_structural(scan, image)
    uniform = np.broadcast_to(np.exp(-scan.echo_times / 70), scan.data.shape)
    with pytest.raises(ValueError, match="no anatomy"):
        register_to_structural(Scan(uniform, scan.affine, scan.echo_times), moved[0])
