"""Applying the outcome of each check to a scan, with a picture of the evidence."""

import logging
from collections.abc import Callable, Iterable

from .._notices import Notice, as_notice, stop_unless_accepted
from .._types import Array
from .._warning_codes import OF_WHOLE_STUDY
from ..io.inspect.echo_order import echo_order_warnings
from ..io.inspect.levels import bright_rows
from ..io.scan import Scan, late_echo
from ..preprocess.sampling import sample_survey
from ..preprocess.survey import Survey
from ..reconst import Quality, SpanRegT2Fit
from ..reconst.quality import gross_misfit_warnings, main_peak_warnings
from ..relaxometry.kernels import is_epg
from .recipe import Recipe

logger = logging.getLogger(__name__)
Picture = Callable[[], bytes]
_OF_KEPT_VOLUMES = "rescaled_echoes", "signal_rises", "echoes_swapped"


def accepted_codes(recipe: Recipe) -> tuple[str, ...]:
    """Return the stops that the user has overruled, by --accept or another flag."""
    return *recipe.accept, *(_OF_KEPT_VOLUMES * recipe.steps.keep_volumes)


def enforce(
    warnings: Iterable[str], recipe: Recipe, picture: Picture | None = None
) -> tuple[Notice, ...]:
    """Stop the scan if a check says so. Otherwise log the warnings, and return them."""
    notices = tuple(map(as_notice, warnings))
    stop_unless_accepted(notices, accepted_codes(recipe), picture)
    for notice in notices:
        if not (recipe.is_of_cohort and notice.code in OF_WHOLE_STUDY):
            logger.warning("%s", notice)
    return notices


def check_echo_order(scan: Scan, survey: Survey, recipe: Recipe) -> list[Notice]:
    """Look for lost and swapped echoes in a spin-echo train, whatever its pulses."""
    if scan.gradient_echo or not is_epg(recipe.model.get("kernel", "epg")):
        return []
    return echo_order_warnings(sample_survey(survey, None), scan.echo_spacing)


def check_fit(fit: SpanRegT2Fit, quality: Quality, recipe: Recipe) -> list[Notice]:
    """Find what must stop a fit. Settings that the user gave are trusted."""
    found = []
    if "myelin_window" not in recipe.model:
        found += main_peak_warnings(fit, quality)
    stated = {"kernel", "flip_angles", "refocusing_angle", "b1"}
    stated &= {*recipe.model, *recipe.maps.given()}
    is_estimated = {"slice_profile", "control_angle"} <= set(recipe.estimated)
    if is_estimated and not stated and recipe.steps.refocusing_angle is None:
        found += gross_misfit_warnings(quality)
    return found


def draw_decay(scan: Scan) -> bytes:
    """Plot the mean decay."""
    from ..viz.evidence import decay_picture

    return decay_picture(scan.echo_times, bright_rows(scan.data).mean(axis=0))


def draw_spectrum(fit: SpanRegT2Fit, quality: Quality) -> bytes:
    """Draw the mean distribution."""
    from ..viz.panels import spectrum_chart

    return spectrum_chart(fit.model, quality)


def draw_mask(scan: Scan, shares: Array | None) -> bytes:
    """Draw a given mask on the scan."""
    from ..viz.evidence import mask_picture

    assert shares is not None
    echo = scan.data[..., late_echo(scan.echo_times)]
    return mask_picture(echo, shares >= 0.5, scan.affine)
