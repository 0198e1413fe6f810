"""Warnings about a protocol that cannot measure myelin water well."""

from .._notices import Notice
from .._types import Array
from ..relaxometry.timing import why_not_epg
from .settings import Settings

_FEW_ECHOES = 16  # half of the 32 that myelin water protocols usually have


class ProtocolWarning(UserWarning):
    """The echo times or the settings limit what a fit can measure."""


def protocol_warnings(times: Array, settings: Settings) -> list[Notice]:
    """Return a sentence for each doubt about these echo times (ms) and settings."""
    found = []
    top, shortest = settings.myelin_window[1], settings.t2_range[0]
    if settings.kernel == "epg" and (reason := why_not_epg(times)):
        found.append(
            Notice(
                "no_epg",
                f"Using plain exponentials, because EPG does not hold: {reason}. "
                "Stimulated echoes are not corrected, which can bias MWF.",
            )
        )
    if times.size < _FEW_ECHOES:
        found.append(
            Notice(
                "few_echoes",
                f"Only {times.size} echoes: too few to separate myelin water reliably. "
                "32 or more are usual. Look at the fitted curves before you use the "
                "MWF.",
            )
        )
    if times[0] > top / 2:
        found.append(
            Notice(
                "late_first_echo",
                f"The first echo is late ({times[0]:g} ms): most myelin water (T2 up "
                f"to {top:g} ms) has decayed by then, so MWF is unreliable.",
            )
        )
    if times[-1] < 2.5 * top:
        found.append(
            Notice(
                "short_train",
                f"The echo train ends at {times[-1]:g} ms, too early to tell myelin "
                f"water (T2 up to {top:g} ms) from the rest, so MWF is unreliable.",
            )
        )
    if top < 2 * shortest:
        found.append(
            Notice(
                "short_grid",
                f"The T2 grid starts at {shortest:g} ms, close to the top of the "
                f"myelin window ({top:g} ms). If the tissue has shorter T2 values, "
                "lower t2_range.",
            )
        )
    if settings.lambdas and settings.method == "spanreg" and max(settings.lambdas) > 1:
        found.append(
            Notice(
                "large_lambda",
                f"The λ set reaches {max(settings.lambdas):g}. On brain data such "
                "large values oversmooth and can double the MWF. Check the misfit.",
            )
        )
    return found
