"""A tiny scan, and registrations that move nothing, to test the steps around them."""

from types import SimpleNamespace

import nibabel as nib
import numpy as np
from helpers import PLAIN, TIMES

from dipy_spanreg import process
from dipy_spanreg.align import StructuralRegistration, TemplateRegistration
from dipy_spanreg.align.optimise import Transform
from dipy_spanreg.align.spaces import Template
from dipy_spanreg.align.structural import read_structural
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


def stand_in_steps(monkeypatch):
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
