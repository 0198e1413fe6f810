"""What the pipeline gives to registrations and takes from them, with stand-ins."""

from pathlib import Path
from types import SimpleNamespace

import nibabel as nib
import numpy as np
import pytest
from helpers import PLAIN, TIMES, save

from dipy_spanreg import process
from dipy_spanreg.align import StructuralRegistration, TemplateRegistration
from dipy_spanreg.align.optimise import Transform
from dipy_spanreg.align.spaces import Template
from dipy_spanreg.align.volumes import Volume
from dipy_spanreg.io import Scan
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

    def to_structural(scan, target, verbose):
        steps.done["structural"] = None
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
