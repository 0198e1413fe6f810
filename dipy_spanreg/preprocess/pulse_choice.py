"""Which acquisition a scan gives clear evidence for.

Pulses are searched on averaged decays, where noise no longer hides them. But averaging
also sharpens a real scan's small faults, and any further parameter takes a part of
those. So `Evidence.supports` is the one rule by which an estimate is adopted.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._types import Array
from ..relaxometry.pulses import Pulses
from .arrays import subsample_indices
from .echo_noise import EchoNoise
from .pulse_search import Candidate, Faulty, PulseSearch, rough_controls, rough_profiles
from .sampling import SINGLE_DECAYS, ScanSample
from .subspace import Subspace, find_subspace

_MAX_ECHOES = 96  # Later echoes add time, and say little of pulses.
_TINY = 1e-300
_MAX_MEANS = 480  # those of eight scans
# The plain model's misfit over that of the pulses, in single voxels, from which they
# are adopted. The faults of real 3-D scans reach 1.17, and real 2-D scans start at 2.
_LARGE_GAIN = 1.35
# With less, they must remove this many times the misfit of averaged decays that they
# leave unexplained. Real 3-D scans reach 3.
_REMOVED_OVER_LEFT = 10.0
_AVERAGED_GAIN = 2.0  # They must also gain this much there, or it may be chance.
_SLIGHT_GAIN = 1.05  # enough where other evidence points the same way
_PROMISING_GAIN = 1.02  # of a rough trial, for a search to follow
# A missing first echo is named if it explains this share of what the best pulses do, in
# log misfit. It gives 0.97 on a real slice without one; true control angles give 0.55.
_LATE_SHARE = 0.8
# In single voxels it must also lower the misfit by the sum of three shares, unless it
# reaches `_AVERAGED_GAIN`. With these, no sound scan, real or simulated, is named.
_MIN_GAIN = 0.05
_CHANCE = 0.5  # over the root of the number of voxels
_PER_UNEXPLAINED = 0.8  # times the share of the new misfit that is more than noise


class Unknowns(NamedTuple):
    """What is to be estimated."""

    base: Pulses  # what was given, and plain otherwise
    profile: bool
    control: bool
    echo_spacing: float | None = None  # ms, where echoes are skipped

    def rough(self) -> list[Pulses]:
        """Return a few pulses of each kind that is open."""
        profiles = rough_profiles(self.base) if self.profile else []
        return [self.base, *profiles, *(rough_controls(self.base) * self.control)]


def _with_one_sigma(
    samples: Sequence[ScanSample],
) -> tuple[Subspace | None, Sequence[ScanSample]]:
    """Return the first scan's subspace, if any, and the scans scaled to its σ."""
    first = find_subspace(samples[0].decays[:, :_MAX_ECHOES])
    if first is None:
        return None, samples
    scaled = [samples[0]]
    for x in samples[1:]:
        gain = first.sigma / (find_subspace(x.decays[:, :_MAX_ECHOES]) or first).sigma
        scaled.append(
            dataclasses.replace(
                x,
                decays=gain * x.decays,
                means=gain * x.means,
                floor_sigma=gain * x.floor_sigma,
            )
        )
    return first, scaled


def _halves(values: Array) -> Array:
    """Return the median of the first half of some values, and that of the second."""
    return np.array([np.median(x) for x in np.array_split(values, 2)])


class Evidence:
    """Scores pulses on the averaged and on the single decays of some scans."""

    def __init__(
        self, samples: Sequence[ScanSample], unknowns: Unknowns, t1: float, coils: int
    ) -> None:
        times = samples[0].echo_times[:_MAX_ECHOES]
        subspace, samples = _with_one_sigma(samples)
        protocol = times, t1, coils, unknowns.echo_spacing, subspace

        def joined(name: str, maximum: int) -> Array:
            rows = np.concatenate([getattr(x, name) for x in samples])
            rows = rows[subsample_indices(len(rows), maximum)]
            return rows[:, :_MAX_ECHOES] if rows.ndim > 1 else rows

        decays, means = joined("decays", SINGLE_DECAYS), joined("means", _MAX_MEANS)
        self.single = PulseSearch(decays, np.zeros(len(decays)), *protocol)
        self.averaged = self.single
        sigma = joined("floor_sigma", _MAX_MEANS)
        if len(means):
            self.averaged = PulseSearch(means, sigma, *protocol)
        self.averaged.drop_outliers(unknowns.rough())
        self._mean_variance = sigma**2 / joined("mean_sizes", _MAX_MEANS)
        self._around = None
        if all(len(x.surroundings) for x in samples):
            self._around = joined("surroundings", SINGLE_DECAYS)
        excess = np.mean([x.noise.excess for x in samples], axis=0)
        noise = EchoNoise.white(times.size)
        noise = noise._replace(excess=excess[: times.size, : times.size])
        self._whitening = noise.whitening()

    def promising(self, rough: Sequence[Candidate], rival: Pulses) -> bool:
        """Say whether any of some rough trials fits better than the rival."""
        return any(self.averaged.gain(x, rival) > _PROMISING_GAIN for x in rough)

    def slightly_beats(self, pulses: Candidate, rival: Candidate) -> bool:
        """Say whether pulses fit better than the rival, if only by a little."""
        scores = self.averaged.score(rival), self.averaged.score(pulses)
        return scores[0] - scores[1] > math.log(_SLIGHT_GAIN)

    def _misfit(self, residuals: Array) -> Array:
        return ((residuals @ self._whitening) ** 2).sum(axis=1) + _TINY

    def _single_misfit(self, pulses: Pulses) -> Array:
        return self._misfit(self.single.residuals(pulses, self._around))

    def _averaged_misfit(self, pulses: Pulses) -> Array:
        """Return the squared misfit of each usual averaged decay, as it is fitted."""
        return self._misfit(self.averaged.residuals(pulses))

    def _explains_misfit(self, pulses: Pulses, rival: Pulses) -> Array:
        """Say for each half whether pulses leave little of the rival's misfit."""
        if self.averaged is self.single:
            return np.zeros(2, bool)
        ours, theirs = self._averaged_misfit(pulses), self._averaged_misfit(rival)
        noise = self.averaged.residual_dof * self._mean_variance[self.averaged.kept]
        gain, left = _halves(theirs / ours), _halves(1 - noise / ours)
        return (gain > _AVERAGED_GAIN) & (gain - 1 > _REMOVED_OVER_LEFT * left)

    def beats_oscillation(self, pulses: Pulses, rival: Pulses) -> bool:
        """Say whether pulses beat the rival in each half, even if that oscillates."""
        gains = self.averaged.log_gains(pulses, Faulty(rival, "odd-even oscillation"))
        return bool((_halves(gains) > 0).all())

    def supports(self, pulses: Pulses, rival: Pulses) -> bool:
        """Say whether pulses fit clearly better than the rival, in each half of a scan.

        Both are fitted as the scan will be, and judged against its own noise. The gain
        must be large, or else leave hardly any misfit. The rival may add an odd-even
        oscillation, which real scans have with any pulses.
        """
        if not self.beats_oscillation(pulses, rival):
            return False
        gain = _halves(self._single_misfit(rival) / self._single_misfit(pulses))
        is_complete = (gain > 1) & self._explains_misfit(pulses, rival)
        return bool(((gain > _LARGE_GAIN) | is_complete).all())


def choose_pulses(evidence: Evidence, unknowns: Unknowns) -> tuple[Pulses, Pulses]:
    """Return the pulses to adopt, and the best that were found, adopted or not."""
    search, (base, profile, control, _) = evidence.averaged, unknowns
    reduced = sliced = base
    if control and evidence.promising(rough_controls(base), base):
        reduced = search.best_control(base)
    if profile and evidence.promising(rough_profiles(base), base):
        sliced = search.best_profile(base)
    found = sorted((x for x in (reduced, sliced) if x != base), key=search.score)
    chosen = next((x for x in found if evidence.supports(x, base)), base)
    if profile and control:
        flat = reduced if chosen != base else base
        hinted = sliced != base and search.hints_at_control(sliced)
        if hinted or (flat != base and evidence.promising(rough_profiles(flat), flat)):
            pair = search.best_pair(flat)
            if all(evidence.supports(pair, x) for x in found or [base]):
                return pair, pair
    return chosen, min([base, *found], key=search.score)


def lacks_first_echo(evidence: Evidence, unknowns: Unknowns, best: Pulses) -> bool:
    """Say whether the decays fit well as if they began one echo later.

    The first volume then has a stimulated echo, which looks like a control angle.
    """
    search, base = evidence.averaged, unknowns.base
    rough = unknowns._replace(control=False).rough()
    late = min((Faulty(x, "first echo missing") for x in rough), key=search.score)
    single, averaged_gain = evidence.single, search.gain(late, base)
    margin = _MIN_GAIN + _CHANCE / np.sqrt(single.size)
    margin += _PER_UNEXPLAINED * single.unexplained(late)
    if search is not single and averaged_gain > _AVERAGED_GAIN:
        margin = 0.0
    return (
        averaged_gain > search.gain(best, base) ** _LATE_SHARE
        and single.gain(late, base) > 1 + margin
        and evidence.slightly_beats(late, Faulty(base, "odd-even oscillation"))
    )
