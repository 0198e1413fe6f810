"""Volumes that lie off the decay, and axes that hold more than one train.

An echo is much like those next to it in two ways. Its mean continues their trend, and
its pattern over the voxels is a sum of theirs. The tests start from the run of volumes
that is most like a decay, and go outwards, so any number of strays may lie anywhere.
"""

import numpy as np

from ..._types import Array
from ...relaxometry.timing import MIN_ECHOES

_NEAR = 4  # echoes that predict the next: two peaks, and the zigzag of each
_LEAST_VOXELS = 50
_HARMLESS = 0.004  # of the first echo: what may pass, whatever the noise
# A pattern is foreign if this share of it is unexplained, which is this many times more
# than of the echo before it.
_FOREIGN_SHARE, _FOREIGN_JUMP = 0.12, 3.0
_LEVEL_FACTOR = 1.25  # by which a mean may miss the trend
_EARLY, _EARLY_FACTOR = 3, 2.5  # Low angles give the first echoes a strong zigzag.
_OTHER_SLICE = 2.0  # times as unlike an image as its own next echo is
_SAME_ECHO = 0.05  # the step between repeats of an echo, over that between echoes


def _unexplained(rows: Array, volume: int, others: list[int]) -> float:
    """Return the mean absolute residual of one volume, as a sum of others."""
    weights = np.linalg.lstsq(rows[:, others], rows[:, volume], rcond=None)[0]
    return float(np.abs(rows[:, volume] - rows[:, others] @ weights).mean())


def _core(rows: Array, levels: Array) -> list[int] | None:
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
    # Between these lies a decay that goes on, flattens or keeps its zigzag.
    expected = last, last * ratio**steps, before * ratio ** (steps + 1)
    slack = _HARMLESS * levels[near].max(initial=np.median(levels))
    low, high = min(expected) / factor - slack, max(expected) * factor + slack
    return not low <= levels[volume] <= high


def _is_foreign(rows: Array, volume: int, near: list[int], top: float) -> bool:
    residual = _unexplained(rows, volume, near[-_NEAR:])
    known = near[-_NEAR - 1 :]
    usual = max(_unexplained(rows, k, [x for x in known if x != k]) for k in near[-2:])
    size = np.abs(rows[:, volume]).mean()
    return residual > max(_FOREIGN_SHARE * size, _FOREIGN_JUMP * usual, _HARMLESS * top)


def stray_volumes(rows: Array, times: Array | None) -> list[int]:
    """Return the volumes that are no echoes, among bright voxels of shape (V, n).

    `times`, if they are known for each volume, allow for uneven steps.
    """
    if len(rows) < _LEAST_VOXELS or (core := _core(rows, rows.mean(axis=0))) is None:
        return []
    levels, strays = rows.mean(axis=0), []
    noise = _unexplained(rows, core[-1], core[:-1])
    later, earlier = range(core[-1] + 1, levels.size), range(core[0] - 1, -1, -1)
    for near, volumes in ((core.copy(), later), (core[::-1], earlier)):
        for volume in volumes:
            steps = 1.0
            if times is not None:
                spacing = (times[near[-1]] - times[near[-3]]) / 2
                steps = max((times[volume] - times[near[-1]]) / spacing, 1.0)
            factor = _EARLY_FACTOR if volume < _EARLY else _LEVEL_FACTOR
            clear = abs(levels[volume] - levels[near[-1]]) > noise
            off = clear and _misses_trend(levels, volume, near, steps, factor)
            if off or _is_foreign(rows, volume, near, levels[core].max()):
                strays.append(volume)
            else:
                near.append(volume)
    return sorted(strays)


def _is_another_train(rows: Array, strays: list[int]) -> bool:
    """Say whether strays that follow one another are a decay of their own."""
    runs = np.split(strays, np.flatnonzero(np.diff(strays) > 1) + 1)
    for run in (run[: 2 * _NEAR] for run in runs if len(run) > _NEAR):
        part = rows[:, run]
        if _core(part, part.mean(axis=0)) and not stray_volumes(part, None):
            return True
    return False


def _interleaved(rows: Array, copies: int) -> bool:
    """Say whether each echo is there this many times in a row: repeats, or slices."""
    n = rows.shape[1]
    means = rows.mean(axis=0).reshape(-1, copies)
    within, between = np.ptp(means, axis=1), np.abs(np.diff(means.mean(axis=1)))
    chance = 5 * _unexplained(rows, n - 1, [n - 2]) / np.sqrt(len(rows))
    # Low angles also make pairs of equal echoes, but that zigzag fades along the train.
    early = between.size // 2 + 1
    steps = between[:early].mean() > 10 * chance
    if steps and (within[:early] < _SAME_ECHO * between[:early] + chance).all():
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
    if len(rows) < _LEAST_VOXELS:
        return False
    counts = (copies for copies in range(2, n // MIN_ECHOES + 1) if n % copies == 0)
    if any(_interleaved(rows, copies) for copies in counts):
        return True
    return _is_another_train(rows, stray_volumes(rows, None))


def text_order(rows: Array) -> Array | None:
    """Return the order that undoes a sort as 1, 10, 11, …, if the volumes show one."""
    n = rows.shape[1]
    if n < 10 or not len(rows):
        return None
    levels = rows.mean(axis=0)
    order = np.argsort(np.argsort(np.arange(1, n + 1).astype(str)))
    return order if roughness(levels[order]) < 0.6 * roughness(levels) else None


def roughness(levels: Array) -> float:
    """Return the length of the way up and down that the mean signal takes."""
    return float(np.abs(np.diff(levels)).sum())
