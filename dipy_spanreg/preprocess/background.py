"""The air around the head: where it is, and how many coils its noise shows."""

import numpy as np
from scipy import ndimage

from .._types import Array
from ..relaxometry.noise import MAX_COILS
from .arrays import sample_decays
from .subspace import find_subspace

# The foreground exceeds each of these. They keep all of the real slice's head.
_BRIGHT_SHARE = 0.05  # of the brightest voxels; ghosts are fainter
_NOISE_MULTIPLE = 5.0  # σ
_FLOOR_MULTIPLE = 1.5  # times the noise floor of several coils
_DIM_OBJECT = 20.0  # σ: an object apart from the rest counts from here, however dim
_SAMPLE = 30_000  # voxels
_DARK = 0.3  # of the bright voxels: the highest that a floor can be
_FLAT = 1.5  # the largest ratio of early to late echoes in air
_FLAT_WITH_GHOSTS = 10.0  # the same, for air that holds ghosts of tissue
# Early over late energy. Still heads give up to 1.16, and motion of 0.1 voxel 1.4.
_GHOSTLY = 1.25
# Motion of 0.2 voxel makes one coil read 5. More are believed, since a real scan's very
# darkest air can also lie under a filter.
_MAX_FALSE_COILS = 6.0
_MIN_AIR = 50  # voxels
# One coil with faint ghosts reads up to 2, and so small a floor moves no MWF.
_CLEARLY_SEVERAL = 2.5
_DARKEST_TAILS = 0.2  # of the tissue, whose tail bounds the noise floor
_TAIL_MARGIN = 2.0  # on that bound, since tissue can have more noise than air


def _air(data: Array, flat: float = _FLAT) -> Array:
    """Return the decays of a sample of voxels that are dark, and do not decay."""
    _, rows = sample_decays(data, _SAMPLE)
    if not rows.size:
        return rows
    half = rows.shape[1] // 2
    early, late = rows[:, :3].mean(axis=1), rows[:, half:].mean(axis=1)
    return rows[(early < _DARK * np.percentile(early, 99)) & (early < flat * late)]


def _gamma_shape(late: Array) -> float:
    """Return the number of coils N that pure noise shows.

    The squares x of m echoes follow a gamma distribution of shape N. Whatever the local
    σ, Σ x² / (Σ x)² then has the mean (N + 1) / (m N + 1).
    """
    squares = late[late.any(axis=1)] ** 2
    if not squares.size:
        return 0.0
    shares = (squares**2).sum(axis=1) / squares.sum(axis=1) ** 2
    groups = np.array_split(shares, max(len(shares) // _MIN_AIR, 1))
    share = np.median([group.mean() for group in groups])
    return float((1 - share) / max(late.shape[1] * share - 1, 1e-9))


def _coils_under_ghosts(data: Array) -> float:
    """Return the count in the very darkest air if even that has ghosts, or infinity.

    After motion, the air that does not decay is where the ghosts of CSF lie.
    """
    rows = _air(data, _FLAT_WITH_GHOSTS)
    rows = rows[rows.all(axis=1)]
    if rows.shape[1] < 8 or len(rows) < _MIN_AIR:
        return np.inf
    half = rows.shape[1] // 2
    order = np.argsort(rows[:, 3:half].mean(axis=1), kind="stable")
    rows = rows[order[: max(len(rows) // 20, _MIN_AIR)]]
    ghostly = np.mean(rows[:, :3] ** 2) > _GHOSTLY * np.mean(rows[:, half:] ** 2)
    return _gamma_shape(rows[:, half:]) if ghostly else np.inf


def _max_coils(data: Array) -> float:
    """Return the most coils whose noise floor the tissue's own tail leaves room for.

    With N coils, the mean of a magnitude is at least 2 √N times its SD.
    """
    _, rows = sample_decays(data, _SAMPLE)
    early = rows[:, :3].mean(axis=1)
    rows = rows[early > _DARK * np.percentile(early, 99)]
    tails = rows[:, min(3 * rows.shape[1] // 4, rows.shape[1] - 5) :]
    if len(rows) < _MIN_AIR or rows.shape[1] < 8:
        return np.inf
    # They are picked by earlier echoes, which leaves the tails unbiased.
    level = rows[:, rows.shape[1] // 2 - 1 : -tails.shape[1]].mean(axis=1)
    tails = tails[level <= np.quantile(level, _DARKEST_TAILS)]
    bends = tails[:, 4:] - 2 * tails[:, 2:-2] + tails[:, :-4]
    variance = np.mean(bends**2) / 6
    return tails.mean() ** 2 / (4 * variance) if variance else np.inf


def count_coils(data: Array) -> tuple[int, str | None]:
    """Return the number of coils that the air shows, or 1 and why it cannot tell."""
    rows = _air(data)
    if len(rows) < _MIN_AIR:
        return 1, "the scan has no background of pure noise"
    # Ghosts of the head look like further coils, so the darkest air is best. It is
    # picked by the early echoes, which leaves the late ones unbiased.
    half = rows.shape[1] // 2
    order = np.argsort(rows[:, :half].mean(axis=1), kind="stable")
    late = rows[np.sort(order[: max(len(rows) // 3, _MIN_AIR)]), half:]
    if (late < 0).any():
        return 1, None  # Signed data have no floor.
    distinct = 1 + np.count_nonzero(np.diff(np.sort(late), axis=1), axis=1)
    if np.mean(late == 0) > 0.1 or np.median(distinct) < min(4, late.shape[1]):
        return 1, "the background is zeroed or coarsely rounded"
    coils = _gamma_shape(late)
    if coils >= _CLEARLY_SEVERAL and find_subspace(data):
        # Noise that changes little from echo to echo would pass for many coils.
        return 1, "the echoes of a subspace reconstruction share their noise"
    if _CLEARLY_SEVERAL <= coils < _MAX_FALSE_COILS:
        coils = min(coils, _coils_under_ghosts(data))
    if coils > MAX_COILS:
        return 1, "the background is too smooth for noise, as after a filter"
    if min(coils, *map(_gamma_shape, np.array_split(late, 2))) < _CLEARLY_SEVERAL:
        return 1, None
    if coils > _TAIL_MARGIN * _max_coils(data):
        return 1, "the tissue's tail lies below the floor that the background suggests"
    return round(coils), None


def _noise_sd(data: Array, jitter: Array, peak: float) -> float:
    """Return a rough σ, from the differences between the last and third-last echo."""
    plain = np.median(jitter) / 0.954  # the median of |a − b| over their SD
    _, rows = sample_decays(data[..., -4:], _SAMPLE)
    if len(rows) < _MIN_AIR or _NOISE_MULTIPLE * plain < _DARK * peak:
        return plain
    # That would cut into the tissue. Between widely spaced echoes it is mostly decay,
    # which the other echoes predict.
    weights = np.linalg.lstsq(rows[:, :3], rows[:, 3], rcond=None)[0]
    unpredicted = np.median(np.abs(rows[:, 3] - rows[:, :3] @ weights)) / 0.675
    return unpredicted if unpredicted < plain / 3 else plain


def _dim_objects(early: Array, bright: Array, minimum: float) -> Array:
    """Return the solid objects above `minimum` that are dim throughout, like vials."""
    solid = np.squeeze(early > minimum)
    labels = ndimage.label(ndimage.binary_opening(solid))[0].reshape(early.shape)
    sizes, lit = (
        np.bincount(x, minlength=labels.max() + 1)
        for x in (labels.ravel(), labels[bright])
    )
    is_dim = (sizes >= _MIN_AIR) & (lit < 0.9 * sizes)
    for label, box in enumerate(ndimage.find_objects(labels), 1):
        if is_dim[label]:  # A head is not dim throughout, and a ghost has no plateau.
            values = early[box][labels[box] == label]
            is_dim[label] = values.max() < 2 * early[bright].min()
            is_dim[label] &= np.median(values) > 1.5 * minimum
    is_dim[0] = False
    grown = ndimage.binary_propagation(np.squeeze(is_dim[labels]), mask=solid)
    return grown.reshape(early.shape)


def foreground(
    data: Array, n_coils: int | None = None, bright_share: float = _BRIGHT_SHARE
) -> Array:
    """Return where the early echoes exceed the noise, its floor, and 5 % of the top.

    That includes the scalp. Voxels that are not finite stay in, to be flagged.
    """
    with np.errstate(invalid="ignore", over="ignore"):
        early = data[..., :3].mean(axis=-1)
        jitter = np.abs(data[..., -1] - data[..., -3])
    usable = np.isfinite(early) & np.isfinite(jitter) & (early > 0)
    if usable.any():
        peak = np.percentile(early[usable], 99)
        noise, floor = _noise_sd(data, jitter[usable], peak), 0.0
        if (n_coils or count_coils(data)[0]) > 1:
            floor = _FLOOR_MULTIPLE * np.median(_air(data))
        top = bright_share * peak
        bright = early > max(top, _NOISE_MULTIPLE * noise, floor)
        if (bright & usable).any():
            dim = max(_DIM_OBJECT * noise, floor, top / 10)
            if dim < top and np.squeeze(early).ndim > 1:
                bright |= _dim_objects(early, bright & usable, dim)
            return bright | ~np.isfinite(early)
    raise ValueError(
        "No voxel stands out from the background. Check the scan, or give a mask."
    )
