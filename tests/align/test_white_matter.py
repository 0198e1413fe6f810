"""A person's own white matter: from a T1-weighted image to the voxels of a region."""

import nibabel as nib
import numpy as np
import pytest
from helpers import as_scan, register_to_template
from nibabel.affines import apply_affine, from_matvec
from real_anatomy import overlap, scan_from_t2

from dipy_spanreg import align
from dipy_spanreg.align.fractions import voxel_means
from dipy_spanreg.align.mni import mni_tissues
from dipy_spanreg.align.segment import white_fraction
from dipy_spanreg.align.strip import strip_skull
from dipy_spanreg.align.structural import read_structural
from dipy_spanreg.align.volumes import Volume, read_volume
from dipy_spanreg.align.white_matter import lesion_zone
from dipy_spanreg.io import Scan
from dipy_spanreg.sims import simulate_head
from dipy_spanreg.stats.regions import is_enough

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
MOVE = {"rotation": 4, "shift": 5, "voxel_size": 2.5}
SIZES = 2, 2, 4


@pytest.fixture(scope="module")
def patient():
    return simulate_head(2, voxel_size=4, slab=48, atrophy=80, lesions=80, neck=True)


@pytest.fixture(scope="module")
def t1w(patient):
    return patient.structural(**MOVE)[0]


@pytest.fixture(scope="module")
def marked(patient):
    return patient.structural_lesions(**MOVE)


@pytest.fixture(scope="module")
def rigid(patient, t1w):
    return align.register_to_structural(as_scan(patient), t1w)


def true_tissues(patient, image, rigid):
    """White matter, grey matter, CSF, scalp, lesion and muscle on an image's grid."""
    person = patient._person
    return person.tissues(
        person.in_template(rigid.points_to_scan(image.points()), patient._pose)
    )


@pytest.mark.slow
def test_the_white_matter_of_a_patient(patient, rigid, marked):
    pure = rigid.white_matter(marked) > 0.95
    white = (patient.labels == 1) & (patient.lesions < 0.5)
    assert white[pure].mean() > 0.99
    assert pure[white].mean() > 0.4


@pytest.mark.slow
def test_a_coils_gain_does_not_move_the_classes(rigid):
    image, stripped = rigid._target, rigid._stripped
    points = image.points() - stripped.brain.centroid()
    gain = np.exp(points[..., 1] / 300 + (points**2).sum(axis=-1) / 150**2)
    plain, uneven = (
        white_fraction(image.like(np.float32(image.values * x)), stripped).values > 0.5
        for x in (1, gain)
    )
    assert overlap(plain, uneven, image.sizes)[0] > 0.95


@pytest.mark.slow
def test_bright_lesions_that_are_marked_do_not_distort_the_classes(rigid, marked):
    image, lesions = rigid._target, read_volume(marked, "")
    enhancing = image.like(np.where(lesions.values > 0, 2000, image.values))
    plain, found = (
        white_fraction(x, rigid._stripped, lesions) for x in (image, enhancing)
    )
    assert overlap(plain.values > 0.5, found.values > 0.5, image.sizes)[0] > 0.97


@pytest.mark.slow
@pytest.mark.parametrize(
    "brightness",
    [
        (300, 420, 1000, 300, 700, 150),
        (400, 500, 50, 400, 400, 200),
        (400, 450, 50, 400, 800, 200),
    ],
    ids=["T2w", "FLAIR", "FLAIR with lesions"],
)
def test_another_contrast_gives_no_white_matter(patient, rigid, brightness):
    image = rigid._target
    values = np.tensordot(
        np.float32(brightness), true_tissues(patient, image, rigid), 1
    )
    assert white_fraction(image.like(values), rigid._stripped) is None


@pytest.mark.slow
def test_a_stored_registration_needs_its_image(patient, rigid, t1w, monkeypatch):
    white, scan = rigid.white_matter(), as_scan(patient)
    arrays = align.to_arrays(rigid)
    images = [name for name, x in arrays.items() if x.ndim > 2 and x.dtype != bool]
    assert images == ["scan_values"]  # Any other could show the face.
    monkeypatch.delattr("dipy_spanreg.align.structural.strip_with_scan")
    again = align.from_arrays(arrays, scan, t1w)
    assert np.array_equal(again.white_matter(), white)
    assert np.array_equal(again.overlay(), rigid.overlay())
    with pytest.raises(ValueError, match="Give it as image"):
        align.from_arrays(arrays, scan)
    with pytest.raises(ValueError, match="another structural image"):
        align.from_arrays(arrays, scan, nib.Nifti1Image(t1w.dataobj[::-1], t1w.affine))


@pytest.mark.slow
def test_a_mask_comes_as_each_voxels_share(patient, rigid, marked):
    shares = rigid.fraction_to_scan(marked)
    assert np.corrcoef(shares.ravel(), patient.lesions.ravel())[0, 1] > 0.9
    values = marked.get_fdata()

    def brought(values, **options):
        return rigid.fraction_to_scan(nib.Nifti1Image(values, marked.affine), **options)

    assert np.array_equal(brought(255 * values), shares)
    assert np.allclose(brought(0.5 * values), shares / 2)
    numbered = values * (1 + np.arange(values.shape[2]))
    assert np.array_equal(brought(numbered, binary=True), shares)
    with pytest.raises(ValueError, match="neither a mask nor a probability"):
        brought(numbered)


def test_a_voxels_mean_is_over_its_whole_volume():
    """A plate of 1 mm, far from the middles of voxels of 4 mm, fills a quarter."""
    plate = np.zeros((12, 12, 12), bool)
    plate[:, :, 4] = True
    grid = Volume(np.empty((4, 3, 3)), from_matvec(4 * np.eye(3), [1.5] * 3))
    means = voxel_means(Volume(plate, np.eye(4)), grid.points())
    assert np.allclose(means[:3], [0, 0.25, 0], atol=0.09)
    assert not means[3].any()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["head01", "head12"])
def test_a_clinical_t1w_is_stripped_and_segmented(shared, name):
    image = read_structural(shared / "ms_patients" / f"{name}_T1w.nii.gz")[0]
    brain = read_volume(shared / "ms_patients" / f"{name}_T1w_brain.nii.gz", "")
    stripped = strip_skull(image)
    found = stripped.brain.nearest(brain.points()) > 0
    dice, deep_loss = overlap(found, brain.values > 0, brain.sizes)
    assert dice > 0.92
    assert deep_loss < 5
    white, to_image = white_fraction(image, stripped), np.linalg.inv(stripped.affine)
    deep = mni_tissues()[0].points(mni_tissues()[0].values > 0.98)
    assert white.nearest(apply_affine(to_image, deep)).mean() > 0.85
    nuclei = [(-25, 3, 0), (25, 3, 0), (-9, -18, 7), (9, -18, 7)]
    assert white.nearest(apply_affine(to_image, nuclei)).max() < 0.5


@pytest.mark.slow
def test_a_slab_reaches_the_template_through_a_clinical_t1w(shared):
    whole, _ = scan_from_t2(shared / "ms_patients", "head01")
    affine = whole.affine @ np.diag([2, 2, 1, 1])
    corner = from_matvec(np.eye(3), [0, 0, 14])
    slab = Scan(whole.data[::2, ::2, 14:24], affine @ corner, whole.echo_times)
    rigid = align.register_to_structural(slab, shared / "ms_patients/head01_T1w.nii.gz")
    found = register_to_template(slab, structural=rigid)
    late, white = slab.data[..., 9], found.white_matter()
    assert found.score > 0.5
    assert np.percentile(late[white > 0.9], 90) < np.median(
        late[(white > 0) & (white < 0.2)]
    )


def test_only_pure_voxels_without_csf_are_picked():
    white = np.array([1, 1, 1, 0.96, 0.92, 0.5]).reshape(-1, 1, 1)
    free = np.array([0, 0.1, np.nan, 0.02, 0, 0]).reshape(-1, 1, 1)
    own = align.pure_white_matter(white, free, SIZES)
    assert own.ravel().tolist() == [1, 0, 0, 1, 0, 0]
    likely = align.pure_white_matter(white, free, SIZES, from_template=True)
    assert likely.ravel().tolist() == [1, 0, 0, 1, 1, 0]


def test_a_disease_with_more_free_water_throughout_is_not_csf():
    white = np.ones((4, 4, 4))
    assert align.pure_white_matter(white, 0.08 * white, SIZES).all()


def test_much_csf_does_not_raise_the_limit_of_free_water():
    free = np.array([0, 0, 0, 0.045, 0.055, 0.5, 0, 0.9, 0]).reshape(-1, 1, 1)
    own = align.pure_white_matter(np.ones_like(free), free, SIZES)
    assert np.array_equal(own, free < 0.05)


def test_lesions_leave_with_a_margin():
    shares = np.zeros((7, 7, 7))
    shares[3, 3, 3], shares[0, 0, 0] = 0.8, 0.1
    pure = align.pure_white_matter(np.ones_like(shares), 0 * shares, SIZES, shares)
    left_out = [[0, 0, 0], [2, 3, 3], [3, 2, 3], [3, 3, 3], [3, 4, 3], [4, 3, 3]]
    assert np.argwhere(~pure).tolist() == left_out
    # A plain mask does not say how far a lesion reaches into the next slice.
    assert lesion_zone(shares > 0.5, SIZES)[3, 3].tolist() == [0, 0, 1, 1, 1, 0, 0]


@pytest.mark.parametrize(
    ("pure", "region", "enough"), [(5, 20, True), (4, 20, False), (9, 100, False)]
)
def test_a_region_needs_enough_white_matter(pure, region, enough):
    assert is_enough(pure, region) == enough
