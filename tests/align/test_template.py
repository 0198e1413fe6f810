import logging
from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
from helpers import as_scan, register_to_template
from nibabel.affines import apply_affine, from_matvec
from nilearn import datasets
from real_anatomy import aniso_vox_scan, bottle_scan, scan_from_t1, t1_tissues
from scipy import ndimage

from dipy_spanreg import align
from dipy_spanreg.align.contrast import scan_contrast
from dipy_spanreg.align.mni import fit_affine, mni_brain
from dipy_spanreg.align.spaces import load_template
from dipy_spanreg.align.volumes import Volume
from dipy_spanreg.sims import block_atlas, simulate_head

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def dice(found, true):
    pairs = [(found == k, true == k) for k in np.unique(true[true > 0])]
    return np.mean([2 * (a & b).sum() / (a.sum() + b.sum()) for a, b in pairs])


def places(head):
    return apply_affine(head.affine, np.argwhere(head.labels == 1))


def miss(registration, head):
    """The mean distance in mm of white matter from its true place in the template."""
    found = registration.points_to_target(places(head))
    return np.linalg.norm(found - head.template_points[head.labels == 1], axis=1).mean()


@pytest.fixture(scope="module")
def head():
    return simulate_head(1, voxel_size=6)


@pytest.fixture(scope="module")
def registration(head):
    return register_to_template(as_scan(head))


@pytest.mark.slow
def test_atlas_regions_reach_a_whole_head():
    head = simulate_head(0)
    found = register_to_template(as_scan(head))
    labels = found.labels_to_scan(block_atlas())
    assert dice(labels, head.regions) > 0.82
    indices = np.unique(labels)[1:]
    means = [ndimage.mean(head.mwf, x, indices) for x in (labels, head.regions)]
    assert np.corrcoef(means)[0, 1] > 0.97
    tissues = found.tissue_labels()
    for label in align.TISSUES:
        assert np.mean(head.labels[tissues == label] == label) > 0.98
        assert (tissues == label).sum() > 0.2 * (head.labels == label).sum()


@pytest.mark.slow
def test_it_repeats_to_the_bit_and_is_silent(head, registration, capfd, caplog):
    with caplog.at_level(logging.INFO, "dipy"):
        again = register_to_template(as_scan(head))
    points = places(head)
    assert np.array_equal(*(x.points_to_target(points) for x in (again, registration)))
    assert again.score == registration.score and again.warnings == ()
    assert capfd.readouterr() == ("", "") and not caplog.records


@pytest.mark.slow
def test_the_two_directions_undo_each_other(head, registration):
    points = places(head)
    back = registration.points_to_scan(registration.points_to_target(points))
    assert miss(registration, head) < 3  # half a voxel
    assert abs(back - points).max() < 0.5


@pytest.mark.slow
def test_labels_on_any_grid_keep_their_values(registration, tmp_path):
    atlas = block_atlas()
    plain = registration.labels_to_scan(atlas).astype(int)
    large = np.asarray(atlas.dataobj, np.int32)
    large[large > 0] += 600_000_000  # Single precision would merge these.
    turned = nib.Nifti1Image(large, atlas.affine).as_reoriented(
        [[2, -1], [0, 1], [1, -1]]
    )
    turned.to_filename(tmp_path / "atlas.nii.gz")
    found = registration.labels_to_scan(tmp_path / "atlas.nii.gz")
    assert np.array_equal(found, np.where(plain > 0, plain + 600_000_000, 0))
    assert list(registration.coverage(tmp_path / "atlas.nii.gz")) == list(
        np.unique(large)[1:]
    )


@pytest.mark.slow
def test_a_stored_registration_gives_the_same_results(head, registration, tmp_path):
    np.savez_compressed(tmp_path / "a.npz", **align.to_arrays(registration))
    assert (tmp_path / "a.npz").stat().st_size < 500_000
    with np.load(tmp_path / "a.npz") as arrays:
        again = align.from_arrays(arrays, as_scan(head))
    for result in (
        lambda x: x.labels_to_scan(block_atlas()),
        lambda x: x.coverage(block_atlas(), head.labels == 1),
        lambda x: x.tissue_labels(),
        lambda x: x.overlay(),
        lambda x: x.map_to_template(head.mwf, head.mask)[0].get_fdata(),
        lambda x: (x.target, x.method, x.score, x.good_score, x.warnings),
    ):
        np.testing.assert_equal(result(again), result(registration))


@pytest.mark.slow
def test_stored_arrays_that_cannot_serve(head, registration):
    arrays, scan = align.to_arrays(registration), as_scan(head)
    for wrong, message in [
        (arrays | {"format_version": np.array(3)}, "format 3.*Update"),
        (arrays | {"step0_affine": np.eye(4)}, "damaged"),
        ({k: v for k, v in arrays.items() if "back" not in k}, "damaged"),
        ({}, "damaged"),
    ]:
        with pytest.raises(ValueError, match=message):
            align.from_arrays(wrong, scan)
    with pytest.raises(ValueError, match="another grid"):
        align.from_arrays(
            arrays, replace(scan, affine=np.diag([-1, 1, 1, 1]) @ scan.affine)
        )


@pytest.mark.slow
def test_the_templates_white_matter_is_the_heads(head, registration):
    white = registration.white_matter()
    assert np.mean(head.labels[white > 0.9] == 1) > 0.99
    assert np.median(white[head.labels == 1]) > 0.7


@pytest.mark.slow
def test_lesions_do_not_pull_the_registration(head, registration):
    patient = simulate_head(1, voxel_size=6, lesions=80)
    marked = patient.lesions > 0.5
    points = apply_affine(head.affine, np.argwhere(marked))

    def pull(**lesions):
        found = register_to_template(as_scan(patient), **lesions)
        moved = found.points_to_target(points) - registration.points_to_target(points)
        return np.linalg.norm(moved, axis=1).mean()

    assert pull(lesions=marked) < 0.5 * pull()


@pytest.mark.slow
def test_a_map_reaches_the_template_with_no_dark_edge(head, registration):
    flat = np.where(head.mask, 0.2, 7.0)
    flat[15, 18, 15] = np.nan
    image, defined = registration.map_to_template(flat, head.mask)
    brain = datasets.load_mni152_brain_mask(2)
    assert image.shape == brain.shape and np.array_equal(image.affine, brain.affine)
    assert image.header["sform_code"] == 4 and image.header.get_xyzt_units()[0] == "mm"
    inside = defined.get_fdata() > 0
    assert dice(inside, brain.get_fdata()) > 0.93
    assert np.allclose(image.get_fdata(), 0.2 * inside, atol=1e-6)
    zeros = registration.map_to_template(0 * head.mwf, head.mask)[1].get_fdata() > 0
    assert zeros[inside].all() and zeros.sum() > inside.sum()  # by the NaN's voxel
    # Each voxel's true x in the template must arrive at that x.
    moved = registration.map_to_template(head.template_points[..., 0], head.mask)[0]
    x = apply_affine(image.affine, np.argwhere(inside))[:, 0]
    assert abs(moved.get_fdata()[inside] - x).mean() < 1.5


@pytest.mark.slow
def test_coverage_is_the_share_inside_the_mask(head, registration):
    left = head.template_points[..., 0] < -15
    shares = registration.coverage(block_atlas(), left)
    indices = np.unique(head.regions)[1:]
    true = ndimage.mean(left, head.regions, indices)
    assert abs([shares[k] for k in indices] - true).mean() < 0.03
    assert min(registration.coverage(block_atlas()).values()) == 1
    half = registration.tissue_coverage(head.template_points[..., 0] < 0)
    assert half == pytest.approx({1: 0.5, 2: 0.5}, abs=0.03)


def test_a_mask_trims_the_brain_only_if_it_holds_all_of_it(head):
    scan = as_scan(head)
    found = scan_contrast(scan, None).values > 0
    assert dice(found, head.mask) > 0.9
    upper = head.mask & (head.template_points[..., 2] > 0)
    for mask in (head.data[..., 0] > 50, head.labels == 1, upper):
        assert dice(scan_contrast(scan, mask).values > 0, found) > 0.99
    trimmed = scan_contrast(scan, head.mask).values > 0
    assert (found & ~head.mask).sum() > 10 * (trimmed & ~head.mask).sum()


@pytest.mark.slow
def test_a_template_with_a_skull_and_other_axes(head, monkeypatch):
    image, regions = simulate_head(2, voxel_size=12).structural(voxel_size=4)
    template = image.as_reoriented([[1, -1], [2, 1], [0, -1]])
    found = register_to_template(as_scan(head), template=template)
    assert dice(found.labels_to_scan(regions), head.regions) > 0.55
    assert np.mean(head.labels[found.tissue_labels() == 1] == 1) > 0.95
    moved, _ = found.map_to_template(head.mwf, head.mask)
    assert moved.shape == template.shape and np.allclose(moved.affine, template.affine)
    assert moved.header["sform_code"] == 2
    monkeypatch.delattr("dipy_spanreg.align.spaces.strip_skull")  # It is done once.
    assert load_template(template) is found._template
    again = align.from_arrays(align.to_arrays(found), as_scan(head))
    assert np.array_equal(again.tissue_labels(), found.tissue_labels())
    assert again.map_to_template(head.mwf, head.mask)[0].to_bytes() == moved.to_bytes()


@pytest.mark.slow
def test_a_template_that_is_not_like_mni152_gives_no_tissues(head):
    """Scan and template are both upside down, so they match each other alone."""
    flip = np.diag([1, 1, -1, 1])
    mni = datasets.load_mni152_template(5)
    template = nib.Nifti1Image(mni.get_fdata(), flip @ mni.affine)
    scan = replace(as_scan(head), affine=flip @ head.affine)
    found = register_to_template(scan, template=template)
    assert found.tissue_labels() is None and found.tissue_coverage() == {}
    assert found.score > found.good_score
    assert found.white_matter() is None
    (notice,) = align.from_arrays(align.to_arrays(found), scan).warnings
    assert notice.code == "template_without_tissues"


@pytest.mark.slow
def test_a_slab_goes_through_the_structural_image(monkeypatch):
    slab = simulate_head(1, voxel_size=4, slab=36)
    scan = as_scan(slab)
    with pytest.raises(ValueError, match=r"too little of the brain.*--anat"):
        register_to_template(scan)
    image, _ = slab.structural(rotation=4, shift=5, voxel_size=4)
    rigid = align.register_to_structural(scan, image)
    rigid.white_matter()
    monkeypatch.delattr(
        "dipy_spanreg.align.structural.strip_with_scan"
    )  # It is done once.
    found = register_to_template(scan, structural=rigid)
    assert miss(found, slab) < 2
    shares = found.coverage(block_atlas())
    assert min(shares.values()) == 0 and max(shares.values()) > 0.9


@pytest.mark.slow
def test_dipys_real_head_passes_but_not_upside_down(capsys):
    scan = aniso_vox_scan()
    found = register_to_template(scan, verbose=True)
    assert "3/3" in capsys.readouterr().err
    ventricles = found.points_to_scan([(-10, -5, 22), (10, -5, 22)])
    white = found.points_to_scan([(-26, -5, 32), (26, -5, 32)])
    late = [
        ndimage.map_coordinates(
            scan.data[..., -1], apply_affine(np.linalg.inv(scan.affine), x).T, order=1
        )
        for x in (ventricles, white)
    ]
    assert late[0].min() > 4 * late[1].max()
    with pytest.raises(ValueError, match="failed.*orientation"):
        register_to_template(replace(scan, affine=np.diag([1, 1, -1, 1]) @ scan.affine))


@pytest.mark.slow
def test_a_real_head_gets_its_white_matter(shared):
    image = nib.load(shared / "head" / "t1w.nii.gz")
    scan, shares = scan_from_t1(image, t1_tissues(image), sizes=(4, 4, 4))
    tissues = register_to_template(scan).tissue_labels()
    assert shares[0][tissues == 1].mean() > 0.95 and (tissues == 1).sum() > 1000
    assert shares[1][tissues == 2].mean() > 0.65


@pytest.mark.slow
def test_a_score_under_the_limit_is_doubted(head, monkeypatch):
    monkeypatch.setattr("dipy_spanreg.align.template._WARNING_SCORE", 0.9)
    (notice,) = register_to_template(as_scan(head)).warnings
    assert notice.code == "doubtful_template_registration"


@pytest.mark.slow
def test_a_phantom_and_a_head_back_to_front_are_refused(head):
    with pytest.raises(ValueError, match="failed.*human head"):
        register_to_template(bottle_scan())
    turned = replace(as_scan(head), affine=np.diag([-1, -1, 1, 1]) @ head.affine)
    with pytest.raises(ValueError, match="turned back to front.*header"):
        register_to_template(turned)


def test_a_childs_brain_finds_the_place_of_the_adults(head):
    adult, smaller = scan_contrast(as_scan(head)), np.diag([0.6, 0.6, 0.6, 1])
    child = Volume(adult.values, smaller @ adult.affine)
    found = apply_affine(fit_affine(child, mni_brain()).affine @ smaller, places(head))
    misses = np.linalg.norm(found - head.template_points[head.labels == 1], axis=1)
    assert misses.mean() < 6


@pytest.mark.parametrize("scale", [0.55, 0.3])
def test_a_head_too_small_for_the_template_is_refused_by_that_name(head, scale):
    scan = replace(as_scan(head), affine=np.diag([scale] * 3 + [1]) @ head.affine)
    with pytest.raises(ValueError, match="head is too small.*--template"):
        register_to_template(scan)


def test_checks_before_the_fit(head):
    scan, check = as_scan(head), align.check_for_structural
    check(scan)
    unplaced = [
        replace(scan, affine=np.eye(4)),
        replace(scan, affine=from_matvec(np.eye(3), [1, 1, 1])),
        replace(scan, header=nib.Nifti1Header()),
    ]
    for each in unplaced:
        with pytest.raises(ValueError, match="no real geometry.*own grid"):
            check(each)
    with pytest.raises(ValueError, match="too thin.*own grid"):
        check(replace(scan, data=scan.data[:, :, 14:17]))
