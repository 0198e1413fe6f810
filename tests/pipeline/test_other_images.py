"""What the pipeline gives to registrations and takes from them, with stand-ins."""

import dataclasses
import json
import pkgutil
from pathlib import Path
from types import SimpleNamespace

import nibabel as nib
import numpy as np
import pytest
from helpers import PLAIN, TIMES, read, record, save, table

from dipy_spanreg import load_study, process
from dipy_spanreg.align import StructuralRegistration, TemplateRegistration
from dipy_spanreg.align.optimise import Transform
from dipy_spanreg.align.spaces import Template
from dipy_spanreg.align.structural import read_structural
from dipy_spanreg.align.volumes import Volume
from dipy_spanreg.io import Scan
from dipy_spanreg.pipeline.in_template import maps_in_template
from dipy_spanreg.relaxometry import epg_kernel
from dipy_spanreg.sims.scanner import add_rician_noise

QUICK = PLAIN | {"method": "nnls"}
PLACE = np.diag([8.0, 8, 8, 1])
X, Y, Z = np.indices((10, 10, 8))
ALL, LESION = X >= 0, (X == 2) & (Y == 2) & (Z == 1)
# The white matter of each source. Its probability of 0.92 is enough only in a template.
WHITE = {
    name: np.select([row == Y, row + 1 == Y], [1, 0.92]).astype(np.float32)
    for name, row in {"given": 4, "anat": 6, "template": 8}.items()
}
DECAY = 1000 * epg_kernel(TIMES, [18, 70], 165) @ [0.12, 0.88]
ECHOES = add_rician_noise(ALL[..., None] * DECAY, 3, np.random.default_rng(0))


def image(values):
    return nib.Nifti1Image(np.float32(values), PLACE)


def finer(values):
    """An image of the same space on another grid, as a structural image has."""
    affine = PLACE @ nib.affines.from_matvec(np.diag([0.5, 1, 1]), [-0.25, 0, 0])
    return nib.Nifti1Image(np.float32(values).repeat(2, axis=0), affine)


@pytest.fixture
def steps(monkeypatch):
    """Registrations that move nothing. `done` has the lesions that each step got."""
    steps = SimpleNamespace(done={}, brain=ALL, white=WHITE["anat"])
    fields = {"method": "none", "score": 1.0, "good_score": 0.5, "warnings": ()}
    fields["_steps"] = (Transform(np.eye(4)),)

    def contrast(scan, mask=None, brain=None):
        return Volume(np.float32(steps.brain), scan.affine)

    def to_structural(scan, source, verbose):
        steps.done["structural"] = None
        target = read_structural(source)[0]
        return StructuralRegistration("anat", _scan=scan, _target=target, **fields)

    def to_template(scan, lesions, structural_lesions, **_):
        steps.done["template"] = lesions, structural_lesions
        template = Template(scan, scan, None, 4)
        return TemplateRegistration(
            "template", _scan=scan, _target=scan, _template=template, **fields
        )

    def segment(self, lesions=None):
        steps.done["segmentation"] = lesions
        return steps.white

    for name, stand_in in {
        "contrast.scan_contrast": contrast,
        "structural.align_to_structural": to_structural,
        "template.align_to_template": to_template,
    }.items():
        monkeypatch.setattr(f"dipy_spanreg.align.{name}", stand_in)
    monkeypatch.setattr(StructuralRegistration, "white_matter", segment)
    monkeypatch.setattr(
        TemplateRegistration, "white_matter", lambda _: WHITE["template"]
    )
    return steps


def run(**keywords):
    keywords = QUICK | {"atlas": image(ALL)} | keywords
    return process(Scan(ECHOES, PLACE, TIMES), ALL, **keywords)


@pytest.mark.parametrize(
    ("source", "keywords", "least"),
    [
        ("given", {"anat": finer(X), "white_matter": WHITE["given"]}, 0.95),
        ("anat", {"anat": finer(X)}, 0.95),
        ("template", {}, 0.9),
    ],
)
def test_white_matter_is_from_the_best_source(steps, source, keywords, least):
    result = run(**keywords)
    assert result.summary["wm_source"] == source
    assert np.array_equal(result.white_matter, WHITE[source] >= least)
    assert "anat_not_t1w" not in [x.code for x in result.warnings]


def test_an_anat_that_is_not_t1_weighted_gives_way_to_the_template_and_warns(steps):
    steps.white = None
    result = run(anat=finer(X))
    assert result.summary["wm_source"] == "template"
    assert "anat_not_t1w" in [x.code for x in result.warnings]


def test_lesions_reach_the_registration_and_the_segmentation(steps):
    run(anat=finer(X), lesions=finer(LESION))
    on_scan, on_anat = steps.done["template"]
    assert np.array_equal(on_scan, LESION)
    assert np.array_equal(on_anat.dataobj, finer(LESION).dataobj)
    assert np.array_equal(steps.done["segmentation"].dataobj, finer(LESION).dataobj)


def test_coverage_is_the_fitted_share_of_each_of_two_tracts_that_overlap(steps):
    atlas = image(np.stack([X < 8, X >= 6], axis=-1))
    rows = process(Scan(ECHOES, PLACE, TIMES), X < 7, atlas=atlas, **QUICK).regions
    assert [x["coverage"] for x in rows] == pytest.approx([7 / 8, 1 / 4])


@pytest.mark.parametrize(
    ("changed", "brain", "repeated"),
    [
        ("atlas", ALL, set()),
        ("anat", ALL, {"structural", "segmentation"}),
        ("anat", Z < 2, {"structural", "segmentation", "template"}),
        ("template", ALL, {"template"}),
        ("lesions", ALL, {"segmentation", "template"}),
    ],
    ids=["atlas", "anat", "anat of a slab", "template", "lesions"],
)
def test_only_what_a_changed_image_affects_is_repeated(
    command, steps, changed, brain, repeated
):
    steps.brain = brain
    # Lesions on the structural image change with it, and shape its segmentation.
    drawn = finer if changed == "lesions" else image
    pairs = {
        "atlas": (image(ALL), image(X < 5)),
        "anat": (finer(X), finer(Y)),
        "template": (image(X), image(Y)),
        "lesions": (drawn(LESION), drawn(LESION[::-1])),
    }
    words = [save(Path("mese.nii"), ECHOES, PLACE), "--echo_spacing", 10, "--no_report"]
    words += ["--mask", save(Path("mask.nii"), np.uint8(ALL), PLACE), "--n_coils", 1]
    words += ["--slice_profile", "off", "--control_angle", 180, "--method", "nnls"]
    for name, (first, _) in pairs.items():
        first.to_filename(f"{name}.nii")
        words += [f"--{name}", f"{name}.nii"]
    command(*words, "--out_dir", "out")
    steps.done.clear()
    pairs[changed][1].to_filename(f"{changed}.nii")
    status, output = command(*words, "--out_dir", "out", "--force")
    assert status == 0
    assert "reusing the maps" in output
    assert set(steps.done) == repeated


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


def test_the_row_of_grey_matter_has_no_white_matter(steps, monkeypatch):
    monkeypatch.setattr(TemplateRegistration, "tissue_labels", lambda _: 1 + (X > 4))
    result = run(white_matter=ALL)
    _, white, grey = result.regions
    own = result.white_matter & (X <= 4)
    assert white["wm_mwf_median"] == pytest.approx(np.median(result.fit.mwf[own]))
    assert white["wm_mwf_sd"] == pytest.approx(result.fit.mwf[own].std())
    assert white["wm_ie_t2_mean"] == pytest.approx(result.fit.ie_t2[own].mean())
    assert white["wm_fwf_mean"] == pytest.approx(result.fit.fwf[own].mean())
    assert np.isnan(
        [grey[x] for x in grey if x.startswith("wm_") and "_n_" not in x]
    ).all()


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


def test_white_matter_ends_with_the_mask(steps):
    result = process(Scan(ECHOES, PLACE, TIMES), X < 7, white_matter=ALL, **QUICK)
    assert np.array_equal(result.white_matter, X < 7)


def test_the_row_of_all_lesions_takes_no_voxel_that_is_under_half_lesion(steps):
    affine = PLACE @ nib.affines.from_matvec(np.diag([0.25, 1, 1]), [-0.375, 0, 0])
    mask = np.zeros((40, 10, 8), np.uint8)
    mask[7:12, 2, 1] = mask[30, 7, 5] = 1
    result = run(anat=finer(X), lesions=nib.Nifti1Image(mask, affine))
    assert result.regions[-1]["n_voxels"] == 1
    assert np.isnan(result.lesions[1]["mwf"])
    assert result.lesions[1]["volume_ml"] == pytest.approx(0.128)


def test_two_atlases_with_one_name_keep_their_own_rows_and_names(steps, tmp_path):
    for folder, masks in {"a": {"left": X < 5}, "b": {"top": Z > 3}}.items():
        for name, mask in masks.items():
            save(tmp_path / folder / f"tracts/{name}.nii", np.uint8(mask), PLACE)
    rows = run(atlas=[tmp_path / x / "tracts" for x in "ab"]).regions
    found = [(row["atlas"], row["name"]) for row in rows]
    assert found == [("tracts", "left"), ("tracts2", "top")]


def test_the_names_of_labels_come_before_those_of_an_atlas(steps):
    rows = run(labels=X < 5, label_names=[{1: "own"}, {1: "SLF"}]).regions
    assert [row["name"] for row in rows] == ["own", "SLF"]


def test_regions_with_one_name_get_keys_of_their_own(steps):
    rows = run(atlas=image(1 + (X > 4)), label_names={1: "SLF", 2: "SLF"}).regions
    assert [row["name"] for row in rows] == ["SLF (1)", "SLF (2)"]


@pytest.mark.parametrize("labels", [None, Y < 3])
def test_an_atlas_has_one_file_name_whatever_else_is_given(steps, tmp_path, labels):
    atlas = save(tmp_path / "JHU.nii", np.uint8(X < 5), PLACE)
    run(atlas=atlas, labels=labels).save(tmp_path / "out", report=False)
    assert np.array_equal(read(tmp_path / "out/atlas-JHU.nii.gz"), X < 5)
    first = X < 5 if labels is None else labels
    assert np.array_equal(read(tmp_path / "out/labels.nii.gz"), first)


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


@pytest.fixture
def rerun(command, steps):
    words = [save(Path("mese.nii"), ECHOES, PLACE), "--echo_spacing", 10, "--no_report"]
    words += ["--mask", save(Path("mask.nii"), np.uint8(ALL), PLACE), "--n_coils", 1]
    words += ["--slice_profile", "off", "--control_angle", 180, "--method", "nnls"]
    return lambda line: command(*words, *line.split(), "--out_dir", "out")


def test_a_changed_file_of_white_matter_is_noticed(rerun):
    image(X < 5).to_filename("white.nii")
    rerun("--white_matter white.nii")
    image(X < 6).to_filename("white.nii")
    assert "another --white_matter" in rerun("--white_matter white.nii")[1]


def test_lesions_that_move_with_another_anat_need_a_new_denoising(rerun):
    finer(LESION).to_filename("lesions.nii")
    line = "--anat anat.nii --lesions lesions.nii --denoise nesma"
    finer(X).to_filename("anat.nii")
    rerun(line)
    finer(Y).to_filename("anat.nii")
    assert "differ in the lesions" in rerun(line)[1]


def test_atlases_that_exchange_their_names_are_noticed(rerun):
    line = "--atlas SLF_L.nii --atlas SLF_R.nii"
    for left, right in (X < 3, X > 3), (X > 3, X < 3):
        image(left).to_filename("SLF_L.nii")
        image(right).to_filename("SLF_R.nii")
        _, output = rerun(line)
    assert "another --atlas" in output
    assert "reusing the maps" in rerun(f"{line} --force")[1]
    assert np.array_equal(read("out/atlas-SLFL.nii.gz"), X > 3)


def test_lesions_that_are_no_longer_given_are_noticed(rerun):
    image(LESION).to_filename("lesions.nii")
    rerun("--labels mask.nii --lesions lesions.nii")
    assert "Skipping" in rerun("--labels mask.nii --lesions lesions.nii")[1]
    assert "another --lesions" in rerun("--labels mask.nii")[1]
    assert "reusing the maps" in rerun("--labels mask.nii --force")[1]
    assert [x["n_voxels"] for x in table("out/regions.tsv")] == [str(ALL.size)]
    assert not Path("out/lesions.tsv").exists()


def test_a_forced_fit_reuses_the_registrations_of_the_same_voxels(rerun, steps):
    finer(X).to_filename("anat.nii")
    rerun("--anat anat.nii --atlas mask.nii")
    steps.done.clear()
    assert "Fitted" in rerun("--anat anat.nii --atlas mask.nii --force")[1]
    assert steps.done == {}
    rerun("--anat anat.nii --atlas mask.nii --force --drop_late_echoes 2")
    assert set(steps.done) == {"structural", "segmentation", "template"}


def test_a_scan_that_has_no_white_matter_to_gain_is_skipped(rerun, monkeypatch):
    monkeypatch.setattr(TemplateRegistration, "white_matter", lambda _: None)
    rerun("--space MNI")
    assert "Skipping" in rerun("--space MNI")[1]


def test_an_earlier_method_lends_its_registrations_but_no_white_matter(rerun, steps):
    finer(X).to_filename("anat.nii")
    rerun("--anat anat.nii --space MNI")
    stored = record("out")
    stored["method"]["regions"] = 1
    Path("out/spanreg.json").write_text(json.dumps(stored))
    steps.done.clear()
    rerun("--anat anat.nii --space MNI --force")
    assert set(steps.done) == {"segmentation"}
