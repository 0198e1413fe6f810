"""The acquisition of one scan, or of a study, found from the decays."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._notices import Notice, code_of
from .._types import Array
from ..inverse.checks import one_of, whole_number
from ..relaxometry.noise import MAX_COILS
from ..relaxometry.pulses import Pulses, make_pulses
from ..relaxometry.timing import FEW_ECHOES, spacing_if_skipped, why_not_epg
from .acquisition import AUTO, Acquisition, is_auto
from .pulse_choice import (
    Evidence,
    Unknowns,
    choose_pulses,
    lacks_first_echo,
)
from .pulse_search import neighbours
from .sampling import MIN_VOXELS, ScanSample, sample_scan

_Profile = float | str | Sequence[float] | Sequence[Sequence[float]] | Array | None
_MIN_ECHOES = 8
_SAME_TIMES = 0.01  # the share by which echo times of one protocol may differ
_WARNING_SHIFT = 0.02  # of the mean MWF: a sixth of white matter's
_REDUCED = 0.75  # of the nominal angle. No head has a lower median B1.
_OTHER_COILS = 2.0  # times as many. The estimates of one coil differ by up to 15 %.


def _unknowns(
    slice_profile: _Profile,
    control_angle: float | str,
    acquisition_type: str | None,
    nominal_angle: float,
    flip_angles: ArrayLike | None,
    echo_spacing: float | None,
) -> Unknowns:
    one_of(acquisition_type, "acquisition_type", (None, "2D", "3D"))
    base = make_pulses(
        None if is_auto(slice_profile) else slice_profile,
        180.0 if is_auto(control_angle) else control_angle,
        nominal_angle,
        flip_angles,
    )
    profile = is_auto(slice_profile) and acquisition_type != "3D"
    control = is_auto(control_angle) and flip_angles is None
    return Unknowns(base, profile, control, echo_spacing)


def same_protocol_times(a: ArrayLike, b: ArrayLike) -> bool:
    """Say whether two scans' echo times are those of one protocol, but for rounding."""
    return np.shape(a) == np.shape(b) and np.allclose(a, b, _SAME_TIMES, atol=0)


def _check_protocol(samples: Sequence[ScanSample]) -> None:
    if not len(samples):
        raise ValueError("samples is empty. Give what sample_scan made of each scan.")
    first = samples[0].echo_times
    for number, times in enumerate((x.echo_times for x in samples), 1):
        if not same_protocol_times(times, first):
            raise ValueError(
                f"Sample {number} has other echo times than the first. Estimate the "
                "acquisition of each protocol on its own."
            )


def _coils(samples: Sequence[ScanSample]) -> tuple[int, list[str]]:
    """Return the median number of coils, or 1 and a note.

    The fit of tissue cannot judge it: with one coil, free water mimics a true floor.
    """
    counts = sorted(x.n_coils for x in samples if not x.coil_doubt)
    if not counts:
        return 1, [f"One coil is assumed, because {samples[0].coil_doubt}."]
    return counts[(len(counts) - 1) // 2], []


def _why_no_search(samples: Sequence[ScanSample], spacing: float | None) -> str | None:
    times, count = samples[0].echo_times, sum(len(x.decays) for x in samples)
    if count < MIN_VOXELS:
        return f"only {count} voxels can be used, and it takes {MIN_VOXELS}"
    if times.size < _MIN_ECHOES:
        return f"there are fewer than {_MIN_ECHOES} echoes"
    if spacing and times.size < FEW_ECHOES:
        return f"the scan skips echoes, and has fewer than {FEW_ECHOES}"
    return why_not_epg(times, spacing)


def _late_warning(times: Array, spacing: float | None) -> Notice:
    later = times[0] + spacing if spacing else times[1]
    remedy = "the true echo times"
    if not spacing:
        remedy = f"--first_echo {later:g}, or {remedy}"
    return Notice(
        "missing_first_echo",
        "The first echo seems to be missing: the decays fit better if the first "
        f"volume is the echo at {later:g} ms, and not at {times[0]:g} ms. If so, "
        f"the MWF is wrong: give {remedy}. "
        "If not, give your own value to --control_angle.",
    )


def _uncertainty_warning(low: float, high: float) -> str:
    return Notice(
        "uncertain_pulses",
        "The pulses are uncertain: others that fit about as well move the mean MWF by "
        f"{low:+.2f} to {high:+.2f}. Compare these maps only with others that were "
        "fitted with the same pulses. If you know yours, give their values in place "
        "of the estimate.",
    )


def _not_adopted(pulses: Pulses, shift: float) -> str:
    found = f"A control angle of {pulses.control_angle:g} degrees"
    if pulses.slice_profile is not None:
        found = "A slice profile"
    return (
        f"{found} fits a little better, and would move the mean MWF by {shift:+.2f}. "
        "The evidence is too slight to adopt it. If you know your pulses, give them."
    )


def _reduced_warning(angle: float) -> str:
    return Notice(
        "reduced_angles",
        f"The refocusing flip angles are reduced, to about {angle:.0f}°. Such trains "
        "often start with a few larger ones, which cannot be estimated and can bias "
        "the MWF by 0.03. Give the protocol's angles to --flip_angles.",
    )


def study_acquisition(
    samples: Sequence[ScanSample],
    *,
    slice_profile: _Profile = AUTO,
    control_angle: float | str = AUTO,
    n_coils: int | str = AUTO,
    acquisition_type: str | None = None,
    nominal_angle: float = 180.0,
    t1: float = 1000.0,
    flip_angles: ArrayLike | None = None,
    echo_spacing: float | None = None,
) -> Acquisition:
    """Find one acquisition from several scans of one protocol.

    Each scan's own estimate has an error, which would add to the spread between
    people. Nothing is random: the same samples in the same order give the same result.

    Parameters
    ----------
    samples : sequence of ScanSample
        From `sample_scan`, with the same echo times. Eight are plenty.
    slice_profile, control_angle, n_coils, acquisition_type, nominal_angle, t1
        As for `estimate_acquisition`.
    flip_angles, echo_spacing : optional
        Likewise.

    Returns
    -------
    Acquisition
    """
    _check_protocol(samples)
    spacing = spacing_if_skipped(samples[0].echo_times, echo_spacing)
    unknowns = _unknowns(
        slice_profile,
        control_angle,
        acquisition_type,
        nominal_angle,
        flip_angles,
        spacing,
    )
    base, profile, control, *_ = unknowns
    if is_auto(n_coils):
        coils, notes = _coils(samples)
    else:
        coils, notes = whole_number(n_coils, "n_coils", 1, MAX_COILS), []
    reason = _why_no_search(samples, spacing)
    if reason and (profile or control):
        notes.append(f"The pulses were not estimated, because {reason}.")
    given = Acquisition(
        base.slice_profile,
        base.control_angle,
        coils,
        notes=tuple(notes),
        flip_angles=base.flip_angles,
    )
    if reason or not (profile or control):
        return given

    evidence = Evidence(samples, unknowns, t1, coils)
    best, closest = choose_pulses(evidence, unknowns)
    if lacks_first_echo(evidence, unknowns, closest):
        return dataclasses.replace(
            given, warnings=(_late_warning(samples[0].echo_times, spacing),)
        )
    low, high = 0.0, 0.0
    if best != base:
        low, high = evidence.averaged.mwf_shifts(best, profile, control)
    elif closest != base and evidence.beats_oscillation(closest, base):
        notes.append(_not_adopted(closest, evidence.averaged.mwf_shift(closest, base)))
    warnings = []
    if max(-low, high) > _WARNING_SHIFT:
        warnings.append(_uncertainty_warning(low, high))
    angle = evidence.averaged.median_angle(best)
    if best != base and control and angle < _REDUCED * base.nominal_angle:
        warnings.append(_reduced_warning(angle))
    plain = dataclasses.replace(base, slice_profile=None, control_angle=180.0)
    return dataclasses.replace(
        given,
        slice_profile=best.slice_profile,
        control_angle=best.control_angle,
        misfit_ratio=evidence.single.gain(best, plain),
        mwf_shift=(low, high),
        n_voxels=evidence.single.size,
        notes=tuple(notes),
        warnings=tuple(warnings),
    )


def estimate_acquisition(
    data: ArrayLike,
    echo_times: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    slice_profile: _Profile = AUTO,
    control_angle: float | str = AUTO,
    n_coils: int | str = AUTO,
    acquisition_type: str | None = None,
    nominal_angle: float = 180.0,
    t1: float = 1000.0,
    flip_angles: ArrayLike | None = None,
    echo_spacing: float | None = None,
) -> Acquisition:
    """Find a scan's slice profile, control angle and number of coils.

    The pulses are those whose kernels fit averaged decays of brain tissue best, and the
    coils come from the noise of the background. The plain model is kept unless another
    fits clearly better, in each half of the scan. For several scans, use
    `study_acquisition`.

    Parameters
    ----------
    data : array_like, shape (..., n_echoes)
        Before any denoising, and with its background. An image gives a better estimate
        than a list of its voxels.
    echo_times : array_like, shape (n_echoes,)
        In ms.
    mask : array_like, shape (...), optional
        Non-zero in the tissue. By default, all that stands out from the background.
    slice_profile, control_angle, n_coils : "auto" or a value
        A value, as for `SpanRegT2Model`, is kept while the others are estimated.
    acquisition_type : {"2D", "3D"}, optional
        If it is known. A 3-D scan has no slice profile.
    nominal_angle, t1 : float
        As for `SpanRegT2Model`, in degrees and ms.
    flip_angles : array_like, optional
        As for `SpanRegT2Model`. No control angle is then estimated.
    echo_spacing : float, optional
        As for `SpanRegT2Model`, in ms, for a scan that skips echoes.

    Returns
    -------
    Acquisition
        Read its `warnings`.

    Examples
    --------
    >>> from dipy_spanreg import SpanRegT2Model, sims
    >>> scan = sims.brain_phantom((24, 28, 1), scanner=sims.Scanner(control_angle=150))
    >>> found = estimate_acquisition(scan.data, scan.echo_times, scan.mask)
    >>> round(found.control_angle, -1)
    150.0
    >>> model = SpanRegT2Model(scan.echo_times, **found.keywords())
    """
    return study_acquisition(
        [sample_scan(data, echo_times, mask)],
        slice_profile=slice_profile,
        control_angle=control_angle,
        n_coils=n_coils,
        acquisition_type=acquisition_type,
        nominal_angle=nominal_angle,
        t1=t1,
        flip_angles=flip_angles,
        echo_spacing=echo_spacing,
    )


def acquisition_warnings(
    sample: ScanSample,
    study: Acquisition,
    *,
    slice_profile: _Profile = AUTO,
    control_angle: float | str = AUTO,
    n_coils: int | str = AUTO,
    acquisition_type: str | None = None,
    nominal_angle: float = 180.0,
    t1: float = 1000.0,
    flip_angles: ArrayLike | None = None,
    echo_spacing: float | None = None,
) -> tuple[str, ...]:
    """Say where one scan clearly disagrees with the acquisition of its study.

    Parameters
    ----------
    sample : ScanSample
    study : Acquisition
    slice_profile, control_angle, n_coils, acquisition_type, nominal_angle, t1
        As they were given to `study_acquisition`. Only what was estimated is checked.
    flip_angles, echo_spacing : optional
        Likewise.

    Returns
    -------
    tuple of str
        Empty for a scan that agrees.
    """
    spacing = spacing_if_skipped(sample.echo_times, echo_spacing)
    unknowns = _unknowns(
        slice_profile,
        control_angle,
        acquisition_type,
        nominal_angle,
        flip_angles,
        spacing,
    )
    found, coils = [], study.n_coils
    if is_auto(n_coils) and not sample.coil_doubt:
        coils = sample.n_coils
    if not 1 / _OTHER_COILS < coils / study.n_coils < _OTHER_COILS:
        found.append(
            Notice(
                "other_coils",
                f"This scan's noise floor is that of {coils} coil{'s' * (coils > 1)}, "
                f"but its study was modelled with {study.n_coils}. Check that it had "
                "the same coil and reconstruction.",
            )
        )
    if _why_no_search([sample], spacing) or not (unknowns.profile or unknowns.control):
        return tuple(found)
    used = dataclasses.replace(
        unknowns.base,
        slice_profile=study.slice_profile,
        control_angle=study.control_angle,
    )
    evidence = Evidence([sample], unknowns, t1, coils)
    rivals = unknowns.rough() + neighbours(used, unknowns.profile, unknowns.control)
    own = closest = used
    if evidence.promising(rivals, used):
        own, closest = choose_pulses(evidence, unknowns)
    shift = evidence.averaged.mwf_shift(used, own)
    if lacks_first_echo(evidence, unknowns, closest):
        late = _late_warning(sample.echo_times, spacing)
        if late.code not in map(code_of, study.warnings):
            found.append(late)
    elif abs(shift) > _WARNING_SHIFT / 2 and evidence.supports(own, used):
        found.append(
            Notice(
                "other_pulses",
                "This scan clearly fits other pulses better than those of its study, "
                f"which move its mean MWF by {shift:+.2f}. Check that it has the same "
                "protocol. If not, fit it on its own.",
            )
        )
    return tuple(found)
