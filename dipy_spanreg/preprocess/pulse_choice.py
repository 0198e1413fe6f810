"""Which pulses a scan gives clear evidence for.

Pulses are searched on averaged decays, where noise no longer hides them. But averaging
also sharpens a real scan's small faults, and any further parameter takes a part of
those. So the evidence is weighed on single voxels, against their noise.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..relaxometry.pulses import Pulses
from .arrays import spread
from .pulse_search import Candidate, Faulty, PulseSearch, rough_controls, rough_profiles
from .sampling import SINGLE_DECAYS, ScanSample
from .subspace import Subspace, find_subspace

_MOST_ECHOES = 96  # Later echoes add time, and say little of pulses.
_MOST_MEANS = 480  # those of eight scans
# A simpler model is kept unless its misfit in single voxels is higher by the sum of
# three shares. They were chosen so that plain scans, real and simulated, stay plain.
_LEAST_GAIN = 0.05
_CHANCE = 0.5  # over the root of the number of voxels
_PER_UNEXPLAINED = 0.8  # times the share of the new misfit that is more than noise
# Noise can hide the gain in single voxels. So this gain in averaged decays counts too.
# The faults of real 3-D scans reach 1.2, and a real 2-D brain 84.
_AVERAGED_GAIN = 2.0
_SLIGHT_GAIN = 1.05  # enough where other evidence points the same way
_PROMISING_GAIN = 1.02  # of a rough trial, for a search to follow
# Degrees. The odd–even oscillation of real 3-D scans looks like a control angle of 175.
_HIGHEST_CONTROL_ANGLE = 170.0
# A missing first echo is named if it explains this share of what the best pulses do, in
# log misfit. It gives 0.97 on a real slice without one; true control angles give 0.55.
_LATE_SHARE = 0.8


class Unknowns(NamedTuple):
    """What is to be estimated."""

    base: Pulses  # what was given, and plain otherwise
    profile: bool
    control: bool
    is_2d: bool
    echo_spacing: float | None = None  # ms, where echoes are skipped

    def rough(self) -> list[Pulses]:
        """Return a few pulses of each kind that is open."""
        profiles = rough_profiles(self.base) if self.profile else []
        return [self.base, *profiles, *(rough_controls(self.base) * self.control)]


def _with_one_sigma(
    samples: Sequence[ScanSample],
) -> tuple[Subspace | None, Sequence[ScanSample]]:
    """Return the first scan's subspace, if any, and the scans scaled to its σ."""
    first = find_subspace(samples[0].decays[:, :_MOST_ECHOES])
    if first is None:
        return None, samples
    scaled = [samples[0]]
    for x in samples[1:]:
        gain = first.sigma / (find_subspace(x.decays[:, :_MOST_ECHOES]) or first).sigma
        scaled.append(
            dataclasses.replace(x, decays=gain * x.decays, means=gain * x.means)
        )
    return first, scaled


class Evidence:
    """Scores pulses on the averaged and on the single decays of some scans."""

    def __init__(
        self, samples: Sequence[ScanSample], unknowns: Unknowns, t1: float, coils: int
    ) -> None:
        times = samples[0].echo_times[:_MOST_ECHOES]
        subspace, samples = _with_one_sigma(samples)
        protocol = times, t1, coils, unknowns.echo_spacing, subspace
        decays = np.vstack([x.decays[:, :_MOST_ECHOES] for x in samples])
        decays = decays[spread(len(decays), SINGLE_DECAYS)]
        self.single = PulseSearch(decays, np.zeros(len(decays)), *protocol)
        self.averaged = self.single
        means = np.vstack([x.means[:, :_MOST_ECHOES] for x in samples])
        if len(means):
            kept = spread(len(means), _MOST_MEANS)
            sigma = np.concatenate([x.floor_sigma for x in samples])
            self.averaged = PulseSearch(means[kept], sigma[kept], *protocol)
        self.averaged.drop_odd_decays(unknowns.rough())

    def promising(self, rough: Sequence[Candidate], rival: Pulses) -> bool:
        """Say whether any of some rough trials fits better than the rival."""
        return any(self.averaged.gain(x, rival) > _PROMISING_GAIN for x in rough)

    def slightly_beats(self, pulses: Candidate, rival: Candidate) -> bool:
        """Say whether pulses fit better than the rival, if only by a little."""
        scores = self.averaged.score(rival), self.averaged.score(pulses)
        return scores[0] - scores[1] > math.log(_SLIGHT_GAIN)

    def clearly_beats(self, pulses: Candidate, rival: Candidate) -> bool:
        """Say whether pulses fit significantly better than the rival."""
        gain = self.single.gain(pulses, rival)
        margin = _LEAST_GAIN + _CHANCE / np.sqrt(self.single.size)
        margin += _PER_UNEXPLAINED * self.single.unexplained(pulses)
        if gain > 1 + margin:
            return True
        strong = self.averaged.gain(pulses, rival) > _AVERAGED_GAIN
        return strong and gain > 1 and self.averaged is not self.single


def _is_reduced(evidence: Evidence, pulses: Pulses, rival: Pulses) -> bool:
    """Say whether a control angle beats the rival, even with an oscillation."""
    return (
        pulses.control_angle <= _HIGHEST_CONTROL_ANGLE
        and evidence.clearly_beats(pulses, rival)
        and evidence.averaged.gain(pulses, Faulty(rival, "odd-even oscillation")) > 1
    )


def choose_pulses(evidence: Evidence, unknowns: Unknowns) -> Pulses:
    """Return the simplest pulses that no others beat clearly."""
    search, (base, profile, control, is_2d, _) = evidence.averaged, unknowns
    flat = sliced = base
    if control and evidence.promising(rough_controls(base), base):
        reduced = search.best_control(base)
        flat = reduced if _is_reduced(evidence, reduced, base) else base
    if profile and evidence.promising(rough_profiles(base), base):
        sliced = search.best_profile(base)
    # A scan that says that it is 2-D needs less evidence for a profile.
    is_sliced = evidence.slightly_beats if is_2d else evidence.clearly_beats
    if profile and control:
        hinted = sliced != base and search.hints_at_control(sliced)
        if hinted or (flat != base and evidence.promising(rough_profiles(flat), flat)):
            pair = search.best_pair(flat)
            if _is_reduced(evidence, pair, sliced) and is_sliced(pair, flat):
                return pair
    if is_2d:
        wins = not evidence.clearly_beats(flat, sliced)
    else:
        wins = evidence.slightly_beats(sliced, flat)
    return sliced if wins and is_sliced(sliced, base) else flat


def lacks_first_echo(evidence: Evidence, unknowns: Unknowns, best: Pulses) -> bool:
    """Say whether the decays fit well as if they began one echo later.

    The first volume then has a stimulated echo, which looks like a control angle.
    """
    search, base = evidence.averaged, unknowns.base
    rough = unknowns._replace(control=False).rough()
    late = min((Faulty(x, "first echo missing") for x in rough), key=search.score)
    return (
        search.gain(late, base) > search.gain(best, base) ** _LATE_SHARE
        and evidence.clearly_beats(late, base)
        and evidence.slightly_beats(late, Faulty(base, "odd-even oscillation"))
    )
