"""How much a scan's MWF depends on the top of the myelin window, and a better one."""

import math
from collections.abc import Iterator

import numpy as np

from .._notices import Notice
from .._types import Array
from .settings import Settings

_NEAR = 1.1  # the factor in T2, to each side of a cut-off
# Of the tissue's water. Living brains at 3 T, real or simulated, have up to 0.04 near
# 40 ms. A main peak at 55 ms has up to 0.1, and one at 45 ms 0.2 or more.
_MUCH = 0.07
# A smaller peak is cut if it has this share of the top, and twice the valley after it.
_ABOVE_VALLEY = 0.02
_HIGHEST = 1.5  # times the given cut-off: a valley beyond is not that of myelin water
_CLEAR = 1.5  # the main T2 over the cut-off, which leaves room for people to differ
_LITTLE = 0.03  # of the tissue's water: a cut-off suits as well as 40 ms does an adult


def share_near(settings: Settings, spectrum: Array, cut_off: Array | float) -> Array:
    """Return the share of the tissue's water within 10 % of each cut-off (ms)."""
    t2 = settings.t2_grid()
    tissue = np.where(t2 <= settings.free_water_t2, spectrum, 0.0)
    edges = np.r_[t2[0], (t2[1:] + t2[:-1]) / 2, t2[-1]]
    below = np.r_[0.0, np.cumsum(tissue)] / max(tissue.sum(), 1e-30)
    low, high = (np.interp(cut_off * x, edges, below) for x in (1 / _NEAR, _NEAR))
    return high - low


def _main_t2(settings: Settings, spectrum: Array) -> float:
    return float(settings.t2_grid()[np.argmax(spectrum[:-1])])


def _cuts_small_peak(settings: Settings, spectrum: Array) -> bool:
    t2, cut_off = settings.t2_grid(), settings.myelin_window[1]
    height = np.interp(np.log(cut_off), np.log(t2), spectrum, left=0, right=0)
    between = (t2 >= cut_off) & (t2 <= _main_t2(settings, spectrum))
    valley = spectrum[between].min(initial=height)
    return bool(height > max(2 * valley, _ABOVE_VALLEY * spectrum[:-1].max()))


def valley_below_peak(settings: Settings, spectrum: Array) -> int | None:
    """Return the highest cut-off (ms) that is well clear of the main peak, if any.

    Regularisation spreads myelin water upwards, so a lower one loses some of it.
    """
    lowest = 2 * max(settings.t2_range[0], settings.myelin_window[0])
    highest = min(_main_t2(settings, spectrum) / _CLEAR, settings.free_water_t2)
    highest = min(highest, _HIGHEST * settings.myelin_window[1])
    tops = np.arange(math.ceil(lowest), highest)
    shares = share_near(settings, spectrum, tops)
    if not tops.size or shares.min() > _MUCH:
        return None
    return int(tops[shares <= max(shares.min(), _LITTLE)][-1])


def cut_off_warnings(settings: Settings, spectrum: Array) -> Iterator[Notice]:
    """Warn of a cut-off on a peak of the mean `spectrum`, and name a better one."""
    low, top = settings.myelin_window
    share = float(share_near(settings, spectrum, top))
    if share <= _MUCH and not _cuts_small_peak(settings, spectrum):
        return
    remedy = (
        "The spectrum has no valley below its main peak. Lower --t2_range, and then "
        "put the top of --myelin_window into a valley, if one shows."
    )
    if (valley := valley_below_peak(settings, spectrum)) and valley != top:
        remedy = (
            f"--myelin_window {low:g} {valley} suits this scan. Use one window for "
            "all scans of a study."
        )
    yield Notice(
        "cut_off",
        f"The myelin cut-off at {top:g} ms runs through a peak of the mean spectrum: "
        f"from {top / _NEAR:.0f} to {top * _NEAR:.0f} ms, the tissue's MWF changes by "
        f"{share:.2f}. {remedy}",
    )
