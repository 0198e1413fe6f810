"""What the values of a mask, of lesions and of white matter mean."""

import numpy as np

from .._notices import Notice
from .._types import Array
from ..preprocess.arrays import check_mask
from .own_images import OwnImage, Space

_CERTAIN = 1.01  # a probability of 1, with rounding
_MOST_LESION_VOLUME = 0.25  # of the image
HEAVY_LOAD = 250.0  # ml: more than the lesions of nearly any patient
_LESION_LABELS = 77, 99  # of FreeSurfer and of SAMSEG
_TISSUE_LABELS = 2, 3, 41, 42  # their white matter and cortex
_SPARSE = 0.75  # of the numbers up to its largest: the most that a segmentation uses
_FAINT = 0.25  # of a map's high values
_MOST_FAINT = 0.15  # of a mask. A brain image that serves as one has fewer such voxels.


def _is_graded(values: Array) -> bool:
    """Say whether neighbours mostly differ, which in numbered lesions they do not."""
    both = (values[1:] > 0) & (values[:-1] > 0)
    return 2 * np.count_nonzero(values[1:][both] != values[:-1][both]) > both.sum()


def _lesion_labels(values: Array, voxel_ml: float) -> list[int]:
    """Return the labels of lesions, if this is a segmentation of all tissues."""
    marked = values[values > 0]
    if marked.size * voxel_ml < HEAVY_LOAD or (marked % 1).any():
        return []
    labels = np.unique(marked)
    if labels.size > _SPARSE * labels[-1] or not np.isin(_TISSUE_LABELS, labels).any():
        return []
    return [] if _is_graded(values) else [x for x in _LESION_LABELS if x in labels]


def not_lesions(title: str, problem: str) -> ValueError:
    """Return the refusal of an image that was given as lesions."""
    return ValueError(
        f"{title} is no mask of lesions: {problem}. Give one that is 1 in the lesions "
        "and 0 elsewhere, or a probability from 0 to 1. From a segmentation, pick the "
        "lesions' label, as with 'mri_binarize --match'. If there are none, give an "
        "empty mask."
    )


def as_lesions(image: OwnImage, scan_affine: Array) -> OwnImage:
    """Return a mask: of numbered lesions, a segmentation's label, or a probability."""
    values = np.nan_to_num(image.values)
    affine = scan_affine if image.affine is None else image.affine
    voxel_ml = abs(float(np.linalg.det(affine[:3, :3]))) / 1000
    if picked := _lesion_labels(values, voxel_ml):
        values = np.isin(values, picked).astype(np.uint8)
        text = (
            f"{image.label} is a segmentation of all tissues, as FreeSurfer and SAMSEG "
            f"write. Only its label {' and '.join(map(str, picked))} was taken for "
            "lesions. Check them in the report, or give a mask of the lesions alone."
        )
        image = image.warned(Notice("lesion_label_picked", text))
    mask, top = values >= 0.5, values.max()
    may_be_cropped = image.space is Space.ANAT and mask.sum() * voxel_ml < HEAVY_LOAD
    if mask.mean() > _MOST_LESION_VOLUME and not may_be_cropped:
        raise not_lesions(image.title, f"it marks {mask.mean():.0%} of its voxels")
    if top > _CERTAIN and _is_graded(values):
        raise not_lesions(image.title, f"its values are graded, up to {top:g}")
    if 0 < top < 0.5:
        problem = f"its values reach only {top:.2g}, and a lesion starts at 0.5"
        raise not_lesions(image.title, problem)
    marked = values[mask]
    is_numbered = top > _CERTAIN and marked.min() < top and not (marked % 1).any()
    numbers = np.where(mask, values, 0).astype(np.int32) if is_numbered else None
    return image._replace(values=mask.astype(np.uint8), numbers=numbers)


def as_white_matter(image: OwnImage) -> OwnImage:
    """Return a mask or a probability map as values from 0 to 1."""
    from ..align.fractions import as_fractions

    try:
        values = as_fractions(np.nan_to_num(image.values))
    except ValueError as error:
        raise ValueError(f"Cannot use {image.title} as white matter. {error}") from None
    if not values.any():
        raise ValueError(f"{image.title} holds no white matter: it is 0 everywhere.")
    return image._replace(values=values.astype(np.float32))


def _faint_share(values: Array, inside: Array) -> float:
    """Return the share of a mask that is the faint rim of a probability map."""
    sizes = np.where(inside, np.abs(values, dtype=np.float32), 0)
    faint = np.where(sizes < _FAINT * np.percentile(sizes[inside], 99), sizes, 0)
    are_labels = not (faint % 1).any() and not _is_graded(faint)
    return 0.0 if are_labels else np.count_nonzero(faint) / np.count_nonzero(inside)


def as_mask(image: OwnImage) -> OwnImage:
    """Return where to fit, which is wherever the image is not 0."""
    inside = check_mask(image.values, image.values.shape)
    if (share := _faint_share(image.values, inside)) > _MOST_FAINT:
        text = (
            f"{image.label} looks like a probability map. Every voxel that is not 0 "
            f"was fitted, although {share:.0%} of them have a value near 0. Make it a "
            "mask by a threshold, such as 0.5."
        )
        image = image.warned(Notice("probability_as_mask", text))
    return image._replace(values=inside) if image.space is Space.SCAN else image
