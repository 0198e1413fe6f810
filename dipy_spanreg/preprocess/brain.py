"""A brain mask from the echoes alone."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from .._types import Array
from .background import foreground
from .outline import NO_BRAIN, Folds, bias_field, deep_voxels, outline
from .survey import Survey

_EARLY = 20.0  # ms after the first echo, up to which echoes are early
_LATE = 60.0, 140.0  # ms after the first echo; tissues differ most at about their T2
_MUSCLE_T2, _FLUID_T2 = 45.0, 200.0  # ms, of one exponential; brain lies between
_BESIDE_FLUID = 10.0  # mm from CSF, within which most tissue is brain
_SHORTEST = 0.6  # of that tissue's T2: under muscle's at 7 T and in fixed brains
_LONGEST_DELAY = 1.5  # times the brain's T2. Later, white matter is too dark.
_MIN_TISSUE = 0.2  # the share of a head's deep voxels that have a brain's T2
_THRESHOLD = 0.55  # of the brain's late echoes. Muscle has under 0.4.
_FILLED = 0.5  # of its early echoes. A darker voxel is mostly bone,
_MUCH_FLUID = 0.35  # unless it has this much of the late echoes of CSF.
_PURE_FLUID = 98.0  # the percentile of a head's deep voxels that is CSF
_FOLDS = Folds(lobe=4.0, reach=10.0, cleft=3.0)  # Only vessels and the falx are dark.
_MIN_HEAD = 60.0  # mm; a newborn's is wider. A narrower head is an animal's,
_MIN_VOXEL = 0.4  # if its voxels are below this size in mm too.
_GHOSTS = 0.2  # of the bright tissue: darker voxels may be ghosts in the air
_DIMMEST = 0.01  # of the brightest voxels: the head under a surface coil
# The dura and the sinuses have water of a very short T2, and read as myelin. A voxel of
# the surface is left out if its first echo exceeds what the later ones predict by this
# much more than the brain's does. In the log; white matter's myelin gives about half.
_DURA_EXCESS = 0.08
_DURA_DEPTH = 4.0  # mm
_DURA_DELAYS = 25.0, 55.0  # ms after the first echo, of the echoes that predict it
# What is found is taken for a brain if most of it has a brain's T2, some has the far
# longer T2 of CSF, and it is this share of the foreground. A knee's marrow is less.
_MIN_FOREGROUND = 0.3
_MIN_CSF, _CSF_OVER_TISSUE = 0.003, 2.0


class MeanEchoes(NamedTuple):
    """The mean of a scan's early echoes, that of its late ones, and the ms between."""

    early: Array
    late: Array
    delay: float


def mean_echoes(survey: Survey) -> MeanEchoes:
    """Return the two images in which a brain is found and registered."""
    delays = survey.times - survey.times[0]
    first, last = np.searchsorted(delays, _LATE).clip(0, delays.size - 1)
    first = min(first, delays.size // 2)
    early = slice(min(int((delays <= _EARLY).sum()), first))
    late = slice(first, last + 1)

    def mean(echoes: slice) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            image = survey.data[..., echoes].mean(axis=-1, dtype=np.float32)
        return np.abs(np.nan_to_num(image, posinf=0, neginf=0))

    return MeanEchoes(
        mean(early), mean(late), delays[late].mean() - delays[early].mean()
    )


def _apparent_t2(echoes: MeanEchoes, where: Array) -> Array:
    fall = np.log(echoes.early[where] / echoes.late[where])
    return echoes.delay / np.maximum(fall, 1e-3)


def _brain_tissue(echoes: MeanEchoes, deep: Array, sizes: Array) -> Array:
    """Return the deep voxels of a head that have the T2 of brain tissue."""
    t2, fluid, tissue = _apparent_t2(echoes, deep), deep.copy(), deep.copy()
    fluid[deep] = t2 >= _FLUID_T2
    widths = 2 * np.rint(_BESIDE_FLUID / sizes).astype(int) + 1
    beside = ndimage.maximum_filter(fluid, widths)[deep] & (t2 < _FLUID_T2)
    minimum = _MUSCLE_T2
    if beside.any():
        minimum = min(minimum, _SHORTEST * np.median(t2[beside]))
    tissue[deep] = (t2 > minimum) & (t2 < _FLUID_T2)
    return tissue if tissue.sum() >= _MIN_TISSUE * deep.sum() else deep


def _as_bright_as_brain(echoes: MeanEchoes, tissue: Array, deep: Array) -> Array:
    early, late = (x / np.median(x[tissue]) for x in (echoes.early, echoes.late))
    t2 = np.median(_apparent_t2(echoes, tissue))
    if (share := float(_LONGEST_DELAY * t2 / echoes.delay)) < 1:
        late = late**share * early ** (1 - share)
    # A short repetition time darkens CSF in the early echoes too.
    fluid = late > _MUCH_FLUID * np.percentile(late[deep], _PURE_FLUID)
    return (late > _THRESHOLD) & ((early > _FILLED) | fluid)


def _without_dura(brain: Array, survey: Survey, sizes: Array) -> Array:
    """Return a brain without the voxels of its surface that decay far too fast."""
    delays = survey.times - survey.times[0]
    second, late = np.searchsorted(delays, _DURA_DELAYS)
    if not 0 < second < late < delays.size - 1:
        return brain
    # The means of two echoes have no odd-even oscillation.
    echoes = [0], [second - 1, second], [late, late + 1]
    t0, t1, t2 = (delays[x].mean() for x in echoes)
    with np.errstate(divide="ignore", invalid="ignore"):
        y0, y1, y2 = (
            np.log(np.mean([survey.data[..., i][brain] for i in x], axis=0))
            for x in echoes
        )
        excess = y0 - y1 - (y1 - y2) * (t1 - t0) / (t2 - t1)
    excess = np.nan_to_num(excess, posinf=0, neginf=0)
    dura = brain.copy()
    dura[brain] = excess > np.median(excess) + _DURA_EXCESS
    cross = ndimage.generate_binary_structure(3, 1)
    outside = ~brain
    for _ in range(max(round(_DURA_DEPTH / sizes.min()), 1)):
        outside |= dura & ndimage.binary_dilation(outside, cross)
    return ~outside


def brain_mask(
    data: ArrayLike, echo_times: ArrayLike, voxel_size: ArrayLike = (1.0, 1.0, 1.0)
) -> Array:
    """Find the brain with its CSF, and without scalp, eyes or neck.

    The brain is what is thick and bright at about 100 ms, when bone and muscle are
    dark. That suits a human head. Look at the result before you trust it on
    anything else.

    Parameters
    ----------
    data : array_like, shape (x, y, z, n_echoes)
    echo_times : array_like, shape (n_echoes,)
        In ms.
    voxel_size : array_like, shape (3,)
        In mm.

    Returns
    -------
    ndarray of bool, shape (x, y, z)
    """
    return find_brain(Survey(data, echo_times), voxel_size)


def find_brain(
    survey: Survey, voxel_size: ArrayLike, echoes: MeanEchoes | None = None
) -> Array:
    """Return `brain_mask` of a scan that was surveyed."""
    sizes = np.asarray(voxel_size, np.float64)
    if survey.data.ndim != 4 or sizes.shape != (3,) or not (sizes > 0).all():
        raise ValueError(
            "brain_mask needs data of shape (x, y, z, n_echoes) and three voxel sizes "
            f"above 0; got shape {survey.data.shape} and {sizes.tolist()}."
        )
    head = survey.foreground
    width = (np.ptp(np.nonzero(head), axis=1) * sizes).max()
    if width < _MIN_HEAD and sizes.min() < _MIN_VOXEL:
        raise ValueError(
            f"With a voxel size of {' x '.join(f'{x:.3g}' for x in sizes)} mm, the "
            f"head is {width:.3g} mm wide, and only a human brain can be found. Give a "
            "mask, or correct the voxel size."
        )
    early, late, _ = echoes = echoes or mean_echoes(survey)
    solid = head & (early > _GHOSTS * np.percentile(early[head], 90))
    deep = deep_voxels(solid, sizes) & (late > 0)
    if not deep.any():
        raise ValueError(NO_BRAIN)
    tissue = _brain_tissue(echoes, deep, sizes)
    if (gain := bias_field(early, tissue, sizes)) is not None:
        head = foreground(survey.data, survey.coils[0], _DIMMEST)
        echoes = echoes._replace(early=early / gain, late=late / gain)
    bright = head & _as_bright_as_brain(echoes, tissue, deep)
    return _without_dura(outline(bright, sizes, deep, _FOLDS), survey, sizes)


def brain_if_any(survey: Survey, voxel_size: Array) -> Array | None:
    """Return the brain of any scan, or None if it shows no brain, or nothing else."""
    echoes = mean_echoes(survey)
    try:
        brain = find_brain(survey, voxel_size, echoes) & survey.foreground
    except ValueError:
        return None
    if not _MIN_FOREGROUND < brain.sum() / survey.foreground.sum() < 1:
        return None
    with np.errstate(divide="ignore", invalid="ignore"):
        t2 = np.nan_to_num(_apparent_t2(echoes, brain))
    tissue = np.mean((t2 > _MUSCLE_T2) & (t2 < _FLUID_T2))
    csf = np.mean(t2 > _CSF_OVER_TISSUE * np.median(t2))
    return brain if tissue > 0.5 and csf > _MIN_CSF else None
