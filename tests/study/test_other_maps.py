"""Other maps, transforms and bundles, for heads whose pose is known."""

import ast
import dataclasses
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk
from dipy.data import two_cingulum_bundles
from dipy.tracking.streamline import Streamlines, orient_by_streamline
from nibabel.affines import apply_affine

from dipy_spanreg import load_study, process
from dipy_spanreg.io import Scan
from dipy_spanreg.sims import block_atlas, simulate_head

pytestmark = pytest.mark.slow
LARGE = 2**24  # Above this, single precision merges neighbouring labels.
TO_LPS = np.array([-1.0, -1.0, 1.0])


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    """An oblique head, stored with its axes in another order."""
    head, folder = simulate_head(1, voxel_size=4.0), tmp_path_factory.mktemp("study")
    scan = Scan(
        head.data.transpose(1, 2, 0, 3), head.affine[:, [1, 2, 0, 3]], head.echo_times
    )
    anat = head.structural(rotation=4, shift=5, voxel_size=2.5)[0]
    blocks = block_atlas()
    labels = np.asarray(blocks.dataobj).astype(np.int32)
    atlas = nib.Nifti1Image(np.where(labels, labels + LARGE, 0), blocks.affine)
    masks = np.stack([labels > 0, labels > 9], axis=-1).astype(np.uint8)
    atlases = [folder / "blocks.nii", folder / "masks.nii"]
    atlas.to_filename(atlases[0])
    nib.Nifti1Image(masks, blocks.affine).to_filename(atlases[1])
    process(scan, anat=anat, atlas=atlases, method="nnls").save(
        folder / "out", report=False
    )
    study = load_study(folder / "out")
    return study, study.scans["scan"][0], anat


def ramp(like):
    """A map in ms that is a linear function of the position."""
    points = apply_affine(like.affine, np.moveaxis(np.indices(like.shape), 0, -1))
    return nib.Nifti1Image(np.float32(1000 + points @ [2, -1, 3]), like.affine)


def test_our_own_map_gives_the_tables_means(done):
    study, name, _ = done
    found = study.measure(name, study.image(name, "mwf"))
    assert list(found) == ["scan", "source", "atlas", "name", "wm_mean"]
    assert found["wm_mean"].notna().groupby(found["source"]).any().all()
    np.testing.assert_allclose(found["wm_mean"], study.regions["wm_mwf_mean"], 1e-5)


@pytest.mark.parametrize("space", ["anat", "MNI"])
def test_a_map_of_another_space_is_measured_in_its_unit(done, space):
    study, name, anat = done
    image, own = (
        ramp(anat if space == "anat" else block_atlas()),
        study.image(name, "mwf"),
    )
    centres = apply_affine(own.affine, np.moveaxis(np.indices(own.shape), 0, -1))
    true = 1000 + study.registration(name, space).points_to_target(centres) @ [2, -1, 3]
    wanted = study.measure(name, nib.Nifti1Image(true, own.affine))["wm_mean"]
    np.testing.assert_allclose(
        study.measure(name, image, space)["wm_mean"], wanted, atol=2
    )
    with pytest.raises(ValueError, match='space="anat"'):
        study.measure(name, image)


def test_a_map_that_covers_a_part_gives_no_mean_of_the_whole(done):
    study, name, anat = done
    half = ramp(anat).slicer[: anat.shape[0] // 2]
    found = study.measure(name, half, "anat").set_index("source")["wm_mean"]
    assert found["tissue"].isna().all() and found["atlas"].notna().any()


def test_maps_and_labels_on_the_structural_grid(done):
    study, name, anat = done
    registration, own = study.registration(name, "anat"), study.image(name, "mwf")
    moved = study.image(name, "mwf", space="anat")
    assert moved.shape == anat.shape and np.allclose(moved.affine, anat.affine)
    assert np.nanmean(moved.get_fdata()) == pytest.approx(
        np.nanmean(own.get_fdata()), 0.03
    )
    there = registration.map_to_target(registration.map_to_scan(ramp(anat)))
    assert np.nanmedian(np.abs(there.get_fdata() - ramp(anat).get_fdata())) < 1
    labels = [
        np.unique(study.image(name, "atlas-blocks", space=x).dataobj)
        for x in (None, "anat")
    ]
    assert np.array_equal(*labels) and (labels[0] % 2).any()
    assert study.image(name, "used_white_matter", "anat").get_fdata().max() == 1


@pytest.mark.parametrize("inverse", [False, True])
@pytest.mark.parametrize(
    ("target", "file"), [("anat", "a.txt"), ("anat", "a.mat"), ("MNI", "a.nii")]
)
def test_itk_moves_points_as_we_do(done, tmp_path, target, file, inverse):
    study, name, _ = done
    registration, path = study.registration(name, target), str(tmp_path / file)
    registration.to_filename(path, inverse=inverse)
    if target == "anat":
        transform = sitk.ReadTransform(path)
    else:
        field = sitk.ReadImage(path, sitk.sitkVectorFloat64)
        transform = sitk.DisplacementFieldTransform(field)
    own = study.image(name, "used_white_matter")
    in_scan = apply_affine(own.affine, np.argwhere(own.get_fdata())[::20] + 0.3)
    points = in_scan if inverse else registration.points_to_target(in_scan)
    ours = (registration.points_to_target if inverse else registration.points_to_scan)(
        points
    )
    theirs = np.array([transform.TransformPoint(x * TO_LPS) for x in points]) * TO_LPS
    assert np.linalg.norm(ours - points, axis=1).mean() > 2
    assert np.linalg.norm(ours - theirs, axis=1).max() < 0.1


def test_a_file_of_the_wrong_kind_and_an_unknown_grid_are_refused(done, tmp_path):
    study, name, anat = done
    with pytest.raises(ValueError, match=r"must end in \.nii"):
        study.registration(name, "MNI").to_filename(tmp_path / "a.mat")
    older = dataclasses.replace(study.registration(name, "anat"), _grid=None)
    with pytest.raises(ValueError, match="as like"):
        older.map_to_target(study.image(name, "mwf"))
    assert older.map_to_target(study.image(name, "mwf"), like=anat).shape == anat.shape


def test_streamlines_of_any_length_are_moved(done):
    registration = done[0].registration(done[1], "MNI")
    lines = [np.linspace([0, -30, 20], [10, 30, 30], n) for n in (5, 9, 7)]
    for given in (lines, Streamlines(lines)):
        for line, moved in zip(lines, registration.points_to_scan(given), strict=True):
            np.testing.assert_allclose(moved, registration.points_to_scan(line), 1e-5)


@pytest.mark.parametrize("is_slab", [False, True])
def test_the_gallerys_profile_recovers_a_gradient(is_slab):
    path = Path(__file__).parents[2] / "examples" / "plot_9_bundle_profile.py"
    tree, names = ast.parse(path.read_text()), {}
    kinds = ast.Import | ast.ImportFrom | ast.FunctionDef
    tree.body = [node for node in tree.body if isinstance(node, kinds)]
    exec(compile(tree, path, "exec"), names)
    bundle = Streamlines(two_cingulum_bundles()[0])
    bundle = orient_by_streamline(bundle, max(bundle, key=lambda x: np.ptp(x[:, 1])))
    mixed = Streamlines(x[:: (-1) ** i] for i, x in enumerate(bundle))
    affine = nib.affines.from_matvec(2 * np.eye(3), [-20, -50, -60])
    y = apply_affine(affine, np.moveaxis(np.indices((40, 85, 50)), 0, -1))[..., 1]
    gradient, everywhere = 0.06 + 0.0006 * (y + 40), np.ones(y.shape, bool)
    mask = y < 70 if is_slab else everywhere
    whole = names["bundle_profile"](gradient, everywhere, affine, bundle)
    found = names["bundle_profile"](gradient * mask, mask, affine, mixed)
    assert whole[0] - whole[-1] > 0.02 and (np.diff(whole[::10]) < 0).all()
    known = np.isfinite(found)
    assert known.mean() > 0.4 and known.all() != is_slab
    np.testing.assert_allclose(found[known], whole[known], atol=0.004)


def test_a_map_on_the_grid_of_the_other_space_is_refused(done):
    study, name, anat = done
    with pytest.raises(ValueError, match='grid of space="anat"'):
        study.measure(name, anat, space="MNI")
    moved = study.registration(name, "MNI").map_to_target(study.image(name, "mwf"))
    with pytest.raises(ValueError, match='grid of space="MNI"'):
        study.measure(name, moved, space="anat")
