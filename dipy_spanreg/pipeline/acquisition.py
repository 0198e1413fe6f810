"""The steps that find how a scan was acquired, and measure its artefacts."""

import logging
from typing import Any, NamedTuple

from .._notices import Notice, as_notice
from .._types import Array
from ..denoise.recognise import subspace_of
from ..io.scan import Scan
from ..preprocess import (
    Acquisition,
    Artefacts,
    acquisition_warnings,
    study_acquisition,
)
from ..preprocess.acquisition import AUTO, PLAIN
from ..preprocess.artefacts import survey_artefacts
from ..preprocess.sampling import sample_survey
from ..preprocess.subspace import spans_few_dimensions
from ..preprocess.survey import Survey
from ..reconst import SpanRegT2Model
from ..reconst.quality import MIN_RANK
from ..reconst.settings import acquisition_of
from ..store.record import AcquisitionRecord
from ..store.reopen import quiet_model
from .inputs import Inputs
from .recipe import Maps

logger = logging.getLogger(__name__)


class StudyEstimate(NamedTuple):
    """The acquisition of all scans of a protocol."""

    acquisition: Acquisition
    n_scans: int  # the number of scans that it was estimated from


class Acquired(NamedTuple):
    """The model of a scan with its estimated pulses and coils, and the evidence."""

    model: SpanRegT2Model
    record: AcquisitionRecord
    warnings: tuple[Notice, ...]


def search_keywords(inputs: Inputs) -> dict[str, Any]:
    """Return the keywords of `study_acquisition` for a scan."""
    s, estimated = inputs.model.settings, inputs.planned.acquisition.estimated
    given: dict[str, Any] = {
        x: AUTO if x in estimated else getattr(s, x) for x in PLAIN
    }
    given |= {
        "acquisition_type": inputs.scan.acquisition_type,
        "flip_angles": s.flip_angles,
        "nominal_angle": s.nominal_angle,
        "t1": s.t1,
    }
    if s.echo_spacing:  # Otherwise it is left out, as in a study's stored estimate.
        given["echo_spacing"] = s.echo_spacing
    return given


def find_acquisition(
    inputs: Inputs, survey: Survey, mask: Array, study: StudyEstimate | None
) -> Acquired:
    """Estimate the pulses and coils from the scan, or check its `study`'s estimate."""
    model, estimated = inputs.model, inputs.planned.acquisition.estimated
    if not estimated:
        return Acquired(model, AcquisitionRecord(), ())
    sample, given = sample_survey(survey, mask), search_keywords(inputs)
    notices: tuple[str, ...] = ()
    if study:
        found, n_scans = study
        notices = acquisition_warnings(sample, found, **given)
    else:
        logger.info("Estimating the slice profile, the flip angles and the coils.")
        found, n_scans = study_acquisition([sample], **given), 1
    record = AcquisitionRecord(
        estimated=estimated,
        misfit_ratio=found.misfit_ratio,
        mwf_shift=found.mwf_shift,
        n_voxels=found.n_voxels,
        n_scans=n_scans,
        of_study=study is not None,
        text=found.describe(),
        notes=found.notes,
    )
    for text in (record.text, *record.notes):
        logger.info("%s", text)
    keywords = model.settings.keywords() | found.keywords()
    model = quiet_model(model.echo_times, keywords | {"cache_dir": model.cache_dir})
    return Acquired(model, record, tuple(map(as_notice, found.warnings + notices)))


def given_angle_warnings(
    scan: Scan, model: SpanRegT2Model, angle: Any, maps: Maps
) -> list[Notice]:
    """Warn of a flip angle that is given for a 2-D scan."""
    is_2d = scan.acquisition_type == "2D" or model.settings.slice_profile
    if not is_2d or angle is None:
        return []
    keyword = "--refocusing_angle" if maps.b1 is None else "--b1"
    warning = Notice(
        "angle_given_in_2d",
        f"{keyword} is unsafe on a 2-D scan. The fitted flip angle makes up for errors "
        "of the slice profile, and a measured B1 cannot, which biases the MWF. Leave "
        "it out.",
    )
    return [warning]


def hidden_rank_warnings(survey: Survey, mask: Array) -> list[Notice]:
    """Warn of a subspace of too low a rank for the fit to recognise it."""
    data = survey.data
    if not spans_few_dimensions(data, mask, MIN_RANK) or subspace_of(data, mask):
        return []
    text = (
        f"The echoes vary in fewer than {MIN_RANK} dimensions, as after a subspace "
        "reconstruction of a very low rank or strong denoising. The MWF and the SNR "
        "are then unreliable. Give the scan without denoising, at a rank of 8 or more."
    )
    return [Notice("low_rank", text)]


def find_artefacts(survey: Survey, mask: Array, model: SpanRegT2Model) -> Artefacts:
    """Measure ghosting and undershoot in the raw scan, with its own pulses."""
    s = model.settings
    found = survey_artefacts(
        survey, mask, acquisition_of(s), s.nominal_angle, s.echo_spacing
    )
    for text in found.notes:
        logger.info("%s", text)
    return found
