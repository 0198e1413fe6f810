"""The step of a run that finds how a scan was acquired, and measures its artefacts."""

import logging
from typing import Any

from ..io.record import Record
from ..io.reopen.fit import quiet_model
from ..io.scan import Series
from ..preprocess import (
    Acquisition,
    acquisition_warnings,
    measure_artefacts,
    study_acquisition,
)
from ..preprocess.acquisition import AUTO, PLAIN
from ..preprocess.sampling import sample_survey
from ..reconst.settings import acquisition_of
from .console import warn_and_record
from .inputs import ScanInputs, survey_of
from .study import Study

logger = logging.getLogger(__name__)


def _estimate(
    series: Series, inputs: ScanInputs, study: Study | None, record: Record
) -> Acquisition:
    scan, s = inputs.scan, inputs.model.settings
    given: dict[str, Any] = {
        name: AUTO if name in inputs.estimated else getattr(s, name) for name in PLAIN
    }
    given |= {"acquisition_type": scan.acquisition_type, "flip_angles": s.flip_angles}
    given |= {"nominal_angle": s.nominal_angle, "t1": s.t1}
    sample = sample_survey(inputs.survey or survey_of(scan), inputs.mask)
    doubts: tuple[str, ...] = ()
    if study:
        found, n_scans = study.acquisition(series, sample, given)
        doubts = acquisition_warnings(sample, found, **given)
    else:
        logger.info("Estimating the slice profile, the flip angles and the coils.")
        found, n_scans = study_acquisition([sample], **given), 1
    record["acquisition"] |= {
        "misfit_ratio": found.misfit_ratio,
        "mwf_shift": found.mwf_shift,
        "n_voxels": found.n_voxels,
        "n_scans": n_scans,
        "of_study": study is not None,
        "text": found.describe(),
        "notes": found.notes,
    }
    for text in (found.describe(), *found.notes):
        logger.info("%s", text)
    warn_and_record([*found.warnings, *doubts], record)
    return found


def settle_acquisition(
    series: Series, inputs: ScanInputs, study: Study | None, record: Record
) -> None:
    """Estimate what was left open, and put it into the model and the record."""
    if inputs.estimated:
        keywords = inputs.model.settings.keywords()
        keywords |= _estimate(series, inputs, study, record).keywords()
        keywords["cache_dir"] = inputs.model.cache_dir
        inputs.model = quiet_model(inputs.scan.echo_times, keywords)
        record["settings"] = inputs.model.settings.keywords()
    is_2d = inputs.scan.acquisition_type == "2D" or inputs.model.settings.slice_profile
    if is_2d and inputs.angle is not None:
        flag = "--b1" if "b1" in inputs.paths else "--refocusing_angle"
        text = (
            f"{flag} is unsafe on a 2-D scan. The fitted flip angle makes up for "
            "errors of the slice profile, and a measured B1 cannot, which biases the "
            "MWF. Leave it out."
        )
        warn_and_record([text], record)


def artefact_numbers(inputs: ScanInputs, record: Record) -> dict[str, Any]:
    """Measure ghosting and undershoot in the raw scan, for the record's summary."""
    scan, s = inputs.scan, inputs.model.settings
    found = measure_artefacts(
        scan.data,
        scan.echo_times,
        inputs.mask,
        acquisition=acquisition_of(s),
        nominal_angle=s.nominal_angle,
    )
    for text in found.notes:
        logger.info("%s", text)
    warn_and_record(found.warnings, record)
    return {
        "ghosting": found.ghosting,
        "undershoot": found.undershoot,
        "artefact_notes": found.notes,
    }
