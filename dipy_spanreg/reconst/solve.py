"""One chunk of voxels, from decays to results. Each voxel is solved on its own."""

import numpy as np
from scipy.special import ndtri

from .._types import Array
from ..inverse.batch import Batch, solve_by_rule, solve_by_span
from ..inverse.rules import RULES
from ..relaxometry.bank import at_limit, nearest_kernel
from ..relaxometry.decays import match_amplitudes, predict_decays
from ..relaxometry.informed import apply_prior
from ..relaxometry.intervals import likelihood_intervals, posterior_intervals
from ..relaxometry.noise import noise_floor
from ..relaxometry.prepare import Decays, prepare
from .plan import Plan
from .voxels import Flag, Inputs, Results, new_results, take_inputs

_LARGEST = float(np.finfo(np.float32).max)
_SMALLEST = float(np.finfo(np.float32).tiny)
# A fit is poor if its RMS residual exceeds both this many σ and this share of the peak.
_POOR_SIGMAS, _POOR_SHARE = 3.0, 0.002
# The plain likelihood range admits any spiky distribution, and so covers 99 % of
# simulated voxels at level 0.9. This share of its z covers about 90 %.
_CALIBRATION = 0.55


def prepare_chunk(plan: Plan, chunk: Inputs) -> Decays:
    """Find the angle, noise and unregularised solution of usable decays."""
    kernel = np.full(len(chunk.angle), -1 if plan.bank.angles.size > 1 else 0)
    known = chunk.angle > 0
    kernel[known] = nearest_kernel(plan.bank, chunk.angle[known])
    return prepare(
        plan.bank,
        noise_floor(plan.settings.n_coils),
        np.array(chunk.signal, np.float64, order="C"),
        kernel,
        np.nan_to_num(chunk.sigma),
        np.nan_to_num(chunk.floor_sigma),
        plan.settings.noise != "gaussian",
        plan.settings.corrects_floor(),
    )


def _batch(plan: Plan, d: Decays) -> Batch:
    bank, stalled = plan.bank, np.zeros(len(d.mass), bool)
    return Batch(
        bank.grams, bank.gains, d.kernel, d.projection, d.start.copy(), stalled
    )


def _span(plan: Plan, d: Decays, batch: Batch, solutions: Array) -> tuple[Array, Array]:
    """Solve each SNR bin with its table, and return c and α."""
    n_atoms = len(plan.atoms)
    weights = np.zeros((len(d.mass), n_atoms + plan.settings.n_lambdas()))
    bins = np.where(d.mass > 0, plan.snr_bins(d.snr), -1)
    for snr_bin in np.unique(bins[bins >= 0]).tolist():
        rows = np.flatnonzero(bins == snr_bin)
        solve_by_span(batch, rows, plan.table(snr_bin), weights, solutions)
    return weights[:, :n_atoms], weights[:, n_atoms:]


def _myelin(plan: Plan) -> Array:
    return plan.settings.pools()[0].astype(np.float64)


def _fit_usable(plan: Plan, chunk: Inputs) -> Results:
    settings, d = plan.settings, prepare_chunk(plan, chunk)
    batch, out = _batch(plan, d), new_results(len(d.mass), settings)
    f, known = batch.x, chunk.angle > 0
    if settings.method == "spanreg":
        c, out.alpha[:] = _span(plan, d, batch, np.zeros((0, 0, 0)))
        if settings.answer == "c":
            f = predict_decays(plan.atoms[None], 0 * d.kernel, np.ascontiguousarray(c))
    else:
        out.lam[:] = solve_by_rule(
            batch, RULES.index(settings.method), d.signal, d.sigma
        )
    raised = {}
    if (prior := plan.prior_table()) is not None:
        trust = apply_prior(prior, plan.bank, d, known, _myelin(plan), f)
        raised[Flag.PRIOR_REJECTED] = trust < 0.5

    decays = predict_decays(plan.bank.columns, d.kernel, f)
    amplitude, residual = match_amplitudes(decays, d.signal)
    mass, empty = f.sum(axis=1), ~(amplitude > 0)
    out.distribution[:] = f / np.where(empty, 1.0, mass)[:, None]
    out.s0[:], out.sigma[:], out.snr[:] = (
        amplitude * mass * d.mass,
        d.sigma * d.mass,
        d.snr,
    )
    out.angle[:] = np.where(known, chunk.angle, plan.bank.angles[d.kernel])

    limit = d.sigma * np.maximum(_POOR_SIGMAS, _POOR_SHARE * d.snr)
    raised[Flag.POOR_FIT] = residual > limit
    raised[Flag.LOW_SNR] = d.snr < settings.snr_range[0]
    raised[Flag.ANGLE_AT_LIMIT] = ~known & at_limit(plan.bank, d.kernel)
    raised[Flag.BAD_MAP_VALUE] = np.isnan(chunk.sigma + chunk.floor_sigma + chunk.angle)
    for flag, where in raised.items():
        out.flags[where] |= flag.value
    for array in out:
        array[empty | batch.stalled] = 0
    out.flags[empty], out.flags[batch.stalled] = Flag.NO_SIGNAL, Flag.NOT_CONVERGED
    return out


def fit_chunk(plan: Plan, chunk: Inputs) -> Results:
    """Fit the decays that can be fitted, and flag the rest."""
    signal = chunk.signal
    peak = signal.max(axis=1).astype(np.float64)
    finite = (peak <= _LARGEST) & (signal.min(axis=1).astype(np.float64) >= -_LARGEST)
    usable = finite & (peak > _SMALLEST)
    if usable.all():
        return _fit_usable(plan, chunk)
    out = new_results(len(signal), plan.settings)
    out.flags[:] = np.where(finite, Flag.NO_SIGNAL, Flag.NOT_FINITE)
    fitted = _fit_usable(plan, take_inputs(chunk, usable))
    for array, part in zip(out, fitted, strict=True):
        array[usable] = part
    return out


def interval_chunk(plan: Plan, chunk: Inputs, level: float) -> Array:
    """Return the MWF intervals, shape (V, 2), of decays that were fitted."""
    d, known, window = prepare_chunk(plan, chunk), chunk.angle > 0, _myelin(plan)
    limits, trust = np.zeros((len(known), 2)), np.zeros(len(known))
    if (prior := plan.prior_table()) is not None:
        limits, trust = posterior_intervals(prior, plan.bank, d, known, window, level)
    rows = np.flatnonzero(trust < 1)
    z = _CALIBRATION * float(ndtri(0.5 + level / 2))
    free = likelihood_intervals(plan.bank, d, rows, known, window, z)
    weight = trust[rows, None]
    limits[rows] = weight * limits[rows] + (1 - weight) * free
    return limits


def voxel_span(plan: Plan, voxel: Inputs) -> tuple[Array, Array, Array]:
    """Return one voxel's λ set, its solutions f_λj and their weights α."""
    d = prepare_chunk(plan, voxel)
    solutions = np.zeros((1, plan.settings.n_lambdas(), plan.settings.n_t2))
    _, alpha = _span(plan, d, _batch(plan, d), solutions)
    table = plan.table(int(plan.snr_bins(d.snr)[0]))
    return table.lambdas * plan.bank.gains[d.kernel[0]], solutions[0], alpha[0]
