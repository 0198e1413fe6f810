"""Outlier volumes, and axes that hold more than one train.

An echo resembles its neighbours in two ways. Its mean continues their trend, and its
image is a weighted sum of theirs. The tests start from the run of volumes
that is most like a decay, and go outwards, so any number of outliers may lie anywhere.
"""

import numpy as np
import scipy  # It loads its subpackages when they are first used.

from ..._types import Array
from ...relaxometry.kernels import epg_kernel
from ...relaxometry.timing import MIN_ECHOES

MAX_SEARCHED = 512  # volumes. Longer trains are from bench-top NMR, without maps.
# These thresholds were set so that no check fires on the real slice, the real phantoms
# and simulated scans down to an SNR of 25 and a flip angle of 60°, with a margin.
_NEAR = 4  # echoes that predict the next: two peaks, and the oscillation of each
_MIN_VOXELS = 50  # With fewer voxels noise hides outliers, so none are looked for.
_HARMLESS = 0.004  # A deviation below this fraction of the first echo is ignored.
# An image is foreign if its neighbours leave this fraction of it unexplained, and if
# that is this many times more than for the echo before it.
_FOREIGN_SHARE, _FOREIGN_JUMP = 0.12, 3.0
# The factor by which a mean may miss the trend of the echoes on one side, and on both.
_LEVEL_FACTOR, _BETWEEN_FACTOR = 1.25, 1.08
# At low flip angles, this many early echoes oscillate, and may miss it by this factor.
_EARLY, _EARLY_FACTOR = 3, 2.5
# A short T2 and a low flip angle bend a train and make it oscillate. A mean that these
# trains explain to this share, with its neighbours, is an echo.
_TRAIN_T2 = np.geomspace(6.0, 2000.0, 24)  # ms, at an echo spacing of 10 ms
_TRAIN_ANGLES = range(70, 181, 10)  # degrees
_TRAIN_MISFIT = 0.02
_TRAIN_ECHOES = 32  # Later, no train is steep.
_UNEVEN = 1.8  # the longest of four steps over the shortest, where an echo is skipped
_OTHER_SLICE = 2.0  # times as unlike an image as its own next echo is
_SAME_ECHO = 0.05  # the step in the mean between repeats, over that between echoes
_SAME_CONTRAST = 0.2  # the same for the step in the pattern
# The maxima of echoes that were each rescaled agree to this share.
_SAME_MAXIMUM = 0.002
_NO_DECAY = 0.95  # Even CSF falls further than this over a train.


def _unexplained(rows: Array, volume: int, others: list[int]) -> float:
    """Return the mean absolute residual of one volume, as a sum of others."""
    weights = np.linalg.lstsq(rows[:, others], rows[:, volume], rcond=None)[0]
    return float(np.abs(rows[:, volume] - rows[:, others] @ weights).mean())


def _most_regular_run(rows: Array, levels: Array) -> list[int] | None:
    """Return the run of falling volumes whose last is best predicted by the rest."""
    scores = {}
    for start in range(levels.size - _NEAR):
        run = levels[start : start + _NEAR + 1]
        if run.min() > 0 and (run[2:] < run[:-2]).all():
            bend = np.abs(np.diff(np.log(run), 2)).max()
            others = list(range(start, start + _NEAR))
            scores[start] = bend + _unexplained(rows, start + _NEAR, others) / run[-1]
    if not scores:
        return None
    start = min(scores, key=scores.__getitem__)
    return list(range(start, start + _NEAR + 1))


def _misses_trend(
    levels: Array, volume: int, near: list[int], steps: float, factor: float
) -> bool:
    """Say whether a mean misses the trend of the `near` volumes, the nearest last.

    The volume lies `steps` of their spacing beyond them.
    """
    last, before, earlier = np.maximum(levels[near[:-4:-1]], 1e-30)
    ratio = np.clip(np.sqrt(last / earlier), 0.2, 5.0)
    # Between these lies a decay that goes on, flattens or oscillates.
    expected = last, last * ratio**steps, before * ratio ** (steps + 1)
    slack = _HARMLESS * levels[near].max(initial=np.median(levels))
    low, high = min(expected) / factor - slack, max(expected) * factor + slack
    return not low <= levels[volume] <= high


def _is_foreign(rows: Array, volume: int, near: list[int], top: float) -> bool:
    """Say whether a volume's image is not a weighted sum of its neighbours'."""
    residual = _unexplained(rows, volume, near[-_NEAR:])
    known = near[-_NEAR - 1 :]
    usual = max(_unexplained(rows, k, [x for x in known if x != k]) for k in near[-2:])
    size = np.abs(rows[:, volume]).mean()
    return residual > max(_FOREIGN_SHARE * size, _FOREIGN_JUMP * usual, _HARMLESS * top)


def _lone_outliers(levels: Array, times: Array, noise: float) -> list[int]:
    """Return the volumes whose mean misses the decay through their neighbours.

    An odd-even oscillation agrees with the second neighbours, and a bend of the decay
    moves the first neighbours the same way. An outlier does neither.
    """
    logs = np.log(np.maximum(levels, 1e-3 * np.abs(levels).max()))

    def off(k: int, reach: int) -> float:
        ends = [k - reach, k + reach]
        return logs[k] - np.interp(times[k], times[ends], logs[ends])

    found = {}
    for k in range(2, levels.size - 2):
        steps = np.diff(times[k - 2 : k + 3])
        if steps.max() > _UNEVEN * steps.min():
            continue  # Its second neighbours need not share its oscillation.
        sign = np.sign(off(k, 1))
        size = min(sign * off(k, 1), sign * off(k, 2))
        alone = max(sign * off(k - 1, 1), sign * off(k + 1, 1)) < 0
        threshold = max(noise, _HARMLESS * levels.max())
        clear = np.exp(logs[k]) * abs(np.expm1(-sign * size)) > threshold
        rising = sign > 0 and k <= _EARLY  # as stimulated echoes build up
        if size > np.log(_BETWEEN_FACTOR) and alone and clear and not rising:
            found[k] = size
    return [
        k
        for k, size in found.items()
        if all(found.get(k + i, 0) <= size for i in (-1, 1))
    ]


def _fits_epg_decay(levels: Array, volume: int) -> bool:
    """Say whether evenly spaced spin echoes explain the means around a volume."""
    levels = levels[:_TRAIN_ECHOES]
    if not 0 < volume < levels.size or not (levels > 0).all():
        return False
    times = 10.0 * np.arange(1, levels.size + 1)
    kernel = np.hstack([epg_kernel(times, _TRAIN_T2, x) for x in _TRAIN_ANGLES])
    relative = kernel / (levels / levels.max())[:, None]
    fit = scipy.optimize.lsq_linear(relative, np.ones(levels.size), (0, np.inf), "bvls")
    return bool(np.abs(fit.fun[max(volume - 2, 0) : volume + 3]).max() < _TRAIN_MISFIT)


def is_not_echo(rows: Array, volume: int, echoes: list[int]) -> bool:
    """Say whether a volume after the `echoes` is blank, or of another contrast.

    An echo that is merely too dim or too bright is still a copy of those before it.
    """

    def unlike(k: int, others: list[int]) -> float:
        return _unexplained(rows, k, others) / np.abs(rows[:, k]).mean()

    if np.ptp(rows[:, volume]) == 0:
        return True
    usual = unlike(echoes[-1], echoes[-3:-1])
    rise = rows[:, volume].mean() / rows[:, echoes[-1]].mean()
    return rise > _EARLY_FACTOR or unlike(volume, echoes[-2:]) > max(
        _FOREIGN_SHARE / 2, 2 * usual
    )


def outlier_volumes(rows: Array, times: Array | None) -> list[int]:
    """Return the volumes that miss the decay, from bright voxels of shape (V, n).

    `times`, if they are known for each volume, allow for uneven steps. The outlier that
    is most certain comes first.
    """
    if (
        len(rows) < _MIN_VOXELS
        or (core := _most_regular_run(rows, rows.mean(axis=0))) is None
    ):
        return []
    levels, outliers = rows.mean(axis=0), []
    noise = _unexplained(rows, core[-1], core[:-1])
    axis = np.arange(levels.size) if times is None else times
    lone = [
        x for x in _lone_outliers(levels, axis, noise) if not _fits_epg_decay(levels, x)
    ]
    later, earlier = range(core[-1] + 1, levels.size), range(core[0] - 1, -1, -1)
    for near, volumes in ((core.copy(), later), (core[::-1], earlier)):
        for volume in volumes:
            spacing = (axis[near[-1]] - axis[near[-3]]) / 2
            steps = (
                1.0
                if times is None
                else max((axis[volume] - axis[near[-1]]) / spacing, 1.0)
            )
            factor = _EARLY_FACTOR if volume < _EARLY else _LEVEL_FACTOR
            clear = abs(levels[volume] - levels[near[-1]]) > noise
            off = clear and _misses_trend(levels, volume, near, steps, factor)
            off = off and not _fits_epg_decay(levels, volume)
            if (
                volume in lone
                or off
                or _is_foreign(rows, volume, near, levels[core].max())
            ):
                outliers.append(volume)
            else:
                near.append(volume)
    return list(dict.fromkeys([*lone, *outliers]))


def _is_another_train(rows: Array, outliers: list[int]) -> bool:
    """Say whether outliers that follow one another are a decay of their own."""
    runs = np.split(sorted(outliers), np.flatnonzero(np.diff(sorted(outliers)) > 1) + 1)
    for run in (run[: 2 * _NEAR] for run in runs if len(run) > _NEAR):
        part = rows[:, run]
        if _most_regular_run(part, part.mean(axis=0)) and not outlier_volumes(
            part, None
        ):
            return True
    return False


def _interleaved(rows: Array, copies: int) -> bool:
    """Say whether each echo is there this many times in a row: repeats, or slices."""
    n = rows.shape[1]
    means = rows.mean(axis=0).reshape(-1, copies)
    within, between = np.ptp(means, axis=1), np.abs(np.diff(means.mean(axis=1)))
    chance = 5 * _unexplained(rows, n - 1, [n - 2]) / np.sqrt(len(rows))
    # Low angles also make pairs of equal echoes, but that fades along the train.
    early = between.size // 2 + 1
    steps = between[:early].mean() > 10 * chance
    if steps and (within[:early] < _SAME_ECHO * between[:early] + chance).all():
        return True
    # Whatever their gains, repeats share a contrast, which changes from echo to echo.
    starts = range(copies, 4 * copies, copies)
    noise = min(_unexplained(rows, k, [k - 1]) for k in range(n - copies, n))
    repeat, step = (
        np.mean([_unexplained(rows, k + lag, [k + lag - 1]) ** 2 for k in starts])
        for lag in (1, 0)
    )
    changes = step > (3 * noise) ** 2 + (_HARMLESS * means.max()) ** 2
    if changes and repeat - noise**2 < _SAME_CONTRAST**2 * step:
        return True
    # Another slice has another pattern, and the same slice's next echo does not.
    volumes = range(2 * copies, 4 * copies)
    next_volume, next_echo = (
        sum(_unexplained(rows, k, [k - lag]) for k in volumes) for lag in (1, copies)
    )
    size = np.abs(rows[:, volumes]).mean(axis=0).sum()
    return next_volume > max(_FOREIGN_SHARE / 2 * size, _OTHER_SLICE * next_echo)


def has_several_trains(rows: Array) -> bool:
    """Say whether slices or repeats are folded into the axis of the echoes."""
    n = rows.shape[1]
    if len(rows) < _MIN_VOXELS:
        return False
    counts = (copies for copies in range(2, n // MIN_ECHOES + 1) if n % copies == 0)
    if any(_interleaved(rows, copies) for copies in counts):
        return True
    return _is_another_train(rows, outlier_volumes(rows, None))


def is_rescaled(data: Array) -> bool:
    """Say whether each echo of (x, y, z, echo) was scaled to its own maximum."""
    n, volumes = data.shape[-1], np.moveaxis(data, -1, 0)
    picked = [volumes[i] for i in (0, n // 3, 2 * n // 3, n - 1)]
    maxima = np.array([np.fmax.reduce(volume, axis=None) for volume in picked])
    if picked[0].size < _MIN_VOXELS or not np.isfinite(maxima).all():
        return False
    if not np.ptp(maxima) < _SAME_MAXIMUM * maxima.max():
        return False
    if not np.all([x == top for x, top in zip(picked, maxima, strict=True)], 0).any():
        return True
    # One voxel has the maximum in every echo. If it is just a hot voxel, the second
    # brightest one decays. If the scan is clipped, several voxels have the maximum.
    first, last = (
        np.nanmax(x[x < x.max()], initial=0) for x in (picked[0], picked[-1])
    )
    return bool((picked[0] == maxima[0]).sum() == 1 and last > _NO_DECAY * first)


def text_order(rows: Array) -> Array | None:
    """Return the order that undoes a sort as 1, 10, 11, …, if the volumes show one."""
    n = rows.shape[1]
    if n < 10 or not len(rows):
        return None
    levels = rows.mean(axis=0)
    order = np.argsort(np.argsort(np.arange(1, n + 1).astype(str)))
    return order if roughness(levels[order]) < 0.6 * roughness(levels) else None


def roughness(levels: Array) -> float:
    """Return the total variation of the mean signal along the volumes."""
    return float(np.abs(np.diff(levels)).sum())
