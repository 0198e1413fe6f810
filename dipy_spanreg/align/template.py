"""Registration of a scan to a template: an affine, and then SyN."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import nibabel as nib
import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from .._notices import Notice
from .._types import Array
from ..preprocess.arrays import on_grid
from .checks import is_slab, refuse_slab, refuse_small
from .contrast import lesions_filled
from .fractions import voxel_means
from .mni import CERTAIN, FINEST, fit_affine, fit_affine_from, mni_tissues, size_ratio
from .optimise import Transform, fit_warp
from .registration import Registration, judge
from .spaces import Template, load_template
from .structural import StructuralRegistration
from .syn import matches_dipy
from .tissues import scan_tissues, tissue_voxels
from .volumes import ImageSource, Volume, read_volume

# These limits separate right from wrong heads in benchmarks/registration.py.
_WARNING_SCORE = 0.25
_FAILING_SCORE = 0.15
# A head that is back to front can score 0.3, and so can a correct one. An uncertain
# head is therefore also tried flipped, and is refused if that scores this much higher.
_CLEARLY_BETTER = 0.1
_FLIPS = {
    "upside down": (1, 1, -1),
    "back to front": (1, -1, 1),
    "upside down and back to front": (1, -1, -1),
}
_METHOD = "affine by mutual information, then SyN by cross-correlation"
_CAUSES = Notice(
    "doubtful_template_registration",
    "The registration to the template {verdict}. Check that the scan is of a human "
    "head, that its header has the right orientation, and that the template is "
    "T1-weighted. If the overlay shows scalp, give a brain mask.",
)
_CAUSES_OF_STRUCTURAL = Notice(
    _CAUSES.code,
    "The registration of the structural image to the template {verdict}. A slab needs "
    "a T1-weighted image of the whole head, with the right orientation in its header.",
)
_OTHER_DIPY = Notice(
    "other_dipy",
    "The SyN of this version of DIPY differs from that of 1.12, so the registration to "
    "the template is slower, and can move a region's MWF. Use one version of DIPY for "
    "all scans of a study.",
)
_NO_TISSUES = Notice(
    "template_without_tissues",
    "The template does not match MNI152, so white and grey matter are not labelled, "
    "and any skull in it was taken for brain. Give a T1-weighted human template.",
)


@dataclass(frozen=True, eq=False)
class TemplateRegistration(Registration):
    """A `Registration` to a template, from `Result` or `Study.registration`."""

    _template: Template = field(repr=False)

    def map_to_template(
        self, values: ArrayLike, mask: ArrayLike | None = None
    ) -> tuple[nib.Nifti1Image, nib.Nifti1Image]:
        """Take a map to the template's grid, by linear interpolation inside its mask.

        Parameters
        ----------
        values : array_like, shape (x, y, z)
            A map on the scan's grid, such as `fit.mwf`.
        mask : array_like, shape (x, y, z), optional
            Where the map has values, such as `fit.mask`. Other voxels, and those that
            are not finite, do not leak into the result.

        Returns
        -------
        image : Nifti1Image
            Of float32, and 0 where it is not defined.
        defined : Nifti1Image
            Of uint8: 1 where it is defined, since a value of 0 is valid too.
        """
        return self._maps_to_template([(values, mask)])[0]

    def _maps_to_template(
        self,
        maps: Sequence[tuple[ArrayLike, ArrayLike | None]],
        verbose: bool = False,
        only_brain: bool = False,
    ) -> list[tuple[nib.Nifti1Image, nib.Nifti1Image]]:
        """Apply `map_to_template` to several maps, computing the warp once."""
        grid, within = self._template.grid, self._template.brain if only_brain else None
        return [
            (self._image(values, grid), self._image(defined, grid))
            for values, defined in self._resampled(maps, grid, within, verbose)
        ]

    def tissue_labels(self) -> Array | None:
        """Return white matter (1) and grey matter (2), kept clear of their borders.

        They come from MNI152's tissue maps, also where another template was given.
        Voxels that are largely CSF in the scan itself are left out.

        Returns
        -------
        ndarray of uint8, shape (x, y, z), or None
            None if a given template did not match MNI152. `TISSUES` has the names.
        """
        if (to_mni := self._template.to_mni) is None:
            return None
        return scan_tissues(
            self._scan, lambda points: to_mni.forward(self.points_to_target(points))
        )

    def white_matter(self) -> Array | None:
        """Return MNI152's probability of white matter, if the person's is unknown.

        `pure_white_matter` picks voxels from the result.

        Returns
        -------
        ndarray of float32, shape (x, y, z), or None
            Its mean over each voxel. None if a given template did not match MNI152.
        """
        if (to_mni := self._template.to_mni) is None:
            return None
        white = voxel_means(mni_tissues()[0], to_mni.forward(self._points))
        return np.clip(white, 0, 1)

    def tissue_coverage(self, mask: ArrayLike | None = None) -> dict[int, float]:
        """Return the `coverage` of the template's white (1) and grey matter (2)."""
        if (to_mni := self._template.to_mni) is None:
            return {}
        labels, points = tissue_voxels()
        return self._covered_fractions(labels, to_mni.backward(points), mask)

    @property
    def _target_grid(self) -> Volume:
        return self._template.grid

    def _image(self, values: Array, grid: Volume | None = None) -> nib.Nifti1Image:
        grid = grid or self._target_grid
        image, affine = super()._image(values, grid), grid.affine
        image.set_qform(affine, self._template.space)
        image.set_sform(affine, self._template.space)
        return image


def _check_orientation(brain: Volume, target: Template, score: float) -> None:
    """Refuse a brain that fits the template clearly better when it is turned over."""
    scale = 1.0 if target.to_mni is None else size_ratio(brain, target.brain)
    for name, signs in _FLIPS.items():
        flipped = Volume(brain.values, np.diag([*signs, 1]) @ brain.affine)
        better = fit_affine_from(flipped, target.brain, scale).score
        if better > score + _CLEARLY_BETTER:
            raise ValueError(
                f"The registration to the template failed: its score is {score:.2f}, "
                f"but {better:.2f} with the head turned {name}. So the orientation in "
                "the header is wrong. Convert the original files again."
            )


def _lesions_of_structural(
    structural: StructuralRegistration, on_scan: Array | None, image: ImageSource | None
) -> Array | None:
    points = structural._stripped.brain.points()
    if image is not None:
        return read_volume(image, "The lesion mask").nearest(points) > 0
    if on_scan is None:
        return None
    return structural._scan.like(on_scan).nearest(structural.points_to_scan(points))


def align_to_template(
    contrast: Volume,
    *,
    template: ImageSource | None = None,
    structural: StructuralRegistration | None = None,
    lesions: ArrayLike | None = None,
    structural_lesions: ImageSource | None = None,
    verbose: bool = False,
) -> TemplateRegistration:
    """Register a `scan_contrast` to a template: by an affine, and then by SyN.

    The score is that of the affine, since SyN makes even a wrong head look right. A
    slab is registered through its `structural` image. Lesions are filled as if they
    were white matter, so that they do not pull the ventricles or the cortex towards
    them. `lesions` lie on the scan's grid, and `structural_lesions` in the space of the
    structural image.
    """
    if structural is None:
        refuse_slab(contrast)
    marked = None
    if lesions is not None:
        marked = on_grid(lesions, contrast.values.shape, "The lesion mask") > 0
    steps: tuple[Transform, ...] = ()
    brain, method, causes, fit = contrast, _METHOD, _CAUSES, None
    with tqdm(
        desc="Registering", total=3, unit="step", disable=not verbose
    ) as progress:
        target = load_template(template)
        if target.to_mni is not None:  # Otherwise its brain is not known.
            refuse_small(contrast, target.brain)
        if structural is not None and is_slab(contrast):
            brain, steps = structural._stripped.brain, structural._steps
            marked = _lesions_of_structural(structural, marked, structural_lesions)
            method = f"through the structural image: {_METHOD}"
            causes = _CAUSES_OF_STRUCTURAL
            if target.to_mni is not None:
                refuse_small(brain, target.brain)
            if marked is None and template is None:
                fit = structural._stripped
        progress.update()
        brain = lesions_filled(brain, marked)
        trimmed, affine, score = fit or fit_affine(brain, target.brain)
        notes = judge(score, _WARNING_SCORE, _FAILING_SCORE, causes)
        if score < CERTAIN:
            _check_orientation(brain, target, score)
        progress.update()
        size = max(FINEST, float(contrast.sizes.prod() ** (1 / 3)))
        warp = fit_warp(trimmed, target.brain, affine, size)
        progress.update()
    if not matches_dipy():
        notes.append(_OTHER_DIPY)
    return TemplateRegistration(
        target="template",
        method=method,
        score=score,
        good_score=_WARNING_SCORE,
        warnings=(*notes, *([_NO_TISSUES] if target.to_mni is None else [])),
        _scan=contrast,
        _target=target.brain,
        _steps=(*steps, warp),
        _template=target,
    )
