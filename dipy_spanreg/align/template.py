"""Registration of a scan to a template: an affine, and then SyN."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine
from numpy.typing import ArrayLike
from tqdm import tqdm

from .._types import Array
from ..io import Scan
from ..preprocess.arrays import on_grid
from .checks import check_for_structural, is_slab, refuse_slab
from .contrast import scan_contrast
from .mni import FINEST, fit_affine, mni_brain, strip_skull
from .optimise import Transform, fit_warp
from .registration import Registration, announce, judge
from .scores import detail_correlation
from .tissues import scan_tissues, tissue_voxels
from .volumes import ImageSource, Volume, read_anatomy, space_code

# Scores, set between those of right and of wrong heads in benchmarks/registration.py.
_DOUBTFUL = 0.25
_HOPELESS = 0.15
# A head that is back to front has scored up to 0.3, and a right one as little. So under
# this score the head is also tried in other orientations,
_CERTAIN = 0.45
_CLEARLY_BETTER = 0.1  # and refused if one of them scores this much higher.
_TURNS = {
    "upside down": (1, 1, -1),
    "back to front": (1, -1, 1),
    "upside down and back to front": (1, -1, -1),
}
_HEIGHTS = 0.0, 20.0, -20.0  # mm: a scan may lack the top or the bottom of the brain
_STRAY = 8.0  # mm outside the template's brain, beyond which is neck, eye or scalp
_MNI_CODE = 4  # NIfTI's, for MNI152
_CHUNK = 2**19  # voxels that are moved at once; a template of 1 mm has 16 times this
_METHOD = "affine by mutual information, then SyN by cross-correlation"
_CAUSES = (
    "The registration to the template {verdict}. Check that the scan is of a human "
    "head, that its header has the right orientation, and that the template is "
    "T1-weighted. If the overlay shows scalp, give a brain mask."
)
_CAUSES_OF_STRUCTURAL = (
    "The registration of the structural image to the template {verdict}. A slab needs "
    "a T1-weighted image of the whole head, with the right orientation in its header."
)
_NO_TISSUES = (
    "The template does not match MNI152, so white and grey matter are not labelled, "
    "and any skull in it was taken for brain. Give a T1-weighted human template."
)


class _Template(NamedTuple):
    grid: Volume  # on which maps are given
    brain: Volume
    to_mni: Transform | None
    space: int  # NIfTI's code for it


@dataclass(frozen=True, eq=False)
class TemplateRegistration(Registration):
    """A `Registration` to a template, as `register_to_template` returns it."""

    _template: _Template = field(repr=False)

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
        self, maps: Sequence[tuple[ArrayLike, ArrayLike | None]], verbose: bool = False
    ) -> list[tuple[nib.Nifti1Image, nib.Nifti1Image]]:
        """Return `map_to_template` of several maps. The warp is most of its time."""
        scan, grid, sources = self._scan, self._template.grid, []
        for values, mask in maps:
            given = on_grid(values, scan.values.shape, "The map").astype(np.float32)
            known = self._mask(mask) & np.isfinite(given)
            sources.append((scan.like(np.where(known, given, 0)), scan.like(known)))
        shape, size = grid.values.shape, grid.values.size
        results = np.zeros((len(maps), *shape), np.float32)
        defined = np.zeros(results.shape, np.uint8)
        chunks = np.array_split(np.arange(size), size // _CHUNK + 1)
        for flat in tqdm(chunks, "Resampling", unit="step", disable=not verbose):
            voxels = np.transpose(np.unravel_index(flat, shape))
            points = self.points_to_scan(apply_affine(grid.affine, voxels))
            for i, (total, weight) in enumerate(sources):
                inside = weight.nearest(points)
                at, where = points[inside], flat[inside]
                results[i].flat[where] = total.linear(at) / weight.linear(at)
                defined[i].flat[where] = 1
        return [
            (self._image(x), self._image(y))
            for x, y in zip(results, defined, strict=True)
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

    def tissue_coverage(self, mask: ArrayLike | None = None) -> dict[int, float]:
        """Return the `coverage` of the template's white (1) and grey matter (2)."""
        if (to_mni := self._template.to_mni) is None:
            return {}
        labels, points = tissue_voxels()
        return self._shares(labels, to_mni.backward(points), mask)

    def _image(self, values: Array) -> nib.Nifti1Image:
        affine = self._template.grid.affine
        image = nib.Nifti1Image(values, affine)
        image.set_qform(affine, self._template.space)
        image.set_sform(affine, self._template.space)
        image.header.set_xyzt_units("mm")
        return image


def _load_template(source: ImageSource | None) -> _Template:
    if source is None:
        return _Template(mni_brain(), mni_brain(), Transform(np.eye(4)), _MNI_CODE)
    image = read_anatomy(source, "The template")
    brain, to_mni, score = strip_skull(image)
    if score < _DOUBTFUL:
        return _Template(image, image.coarse(FINEST), None, space_code(source))
    return _Template(image, brain, to_mni, space_code(source))


def _affine_to(brain: Volume, template: Volume) -> tuple[Volume, Array, float]:
    """Return the brain less what is far outside the template, the affine, its score."""
    goals = [template.middle() + [0, 0, height] for height in _HEIGHTS]
    affine = fit_affine(brain, template, goals)
    near = template.like(template.like(template.values > 0).grown(_STRAY))
    way = Transform(affine).forward
    brain = brain.like(brain.values * near.nearest(way(brain.points())))
    return brain, affine, detail_correlation(brain, template, way)


def _check_orientation(brain: Volume, template: Volume, score: float) -> None:
    """Refuse a brain that fits the template clearly better when it is turned over."""
    for name, signs in _TURNS.items():
        turned = Volume(brain.values, np.diag([*signs, 1]) @ brain.affine)
        better = _affine_to(turned, template)[2]
        if better > score + _CLEARLY_BETTER:
            raise ValueError(
                f"The registration to the template failed: its score is {score:.2f}, "
                f"but {better:.2f} with the head turned {name}. So the orientation in "
                "the header is wrong. Convert the original files again."
            )


def register_to_template(
    scan: Scan,
    mask: ArrayLike | None = None,
    *,
    template: ImageSource | None = None,
    structural: Registration | None = None,
    verbose: bool = False,
) -> TemplateRegistration:
    """Register a scan to a template: by an affine, and then by SyN.

    The score is that of the affine, since SyN makes even a wrong head look right. SyN
    works at the scan's resolution, down to 2 mm.

    Parameters
    ----------
    scan : Scan
    mask : array_like, shape (x, y, z), optional
        The brain is found from the echoes. A mask of the whole brain trims it, and any
        other mask, such as one of white matter, has no effect.
    template : image or path, optional
        A T1-weighted template, with or without skull, on any grid. By default nilearn's
        MNI152 (ICBM 2009a, symmetric), in voxels of 2 mm.
    structural : Registration, optional
        The scan's registration to a T1-weighted image of the whole head. A slab reaches
        the template through that image. A scan of enough brain does not use it.
    verbose : bool
        Show a progress bar.

    Returns
    -------
    TemplateRegistration

    Raises
    ------
    ValueError
        If `check_for_template` refuses the scan, the score is hopeless, or the head
        fits clearly better upside down or back to front.

    Warns
    -----
    UserWarning
        For each of the result's `warnings`.
    """
    check_for_structural(scan)
    contrast = brain = scan_contrast(scan, mask)
    if structural is None:
        refuse_slab(contrast)
    steps: tuple[Transform, ...] = ()
    method, causes = _METHOD, _CAUSES
    with tqdm(
        desc="Registering", total=3, unit="step", disable=not verbose
    ) as progress:
        goal = _load_template(template)
        if structural is not None and is_slab(contrast):
            brain, steps = strip_skull(structural._target).brain, structural._steps
            method = f"through the structural image: {_METHOD}"
            causes = _CAUSES_OF_STRUCTURAL
        progress.update()
        trimmed, affine, score = _affine_to(brain, goal.brain)
        notes = judge(score, _DOUBTFUL, _HOPELESS, causes)
        if score < _CERTAIN:
            _check_orientation(brain, goal.brain, score)
        progress.update()
        size = max(FINEST, float(contrast.sizes.prod() ** (1 / 3)))
        warp = fit_warp(trimmed, goal.brain, affine, size)
        progress.update()
    result = TemplateRegistration(
        target="template",
        method=method,
        score=score,
        good_score=_DOUBTFUL,
        warnings=(*notes, *([_NO_TISSUES] if goal.to_mni is None else [])),
        _scan=contrast,
        _target=goal.brain,
        _steps=(*steps, warp),
        _template=goal,
    )
    announce(result)
    return result
