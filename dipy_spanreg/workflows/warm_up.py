"""--build_cache: compile the solvers and build the tables before the first run."""

import logging
import warnings
from typing import Any

import numpy as np

from .. import denoise
from .._types import Array
from ..align import register_to_structural
from ..align.contrast import scan_contrast
from ..align.template import align_to_template
from ..batch.job import Request
from ..batch.planning import plan_run
from ..inverse.code_cache import code_folder, code_is_kept
from ..io.find.paths import Source
from ..io.scan import Scan
from ..preprocess import estimate_acquisition
from ..reconst.settings import METHODS
from ..relaxometry import epg_kernel
from ..relaxometry.timing import check_echo_times
from ..sims import simulate_head
from ..store.reopen import quiet_model

logger = logging.getLogger(__name__)
_TIMES = 10.0 * np.arange(1, 17)  # ms; compiled code serves any protocol
_MAX_SNR = 10_000.0  # the highest after denoising or in a region's fit


def _tiny_scan() -> Array:
    decay = epg_kernel(_TIMES, [20, 70, 2000], 160) @ [120, 880, -20]
    return np.abs(
        decay + np.random.default_rng(0).normal(0, 3, (16, 16, 1, _TIMES.size))
    ).astype(np.float32)


def _compile_registration() -> None:
    head = simulate_head(voxel_size=8)
    image = head.structural(voxel_size=4)[0]
    scan = Scan(head.data, head.affine, head.echo_times)
    register_to_structural(scan, image).white_matter()
    align_to_template(scan_contrast(scan))


def _compile_all(request: Request) -> None:
    data = _tiny_scan()
    settings: list[dict[str, Any]] = [{"method": method} for method in METHODS]
    settings += [{"preset": "brain", "prior": "brain", "slice_profile": (1.3, 4.0)}]
    for keywords in settings:
        keywords["cache_dir"] = request.recipe.model.get("cache_dir")
        fit = quiet_model(_TIMES, keywords).fit(data[:4, :4])
        fit.predict(), fit.mwf_interval()
    estimate_acquisition(data, _TIMES, data[..., 0] > 0)
    denoise.nesma(data)
    _compile_registration()
    import matplotlib.font_manager  # noqa: F401  # It makes a cache of the fonts.


def build_cache(sources: list[Source], request: Request) -> None:
    """Compile every solver, and build the tables of the protocol that is given."""
    if not code_is_kept():
        raise OSError(
            "There is no cache folder that can be written to. Set XDG_CACHE_HOME or "
            "NUMBA_CACHE_DIR to one."
        )
    models, steps = [], request.recipe.steps
    if sources:
        models.append(plan_run(sources, request).jobs[0].load(request).model)
    elif (times := request.timing.listed(0)) is not None or request.timing.saved:
        times = check_echo_times(request.timing.saved if times is None else times)
        kept = slice(steps.drop_echoes, times.size - steps.drop_late_echoes)
        train = {"echo_spacing": request.timing.train_spacing}
        if request.timing.echo_times is None:
            train["echo_spacing"] = request.timing.saved_spacing
        models.append(quiet_model(times[kept], request.recipe.model | train))
    elif request.timing.echo_spacing:
        raise ValueError(
            "--echo_spacing does not say how many echoes there are. Give a scan too, "
            "or --echo_times."
        )
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        _compile_all(request)
    logger.info("The compiled solvers are in %s.", code_folder())
    for model in models:
        model._plan.build_all(_MAX_SNR)
        logger.info("The tables are in %s.", model.cache_dir)
