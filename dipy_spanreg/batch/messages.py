"""The log of a cohort's scans. Each warning names its scan; workers collect them."""

import contextlib
import contextvars
import functools
import logging
import warnings
from collections.abc import Iterator
from typing import Any

from .._errors import for_console, log_warning, written_form
from .._privacy import Private

_OURS = "dipy_spanreg"
Message = tuple[int, Private]  # a level of the log, and a text
_scan: contextvars.ContextVar[str | None] = contextvars.ContextVar("scan", default=None)


@functools.cache
def _name_scans_in_records() -> None:
    """Install a record factory, since filters miss child loggers."""
    usual = logging.getLogRecordFactory()

    def named(*arguments: Any, **keywords: Any) -> logging.LogRecord:
        record, name = usual(*arguments, **keywords), _scan.get()
        is_warning = record.levelno >= logging.WARNING and record.name.startswith(_OURS)
        if name and is_warning and not record.getMessage().startswith(f"{name} "):
            record.msg, record.args = f"%s: {record.msg}", (name, *(record.args or ()))
        return record

    logging.setLogRecordFactory(named)


@contextlib.contextmanager
def naming_scan(name: str) -> Iterator[None]:
    """Start each warning of this thread with a scan's name."""
    _name_scans_in_records()
    token = _scan.set(name)
    try:
        yield
    finally:
        _scan.reset(token)


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.messages: list[Message] = []

    def emit(self, record: logging.LogRecord) -> None:
        text = Private(for_console(record), written_form(record))
        self.messages.append((record.levelno, text))


@contextlib.contextmanager
def kept_messages(level: int) -> Iterator[list[Message]]:
    """Collect a worker's log and warnings, for the main process to show."""
    ours, collector = logging.getLogger(_OURS), _Collector()
    before = ours.level, ours.propagate
    ours.setLevel(level)
    ours.propagate = False
    ours.addHandler(collector)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = log_warning
            yield collector.messages
    finally:
        ours.removeHandler(collector)
        ours.setLevel(before[0])
        ours.propagate = before[1]
