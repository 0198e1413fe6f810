"""One acquisition for each protocol of a study, stored with its results.

It is estimated from the protocol's first scans, without their masks, whichever scans a
run fits. Separate jobs therefore get the same estimate, and the first one stores it.
"""

import contextlib
import logging
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from .._errors import EXPECTED_ERRORS
from .._notices import as_notice, code_of, stop_unless_accepted
from .._warning_codes import STOPS
from ..io.identity import protocol_key
from ..io.read.formats import read_as
from ..io.scan import Series
from ..pipeline.acquisition import StudyEstimate, search_keywords
from ..pipeline.masking import survey_of
from ..pipeline.steps import Checked
from ..pipeline.stops import accepted_codes, check_echo_order
from ..preprocess import ScanSample, study_acquisition
from ..preprocess.estimate import same_protocol_times
from ..preprocess.sampling import sample_survey
from ..preprocess.survey import Survey
from ..store.acquisitions import ACQUISITIONS, Protocol, read_protocols, write_protocols
from ..store.locks import locked
from ..store.record import METHOD, same_value
from .job import Request
from .resources import count_values

logger = logging.getLogger(__name__)
_MAX_SCANS = 8  # scans of a protocol that its estimate uses
_MAX_CANDIDATES = 64  # scans of one kind that are tried, to find that many usable ones
_WAIT = 3600  # seconds to wait for another job's estimate


def first_of_each_kind(study: list[Series]) -> list[Series]:
    """Return the scans from which an acquisition may be estimated.

    Each task carries this list to its worker, so it must not grow with the cohort.
    """
    counts, kept = Counter[Any](), []
    for series in study:
        times = tuple(image.facts.times for image in series.images)
        kind = protocol_key(series), times, count_values(series)
        counts[kind] += 1
        # A PAR/REC file shows its protocol only when it is read.
        if counts[kind] <= _MAX_CANDIDATES or read_as(series.files[0]).grid is None:
            kept.append(series)
    return kept


class Protocols:
    """Finds the acquisition of each protocol of a run's study, once."""

    def __init__(
        self, study: Callable[[], list[Series]], out_dir: Path, request: Request
    ) -> None:
        self._study, self._request, self._path = study, request, out_dir / ACQUISITIONS
        self._lock = out_dir / ".spanreg.study.lock"
        self._unstored: list[Protocol] = []  # estimates that are not stored

    def _checked_survey(self, series: Series) -> Survey:
        """Survey another scan. Raise if its echoes would stop its own job."""
        scan, recipe = self._request.read(series), self._request.recipe
        survey = survey_of(scan)
        notes = *map(as_notice, scan.notes), *check_echo_order(scan, survey, recipe)
        stop_unless_accepted(notes, accepted_codes(recipe))
        return survey

    def _samples(self, own: Series, survey: Survey) -> Iterator[ScanSample]:
        """Sample the first scans of the protocol of `own`, whose `survey` is given."""
        key, count = protocol_key(own), 0
        for series in self._study():
            if count < _MAX_SCANS and protocol_key(series) == key:
                with contextlib.suppress(*EXPECTED_ERRORS):  # Its job reports it.
                    other = survey
                    if series.files != own.files:
                        other = self._checked_survey(series)
                    if same_protocol_times(other.times, survey.times):
                        yield sample_survey(other, None)
                        count += 1

    def acquisition(self, series: Series, scan: Checked) -> StudyEstimate:
        """Return the estimate for a scan's protocol, and make it if there is none."""
        survey, given = scan.survey, search_keywords(scan.inputs)
        key, times = protocol_key(series), survey.times
        with locked(self._lock, _WAIT):
            stored = read_protocols(self._path)
            for x in (*stored, *self._unstored):
                is_same = x.protocol == key and same_value(x.given, given)
                is_current = x.method == METHOD["acquisition"]
                if is_same and is_current and same_protocol_times(x.echo_times, times):
                    return StudyEstimate(x.acquisition, x.n_scans)
            logger.info(
                "Estimating the pulses and coils of this protocol, for all its scans."
            )
            samples = list(self._samples(series, survey))
            samples = samples or [sample_survey(survey, scan.registered.mask)]
            found = study_acquisition(samples, **given)
            entry = Protocol(key, times.tolist(), given, len(samples), found)
            stops = STOPS.difference(accepted_codes(self._request.recipe))
            is_valid = stops.isdisjoint(map(code_of, found.warnings))
            if is_valid and any(len(x.decays) for x in samples):
                write_protocols(self._path, [*stored, entry])
            else:  # Faulty or empty scans must not decide for later ones.
                self._unstored.append(entry)
            return StudyEstimate(found, len(samples))
