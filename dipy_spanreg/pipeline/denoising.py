"""The step that denoises a scan and removes its ringing, where that is asked for."""

import logging
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .. import denoise
from .._types import Array
from ..denoise.lesions import keep_lesion_means
from ..denoise.recognise import subspace_of
from ..denoise.volumes import is_signed
from ..preprocess.arrays import decays_at, subsample_indices
from ..reconst import ProtocolWarning, SpanRegT2Model
from ..reconst.artefact_removal import without_artefacts
from ..store.reopen import quiet_model
from .compile_ahead import wait_for_compiler
from .inputs import Inputs
from .masking import voxel_sizes
from .recipe import Recipe

logger = logging.getLogger(__name__)
_SNR_SAMPLE = 2000  # voxels, which give the median to 1 %


class Cleaned(NamedTuple):
    """The decays that are fitted, with their σ and that of their noise floor."""

    data: Array
    sigma: Any = None
    floor_sigma: Any = None
    removed: denoise.Removed | None = None


def _thread_keywords(recipe: Recipe) -> dict[str, Any]:
    return {"num_threads": recipe.engine.n_jobs, "verbose": recipe.engine.verbose}


# Each takes the echoes, the mask and the recipe, and returns new echoes.
_DENOISERS: dict[str, Callable[[Array, Array, Recipe], Array]] = {
    "pooled": lambda data, mask, recipe: denoise.pooled(
        data, mask, **_thread_keywords(recipe)
    ),
    "nesma": lambda data, mask, recipe: denoise.nesma(
        data, mask, threshold=recipe.steps.nesma_threshold, **_thread_keywords(recipe)
    ),
    "mppca": lambda data, mask, recipe: denoise.mppca(
        data, mask, verbose=recipe.engine.verbose
    ),
}


def _needs_model(recipe: Recipe) -> bool:
    """Say whether σ must come from a quick fit. Pooling finds its own σ."""
    return recipe.steps.denoise != "pooled"


def _nnls_model(model: SpanRegT2Model) -> SpanRegT2Model:
    keywords = model.settings.keywords()
    keywords.update(method="nnls", prior=None, answer="alpha")
    return quiet_model(model.echo_times, keywords)


def raw_snr(raw: Array, sigma: Any, mask: Array, model: SpanRegT2Model) -> float:
    """Return the median SNR that a fit without denoising shows."""
    flat = np.flatnonzero(mask)
    flat = flat[subsample_indices(flat.size, _SNR_SAMPLE)]
    sigma = np.ravel(sigma)[flat] if np.ndim(sigma) else sigma
    if sigma is None and (subspace := subspace_of(raw, mask)):
        sigma = subspace.sigma  # It is more exact from the whole image.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        snr = _nnls_model(model).fit(decays_at(raw, flat), sigma=sigma).snr
    return float(np.median(snr[snr > 0])) if snr.any() else 0.0


def _floor_sigma(inputs: Inputs, mask: Array, model: SpanRegT2Model) -> Any:
    """Return σ before denoising, which lowers the noise but leaves its floor."""
    raw, recipe = inputs.scan.data, inputs.recipe
    wanted = model.settings.corrects_floor() and _needs_model(recipe)
    if not wanted or is_signed(raw, mask):
        return None
    logger.info("Measuring the noise by a quick fit, before denoising.")
    with warnings.catch_warnings(action="ignore", category=ProtocolWarning):
        fit = _nnls_model(model).fit(
            raw,
            mask,
            refocusing_angle=inputs.angle,
            keep_distribution=False,
            **recipe.engine.keywords(),
        )
    return fit.sigma if fit.sigma.any() else None


def _echoes_and_sigmas(data: Array) -> list[Array]:
    """Return denoised echoes, and any maps of σ that come with them."""
    maps = data.maps() if isinstance(data, denoise.DenoisedScan) else {}
    return [np.asarray(data), *maps.values()]


def _denoised(
    inputs: Inputs, mask: Array, lesions: Array | None, model: SpanRegT2Model
) -> tuple[Array, denoise.Removed]:
    """Return the denoised echoes, and the noise that was taken from them.

    Other tissue is denoised without the lesions, and the lesions with the whole brain.
    Lesions alone are too few to learn from, and a change in them would be lost.
    """
    raw, angle, recipe = inputs.scan.data, inputs.angle, inputs.recipe
    run, artefact = _DENOISERS[str(recipe.steps.denoise)], None
    data: Any = run(raw, mask, recipe)
    if recipe.steps.denoise == "pooled" and model.settings.signed_free_water:
        wait_for_compiler()
        if found := without_artefacts(model, raw, data, mask, angle, recipe.engine):
            logger.info("Denoising again, without ringing and ghosts.")
            raw, artefact, signed = *found, data.signed
            del data, found
            data = run(raw, mask, recipe)
            data.signed = signed  # The correction can take a magnitude below 0.
    if lesions is not None and lesions[mask].any():
        from ..align.white_matter import touched_by_lesions

        near_lesions = mask & touched_by_lesions(lesions)
        if not near_lesions[mask].all():
            keep_lesion_means(raw, data, lesions * mask, voxel_sizes(inputs.scan))
            for whole, other in zip(
                _echoes_and_sigmas(data),
                _echoes_and_sigmas(run(raw, mask & ~near_lesions, recipe)),
                strict=True,
            ):
                other[near_lesions] = whole[near_lesions]
                whole[...] = other
    if artefact:
        data.negative, data.quadrature = artefact
    return data, denoise.removed(raw, data, mask)


def clean_scan(
    inputs: Inputs, mask: Array, lesions: Array | None, model: SpanRegT2Model
) -> Cleaned:
    """Denoise a scan and remove its ringing, if the recipe asks for that."""
    raw, sigma, recipe = inputs.scan.data, inputs.sigma, inputs.recipe
    steps = recipe.steps
    if not steps.denoises:
        return Cleaned(raw, sigma)
    floor = _floor_sigma(inputs, mask, model) if sigma is None else sigma
    data, removed = raw, None
    if steps.denoise:
        logger.info("Denoising: %s.", steps.denoise)
        data, removed = _denoised(inputs, mask, lesions, model)
    if steps.gibbs:
        logger.info("Removing Gibbs ringing.")
        if data is raw:
            data = denoise.remove_gibbs(raw, **_thread_keywords(recipe))
        else:  # The edge of the mask would look like ringing. The copy keeps any σ.
            np.copyto(data, raw, where=~mask[..., None])
            np.copyto(data, denoise.remove_gibbs(data, **_thread_keywords(recipe)))
    if _needs_model(recipe) and (subspace := subspace_of(raw, mask)):
        data = denoise.DenoisedScan(data, None, None, False, subspace)
    return Cleaned(data, None, floor, removed)
