"""One scan of a cohort as a task, which may run in another process."""

import contextlib
import dataclasses
import logging
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from .. import _privacy as privacy
from .._errors import explain
from .._notices import CheckError
from ..store.record import Record
from ..store.rerun import RefusalError, Work
from .job import Job, Request
from .messages import Message, kept_messages, naming_scan
from .one_scan import run_job
from .protocols import Protocols

logger = logging.getLogger(__name__)


class Outcome(NamedTuple):
    """The result of one task: a record and the work that was done, or a failure."""

    name: str
    record: Record | None = None
    work: Work | None = None
    failure: str | None = None
    messages: tuple[Message, ...] = ()  # the log that a worker collected
    is_refused: bool = False  # It would have overwritten other results.
    is_stopped: bool = False  # A check stopped it.


def _level() -> int:
    return logging.getLogger("dipy_spanreg").getEffectiveLevel()


@dataclass(frozen=True)
class Task:
    """A job, with all that a worker must know of the process that planned it."""

    job: Job
    request: Request
    protocols: Protocols
    folder: str = field(default_factory=os.getcwd)  # for relative paths
    level: int = field(default_factory=_level)
    hidden: privacy.Hidden = field(default_factory=privacy.hidden)

    def run(self, check: Callable[[], None] | None = None) -> Outcome:
        """Do the job in this process. `check` may refuse to let it write."""
        job, name = self.job, self.job.name
        with naming_scan(name):
            try:
                return Outcome(name, *run_job(job, self.request, self.protocols, check))
            except Exception as error:
                detail = logger.isEnabledFor(logging.DEBUG)
                logger.warning(
                    "%s failed. The summary says why.", name, exc_info=detail
                )
                reason = explain(error)
                failure = privacy.Private(reason, privacy.for_files(reason))
                return Outcome(
                    name,
                    failure=failure,
                    is_refused=isinstance(error, RefusalError),
                    is_stopped=isinstance(error, CheckError),
                )

    def run_in_worker(
        self, threads: int, check: Callable[[], None] | None = None
    ) -> Outcome:
        """Do the job in another process, on this many threads, and keep its log."""
        engine = self.request.recipe.engine
        name = "serial" if engine.name == "serial" else "joblib"
        engine = dataclasses.replace(engine, name=name, n_jobs=threads, verbose=False)
        recipe = dataclasses.replace(self.request.recipe, engine=engine)
        request = dataclasses.replace(self.request, recipe=recipe)
        privacy.hide_too(self.hidden)
        with contextlib.chdir(self.folder), kept_messages(self.level) as messages:
            outcome = dataclasses.replace(self, request=request).run(check)
        return outcome._replace(messages=tuple(messages))
