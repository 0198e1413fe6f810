"""Warnings about a protocol that cannot measure myelin water well."""

from .._notices import Notice
from .._types import Array
from ..relaxometry.kernels import is_epg
from ..relaxometry.timing import (
    FEW_ECHOES,
    cpmg_timing,
    evenly_spaced_start,
    possible_spacing,
    why_not_epg,
)
from .settings import Settings


class ProtocolWarning(UserWarning):
    """The echo times or the settings limit what a fit can measure."""


def _epg_remedies(times: Array, dropped: int = 0) -> str:
    """Return the advice for uneven times. They do not show when the pulses came."""
    advice = ""
    if count := evenly_spaced_start(times):
        advice += (
            f" To fit the first {count} echoes with EPG, which is right for any "
            f"sequence, add --drop_late_echoes {dropped + times.size - count}."
        )
    if cpmg_timing(times) is None and (spacing := possible_spacing(times)):
        advice += (
            f" If a refocusing pulse came every {spacing:g} ms, and only these echoes "
            f"were stored, give --echo_spacing {spacing:g} beside --echo_times."
        )
    return advice


def check_one_spacing(times: Array, settings: Settings, dropped: int) -> None:
    """Refuse a train that changes its spacing, unless exponentials were asked for.

    `dropped` late echoes have been left out of `times` already.
    """
    uneven = is_epg(settings.kernel) and why_not_epg(times, settings.echo_spacing)
    if uneven and (count := evenly_spaced_start(times)):
        raise ValueError(
            f"The echo spacing changes after echo {count}, at {times[count - 1]:g} ms, "
            "and the stimulated echoes from there on depend on the "
            f"sequence.{_epg_remedies(times, dropped)} --kernel exponential fits all "
            "echoes without stimulated echoes, which biases the MWF."
        )


def protocol_warnings(times: Array, settings: Settings) -> list[Notice]:
    """Return a warning for each problem of these echo times (ms) and settings."""
    found = []
    top, shortest = settings.myelin_window[1], settings.t2_range[0]
    reason = why_not_epg(times, settings.echo_spacing)
    if is_epg(settings.kernel) and reason:
        found.append(
            Notice(
                "no_epg",
                f"Using plain exponentials, because EPG does not hold: {reason}. "
                "Stimulated echoes are not corrected, which can bias MWF."
                f"{_epg_remedies(times)}",
            )
        )
    if times.size < FEW_ECHOES:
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
