"""What the values of a mask, of lesions and of white matter mean."""

from pathlib import Path

import numpy as np
from nibabel.affines import voxel_sizes

from .._notices import Notice
from .._types import Array
from ..io.inspect.image_kinds import LST_CLASSES, Kind, contents_of
from ..preprocess.arrays import check_mask
from .own_images import OwnImage, Space

_MAX_LESION_VOLUME = 0.25  # fraction of the image
HEAVY_LOAD = 250.0  # ml: more than the lesions of nearly any patient
_LESION_LABELS = 77, 99  # of FreeSurfer and of SAMSEG
_TISSUE_LABELS = 2, 3, 41, 42  # their white matter and cortex
_MAX_LABEL_DENSITY = 0.75  # A segmentation leaves gaps in its label numbers.
_FAINT = 0.25  # A value below this fraction of the high ones is faint.
_MAX_FAINT = 0.15  # the fraction of faint voxels allowed if a brain image is the mask


def _lesion_labels(values: Array, voxel_ml: float) -> list[int]:
    """Return the labels of lesions, if this is a segmentation of all tissues."""
    marked = values[values > 0]
    if marked.size * voxel_ml < HEAVY_LOAD or contents_of(values).kind != Kind.NUMBERS:
        return []
    labels = np.unique(np.rint(marked))
    if (
        labels.size > _MAX_LABEL_DENSITY * labels[-1]
        or not np.isin(_TISSUE_LABELS, labels).any()
    ):
        return []
    return [x for x in _LESION_LABELS if x in labels]


def not_lesions(name: str, problem: str) -> ValueError:
    """Return the error for an image that cannot be a mask of lesions."""
    return ValueError(
        f"{name} is not a mask of lesions: {problem}. Give one that is 1 in the "
        "lesions and 0 elsewhere, or a probability from 0 to 1. From a segmentation, "
        "pick the lesions' label, as with 'mri_binarize --match'. If there are none, "
        "give an empty mask."
    )


def as_lesions(image: OwnImage, scan_affine: Array) -> OwnImage:
    """Return a binary mask from numbered lesions, a segmentation or probabilities."""
    values = np.nan_to_num(image.values)
    affine = scan_affine if image.affine is None else image.affine
    voxel_ml = abs(float(np.linalg.det(affine[:3, :3]))) / 1000
    if picked := _lesion_labels(values, voxel_ml):
        values = np.isin(np.rint(values), picked).astype(np.uint8)
        text = (
            f"{image.safe_name} is a segmentation of all tissues, as FreeSurfer and "
            f"SAMSEG write. Only its label {' and '.join(map(str, picked))} was used. "
            "Check the lesions in the report, or give a mask of the lesions alone."
        )
        image = image.warned(Notice("lesion_label_picked", text))
    kind, values = contents_of(values, voxel_sizes(affine))
    mask, top = values >= 0.5, values.max()
    may_be_cropped = image.space is Space.ANAT and mask.sum() * voxel_ml < HEAVY_LOAD
    if mask.mean() > _MAX_LESION_VOLUME and not may_be_cropped:
        raise not_lesions(image.name, f"it marks {mask.mean():.0%} of its voxels")
    if kind is Kind.GRADED:
        raise not_lesions(image.name, f"its values are graded, up to {top:g}")
    if kind is Kind.RIMS:
        problem = (
            "its values are rims of each other, as in a map of change between visits "
            "or in a sum of several raters' masks"
        )
        raise not_lesions(image.name, problem)
    if 0 < top < 0.5:
        problem = f"its values reach only {top:.2g}, and a lesion starts at 0.5"
        raise not_lesions(image.name, problem)
    # LST-AI's image of classes has this name. With only one class, it is the only sign.
    is_annotated = "annotated" in Path(image.name).name
    has_classes = kind is Kind.CLASSES or (
        kind in (Kind.MASK, Kind.NUMBERS)
        and top in range(1, LST_CLASSES + 1)
        and (is_annotated or (kind is Kind.MASK and top > 1))
    )
    numbers = None
    if has_classes or kind is Kind.NUMBERS:
        numbers = np.where(mask, values, 0).astype(np.int32)
    return image._replace(
        values=mask.astype(np.uint8), numbers=numbers, has_classes=has_classes
    )


def as_white_matter(image: OwnImage) -> OwnImage:
    """Return a mask or a probability map as values from 0 to 1."""
    kind, values = contents_of(image.values)
    if kind not in (Kind.MASK, Kind.PROBABILITIES):
        raise ValueError(
            f"Cannot use {image.name} as white matter. It has values from "
            f"{values.min():g} to {values.max():g}, and is neither a mask nor a "
            "probability map. Scale it to 0 to 1, or make a mask from the labels."
        )
    if not (values > 0).any():
        raise ValueError(f"{image.name} holds no white matter: it is 0 everywhere.")
    is_mask = kind is Kind.MASK and values.max() > 1
    shares = values > 0 if is_mask else np.clip(values, 0, 1)
    return image._replace(values=shares.astype(np.float32))


def _probabilities(image: OwnImage) -> Array | None:
    """Return the probabilities that an image for --mask holds, if it holds any."""
    kind, values = contents_of(image.values)
    marked, top = values[values > 0], values.max()
    if kind is Kind.PROBABILITIES and top >= 0.5:
        return values
    if kind not in (Kind.PROBABILITIES, Kind.GRADED) or not marked.size:
        return None
    if np.mean(marked < _FAINT * np.percentile(marked, 99)) <= _MAX_FAINT:
        return None
    # Smoothed percent or bytes rarely reach their maximum, and have a wide, faint rim.
    if scale := next((x for x in (100, 255) if 0.75 * x <= top <= x), None):
        return values / scale
    raise ValueError(
        f"Cannot use {image.name} as a mask: its values are graded, up to {top:.3g}, "
        "and their scale is not known. Threshold it to make a mask."
    )


def as_mask(image: OwnImage) -> OwnImage:
    """Return the voxels to fit: those not 0, or with a probability of 0.5 or more."""
    inside = check_mask(image.values, image.values.shape)
    shares = _probabilities(image)
    if shares is None or np.array_equal(shares >= 0.5, inside):
        return image._replace(values=inside) if image.space is Space.SCAN else image
    text = f"{image.safe_name} is a probability map, so it was thresholded at 0.5."
    inside = np.ascontiguousarray(shares >= 0.5)
    values = inside if image.space is Space.SCAN else inside.astype(np.uint8)
    return image._replace(values=values).warned(Notice("probability_as_mask", text))
