"""One chunk of voxels, from decays to results. Each voxel is solved on its own."""

from typing import NamedTuple

import numpy as np

from .._types import Array
from ..inverse.batch import Batch
from ..inverse.linalg import products
from ..inverse.online import new_span, solve_by_span
from ..inverse.rules import solve_by_rule
from ..relaxometry.bank import KernelBank, at_limit, nearest_kernel
from ..relaxometry.decays import match_amplitudes, predict_decays
from ..relaxometry.informed import apply_prior
from ..relaxometry.prepare import Decays, Noise, prepare
from ..relaxometry.signed import Artefact, remove_artefact
from .plan import Plan
from .voxels import Flag, Inputs, Results, new_results, take_inputs

_LARGEST = float(np.finfo(np.float32).max)
_SMALLEST = float(np.finfo(np.float32).tiny)
# A voxel is flagged if its RMS residual exceeds both of these. Noise alone gives 1 σ.
_POOR_SIGMAS = 3.0
_POOR_SHARE = 0.002  # of the largest echo: the odd-even oscillation of a good 3-D scan
# Pooled decays get the λ of this SNR, which suits simulated brains.
POOLED_SNR = 1900.0
# The odd-even misfit of their first echoes counts as this many times as much noise.
# From 1.7 to 2.2, three real slices of two protocols hardly differ.
_MISFIT_ECHOES, _PER_MISFIT = 8, 2.2
_NOISE_LEFT = 0.15  # of the raw σ: more than pooling leaves in that misfit


def chunk_noise(plan: Plan, chunk: Inputs) -> Noise:
    """Return what is known of the noise of usable decays."""
    settings, floor_sigma = plan.settings, np.nan_to_num(chunk.floor_sigma)
    # A decay with a negative echo is not a magnitude, unless a denoiser has made it so.
    as_measured = (chunk.raw_sigma == 0) & (chunk.signal.min(axis=1, initial=0) >= 0)
    magnitude = (floor_sigma > 0) | as_measured
    return Noise(
        np.nan_to_num(chunk.sigma),
        floor_sigma,
        magnitude & (settings.noise != "gaussian"),
        plan.floor,
        settings.corrects_floor(),
    )


def _rms(rows: Array) -> Array:
    return np.sqrt(np.einsum("vm,vm->v", rows, rows) / rows.shape[1])


def prepare_with_artefact(plan: Plan, chunk: Inputs) -> tuple[Decays, Artefact]:
    """Return `prepare_chunk`, and the signed free water that it took out."""
    angle = np.where(chunk.angle > 0, chunk.angle, chunk.field_angle)
    noise = chunk_noise(plan, chunk)
    kernel = np.full(angle.size, -1 if plan.bank.angles.size > 1 else 0)
    kernel[angle > 0] = nearest_kernel(plan.bank, angle[angle > 0])
    d = prepare(plan.bank, chunk.signal, kernel, noise)
    if not plan.settings.signed_free_water:
        return d, Artefact(*np.zeros((2, angle.size)))
    t2 = plan.settings.t2_grid()
    return d, remove_artefact(plan.bank, t2, chunk.signal, kernel, noise, d)


def _table_snr(plan: Plan, chunk: Inputs, d: Decays) -> Array:
    """Return the SNR that sets each decay's λ.

    λ sets the bias. If it followed the noise that pooling leaves, a noisier group
    would seem to have lost myelin. So pooled decays get one λ, which is raised only
    for the odd-even misfit that real pulses leave, and that no denoising removes.
    """
    pooled = chunk.raw_sigma > 0
    if not pooled.any():
        return d.snr
    residual = d.signal - predict_decays(plan.bank.columns, d.kernel, d.start)
    odd_even = _rms(np.diff(residual[:, :_MISFIT_ECHOES], 2, axis=1)) / 4 * d.mass
    noise = _NOISE_LEFT * chunk.raw_sigma
    misfit = np.sqrt(np.maximum(odd_even**2 - noise**2, 0)) / chunk.signal.max(axis=1)
    return np.where(pooled, 1 / np.hypot(1 / POOLED_SNR, _PER_MISFIT * misfit), d.snr)


def prepare_chunk(plan: Plan, chunk: Inputs) -> Decays:
    """Find the angle, noise and unregularised solution of usable decays.

    Any signed free water is taken out of them.
    """
    return prepare_with_artefact(plan, chunk)[0]


def _batch(bank: KernelBank, d: Decays) -> Batch:
    stalled = np.zeros(len(d.mass), bool)
    return Batch(
        bank.grams, bank.gains, d.kernel, d.projection, d.start.copy(), stalled
    )


def _span(plan: Plan, d: Decays, batch: Batch, solutions: Array) -> tuple[Array, Array]:
    """Solve each SNR bin with its table, and return c and α."""
    n_lambdas, (n_atoms, n_t2) = plan.settings.n_lambdas(), plan.atoms.shape
    span = new_span(n_lambdas, n_atoms, n_t2, plan.penalty)
    weights = np.zeros((len(d.mass), n_atoms + n_lambdas))
    bins = np.where(d.mass > 0, plan.snr_bins(d.snr), -1)
    by_kernel = np.argsort(d.kernel)  # so that a kernel stays in the processor's cache
    for snr_bin in np.unique(bins[bins >= 0]).tolist():
        rows = by_kernel[bins[by_kernel] == snr_bin]
        solve_by_span(batch, rows, plan.table(snr_bin), weights, solutions, span)
    return weights[:, :n_atoms], weights[:, n_atoms:]


class Regularised(NamedTuple):
    """The prior-free solutions of V decays."""

    distribution: Array  # of a mass near 1, (V, n_t2)
    alpha: Array  # (V, n_lambdas)
    lam: Array  # (V,)
    stalled: Array  # (V,)


def regularise(plan: Plan, bank: KernelBank, d: Decays) -> Regularised:
    """Solve decays by the plan's method."""
    settings, batch, count = plan.settings, _batch(bank, d), len(d.mass)
    if settings.method != "spanreg":
        lam = solve_by_rule(
            batch,
            settings.method,
            plan.penalty,
            d.signal,
            d.sigma,
            settings.chi2_factor,
        )
        return Regularised(batch.x, np.zeros((count, 0)), lam, batch.stalled)
    c, alpha = _span(plan, d, batch, np.zeros((0, 0, 0)))
    f = products(c, plan.atoms.T) if settings.answer == "c" else batch.x
    return Regularised(f, alpha, np.zeros(count), batch.stalled)


def _fit_usable(plan: Plan, chunk: Inputs) -> Results:
    settings, (d, artefact) = plan.settings, prepare_with_artefact(plan, chunk)
    out, known = new_results(len(d.mass), settings), chunk.angle > 0
    for_lambda = d._replace(snr=_table_snr(plan, chunk, d))
    f, out.alpha[:], out.lam[:], stalled = regularise(plan, plan.bank, for_lambda)
    raised = {}
    if (prior := plan.prior_table()) is not None:
        trust = apply_prior(prior, plan.bank, d, known, settings.pools().myelin, f)
        raised[Flag.PRIOR_REJECTED] = trust < 0.5

    decays = predict_decays(plan.bank.columns, d.kernel, f)
    amplitude, residual = match_amplitudes(decays, d.signal)
    mass, empty = f.sum(axis=1), ~(amplitude > 0)
    out.distribution[:] = f / np.where(empty, 1.0, mass)[:, None]
    out.s0[:] = amplitude * mass * d.mass
    out.sigma[:] = d.sigma * d.mass
    out.snr[:] = d.snr
    out.angle[:] = np.where(known, chunk.angle, plan.bank.angles[d.kernel])
    signed = np.add(artefact, (chunk.negative, chunk.quadrature))
    out.negative_fwf[:], out.quadrature_fwf[:] = signed / np.where(empty, 1.0, out.s0)

    # Pooling leaves the faults of the scan, so they are judged by the raw noise.
    tail = d.sigma * np.maximum(chunk.raw_sigma / np.maximum(out.sigma, _SMALLEST), 1)
    noise = tail * _rms(chunk.relative_sd)
    limit = np.maximum(_POOR_SIGMAS * noise, _POOR_SHARE * d.snr * tail)
    raised[Flag.POOR_FIT] = residual > limit
    raised[Flag.SIGNED_FREE_WATER] = signed.sum(axis=0) > 0
    raised[Flag.LOW_SNR] = d.snr < settings.snr_range[0]
    raised[Flag.ANGLE_AT_LIMIT] = ~known & at_limit(plan.bank, d.kernel)
    raised[Flag.BAD_MAP_VALUE] = np.isnan(chunk.sigma + chunk.floor_sigma + chunk.angle)
    for flag, where in raised.items():
        out.flags[where] |= flag.value
    for array in out:
        array[empty | stalled] = 0
    out.flags[empty], out.flags[stalled] = Flag.NO_SIGNAL, Flag.NOT_CONVERGED
    return out


def _finite_rows(signal: Array) -> Array:
    low, high = (x.astype(np.float64) for x in (signal.min(axis=1), signal.max(axis=1)))
    return (high <= _LARGEST) & (low >= -_LARGEST)


def usable_rows(signal: Array) -> Array:
    """Say which decays are finite, and have some signal."""
    return _finite_rows(signal) & (signal.max(axis=1).astype(np.float64) > _SMALLEST)


def fit_chunk(plan: Plan, chunk: Inputs) -> Results:
    """Fit the decays that can be fitted, and flag the rest."""
    signal, usable = chunk.signal, usable_rows(chunk.signal)
    if usable.all():
        return _fit_usable(plan, chunk)
    out = new_results(len(signal), plan.settings)
    out.flags[:] = np.where(_finite_rows(signal), Flag.NO_SIGNAL, Flag.NOT_FINITE)
    fitted = _fit_usable(plan, take_inputs(chunk, usable))
    for array, part in zip(out, fitted, strict=True):
        array[usable] = part
    return out


def voxel_span(plan: Plan, voxel: Inputs) -> tuple[Array, Array, Array]:
    """Return one voxel's λ set, its solutions f_λj and their weights α."""
    d = prepare_chunk(plan, voxel)
    d = d._replace(snr=_table_snr(plan, voxel, d))
    solutions = np.zeros((1, plan.settings.n_lambdas(), plan.settings.n_t2))
    _, alpha = _span(plan, d, _batch(plan.bank, d), solutions)
    table = plan.table(int(plan.snr_bins(d.snr)[0]))
    return table.lambdas * plan.bank.gains[d.kernel[0]], solutions[0], alpha[0]
