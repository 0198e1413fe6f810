"""White matter in the brain of a T1-weighted image."""

import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage

from .._types import Array
from ..preprocess.morphology import block_steps, bounding_box
from .mni import AffineFit, mni_brain, mni_tissues
from .volumes import Volume

_BIAS_WIDTH = 25.0  # mm: the SD of the Gaussian that smooths the bias field
_BIAS_GRID = 5.0  # mm
_ROUNDS = 3  # rounds of bias correction, first by the template and then the image
_SURE, _LIKELY = 0.9, 0.5  # probabilities of white matter in the template
_MIN_VOXELS = 100  # of white matter
_DARK = 0.5  # Voxels below this fraction of white matter's intensity are CSF.
# On a scale from grey matter (0) to white matter (1), voxels between these are mixed.
# The upper one leaves room for noise, and for diseased white matter.
_MIXED = 0.2, 0.8
# the percentile over which a T1-weighted brain is white matter
_WHITE_PERCENTILE = 75.0
# The template's white matter in those voxels, relative to the whole brain. It is under
# 1 in T2-weighted and FLAIR images.
_MIN_AGREEMENT = 1.25
_MAX_SPOTS = 0.05  # the fraction of very bright white matter. FLAIR has more.
_MIN_FOUND = 0.4  # the fraction of the template's sure white matter to be found
# Grey matter's brightness over white matter's. Above this, as in a spin-echo image, the
# deep nuclei are as bright as white matter, and only the template tells them apart.
_LOW_CONTRAST = 0.78
_NUCLEI = 0.5, 20.0  # their probability of grey matter, and their depth in mm
_VESSELS = 1.3  # Voxels above this multiple of white matter's are vessels or fat.


def _around(image: Volume, brain: Volume) -> Volume:
    """Cut an image to the box of its brain, which is on a coarser grid."""
    scales, box = brain.sizes / image.sizes, np.zeros(image.values.shape, bool)
    parts = zip(bounding_box(brain.values > 0, 1), scales, strict=True)
    box[tuple(slice(int(x.start * k), int(x.stop * k)) for x, k in parts)] = True
    return image.cropped(box)


def _smooth_mean(grid: Volume, where: Array, values: Array, at: Array) -> Array:
    """Return the mean of the values of some voxels, around each of the voxels `at`."""
    steps = block_steps(grid.sizes, _BIAS_GRID)
    shape = tuple(np.array(grid.values.shape) // steps + 1)
    cells = np.ravel_multi_index(tuple(where // steps[:, None]), shape)
    total, count = (
        ndimage.gaussian_filter(
            np.bincount(cells, weights, np.prod(shape)).reshape(shape).astype(float),
            _BIAS_WIDTH / (steps * grid.sizes),
            mode="constant",
        )
        for weights in (values, None)
    )
    mean = (total + 1e-6 * np.median(values)) / (count + 1e-6)
    positions = (at + 0.5) / steps[:, None] - 0.5
    return ndimage.map_coordinates(mean, positions, order=1, mode="nearest")


def _without_stripes(image: Volume, inside: Array) -> Array:
    """Even out the odd and the even slices, which a 2-D scan excites in turn."""
    across = int(np.argmax(image.sizes))
    values, inside = (np.moveaxis(x, across, 0) for x in (image.values, inside))
    gains = np.ones(len(values), np.float32)
    for i in np.flatnonzero(inside[1:-1].sum(axis=(1, 2)) >= _MIN_VOXELS) + 1:
        below, own, above = values[i - 1 : i + 2, inside[i]]
        gains[i] = np.median(own / (own / 2 + (below + above) / 4))
    return np.moveaxis(values / gains[:, None, None], 0, across)


def _levels(values: Array) -> tuple[float, float]:
    """Return the brightness of grey and of white matter, by k-medians with CSF."""
    ordered = np.sort(values[values < _VESSELS])
    levels = np.percentile(ordered, [4, 40, 85])
    for _ in range(20):
        ends = np.searchsorted(ordered, (levels[1:] + levels[:-1]) / 2)
        levels = ordered[(np.r_[0, ends] + np.r_[ends, ordered.size - 1]) // 2]
    return levels[1], levels[2]


def _is_t1_weighted(values: Array, prior: Array, is_csf_like: Array) -> bool:
    """Say whether white matter is the brightest tissue, and holds no bright lesions.

    Bright voxels with a long T2, such as the lesions of a FLAIR, count against that.
    """
    brightest = values >= np.percentile(values, _WHITE_PERCENTILE)
    if np.mean(values[prior > _LIKELY] > _VESSELS) > _MAX_SPOTS:
        return False
    return (prior * ~is_csf_like)[brightest].mean() > _MIN_AGREEMENT * prior.mean()


def _deep_nuclei() -> Volume:
    grey = mni_tissues()[1]
    return grey.like((grey.values > _NUCLEI[0]) & (mni_brain().depth() > _NUCLEI[1]))


def white_fraction(
    image: Volume,
    stripped: AffineFit,
    lesions: Volume | None = None,
    csf_like: Volume | None = None,
) -> Volume | None:
    """Return each voxel's share of white matter, or None if it is not T1-weighted.

    The template says where to measure the bias field. After that only the image
    decides, so that a person's own anatomy is followed. `csf_like` marks what a scan
    shows to be CSF or lesion, which never counts as white matter.
    """
    image = _around(image, stripped.brain)
    inside = (stripped.brain.nearest(image.points()) > 0) & (image.values > 0)
    voxels, points = np.array(np.nonzero(inside)), image.points(inside)
    in_mni = apply_affine(stripped.affine, points)
    prior = mni_tissues()[0].nearest(in_mni)
    normal = np.ones(len(points), bool)
    if lesions is not None:
        normal = lesions.nearest(points) == 0
    is_csf_like = (
        np.zeros(len(points), bool) if csf_like is None else csf_like.nearest(points)
    )
    sure = normal & ~is_csf_like & (prior > _SURE)
    if sure.sum() < _MIN_VOXELS:
        return None
    values = _without_stripes(image, inside)[inside]
    values /= np.median(values[sure])
    for _ in range(_ROUNDS):
        solid = sure & (values > _DARK * np.percentile(values[sure], 75))
        typical = np.clip(values[solid], *np.percentile(values[solid], [25, 95]))
        values /= _smooth_mean(image, voxels[:, solid], typical, voxels)
    if not _is_t1_weighted(values[normal], prior[normal], is_csf_like[normal]):
        return None
    for _ in range(_ROUNDS):
        bright = (values > np.mean(_levels(values[normal]))) & (values < _VESSELS)
        white = normal & bright & (prior > _LIKELY)
        if white.sum() < _MIN_VOXELS:
            return None
        values /= _smooth_mean(image, voxels[:, white], values[white], voxels)
    low, high = _levels(values[normal])
    whiteness = np.where(values < _VESSELS, (values - low) / max(high - low, 1e-6), 0)
    if np.mean(whiteness[sure] > 0.5) < _MIN_FOUND:
        return None
    if low > _LOW_CONTRAST * high:
        whiteness[_deep_nuclei().nearest(in_mni)] = 0
    fraction = np.zeros(inside.shape, np.float32)
    fraction[inside] = np.interp(whiteness, _MIXED, (0, 1))
    return image.like(fraction)
