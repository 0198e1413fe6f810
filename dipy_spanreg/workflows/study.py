"""One acquisition for each protocol of a study, kept with its results.

It is estimated from the first scans of the protocol, whichever of them a run fits, and
without their masks. So separate jobs find the same, and the first of them stores it.
"""

import contextlib
import hashlib
import logging
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from .._types import Array
from ..io.read.formats import read_as
from ..io.scan import Series
from ..io.text import json_bytes, read_json
from ..io.write.files import replace_file
from ..io.write.locks import locked
from ..preprocess import Acquisition, ScanSample, study_acquisition
from ..preprocess.sampling import sample_survey
from ..stats.comparable import same_value
from .errors import EXPECTED_ERRORS
from .inputs import read_scan, survey_of
from .job import Run
from .options import Options

logger = logging.getLogger(__name__)
_FILE = "acquisitions.json"
_FORMAT_VERSION = 1
_MOST_SCANS = 8  # of a protocol; the estimate then keeps a study's differences
_WAIT = 3600  # seconds, for the estimate of another job
_SAME_TIMES = 0.006  # the rounding of an echo time, as a share of it


class Shared(NamedTuple):
    """The acquisition of a protocol."""

    acquisition: Acquisition
    n_scans: int  # that it was estimated from


def _protocol(series: Series) -> str:
    """Return a hash of the scanner and the voxel size, from the headers alone."""
    path, facts = series.images[0]
    sizes = None
    if grid := read_as(path).grid:
        with contextlib.suppress(*EXPECTED_ERRORS):
            sizes = np.sort(np.linalg.norm(grid(path)[1][:3, :3], axis=0))
            sizes = np.rint(4 * np.log2(sizes + 1e-3)).tolist()  # in steps of 19 %
    text = repr((facts.scanner, facts.acquisition_type, sizes))
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _same_times(a: Any, b: Any) -> bool:
    return len(a) == len(b) and np.allclose(a, b, rtol=_SAME_TIMES, atol=0)


class Study:
    """Finds the acquisition of each protocol of a run's study, once."""

    def __init__(self, run: Run, options: Options) -> None:
        self._run, self._options, self._path = run, options, run.out_dir / _FILE
        self._unsettled: list[dict[str, Any]] = []  # estimates that are not stored

    def _stored(self) -> list[dict[str, Any]]:
        if not self._path.exists():
            return []
        stored = read_json(self._path)
        try:
            if stored["format_version"] > _FORMAT_VERSION:
                raise ValueError("a later release wrote it")
            for entry in stored["protocols"]:
                Acquisition(**entry["acquisition"])
                np.array(entry["echo_times"], float), entry["protocol"], entry["given"]
                int(entry["n_scans"])
        except (KeyError, TypeError, ValueError) as error:
            raise ValueError(
                f"{self._path} cannot be used ({error}). Restore it, or delete it and "
                "fit all scans again with --force."
            ) from None
        return stored["protocols"]

    def _samples(self, protocol: str, times: Array) -> Iterator[ScanSample]:
        count = 0
        for series in self._run.study():
            if count < _MOST_SCANS and _protocol(series) == protocol:
                with contextlib.suppress(*EXPECTED_ERRORS):  # Its own job says why.
                    scan = read_scan(series, self._options)[1]
                    if _same_times(scan.echo_times, times):
                        yield sample_survey(survey_of(scan), None)
                        count += 1

    def acquisition(
        self, series: Series, sample: ScanSample, given: dict[str, Any]
    ) -> Shared:
        """Return that of a scan's protocol. `given` is for `study_acquisition`."""
        protocol, times = _protocol(series), sample.echo_times
        with locked(self._path.with_name(".spanreg.study.lock"), _WAIT):
            stored = self._stored()
            for entry in (*stored, *self._unsettled):
                same = entry["protocol"] == protocol and same_value(
                    entry["given"], given
                )
                if same and _same_times(entry["echo_times"], times):
                    return Shared(Acquisition(**entry["acquisition"]), entry["n_scans"])
            logger.info(
                "Estimating the pulses and coils of this protocol, for all its scans."
            )
            samples = list(self._samples(protocol, times)) or [sample]
            found = study_acquisition(samples, **given)
            entry = {"protocol": protocol, "echo_times": times.tolist(), "given": given}
            entry |= {"n_scans": len(samples), "acquisition": asdict(found)}
            if any(len(x.decays) for x in samples):
                whole = {
                    "format_version": _FORMAT_VERSION,
                    "protocols": [*stored, entry],
                }
                replace_file(self._path, json_bytes(whole))
            else:  # Scans without tissue must not decide for later ones.
                self._unsettled.append(entry)
            return Shared(found, len(samples))
