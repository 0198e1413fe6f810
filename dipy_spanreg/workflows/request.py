"""From the flags of a run to its request."""

import contextlib
import logging
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .. import _privacy as privacy
from .._notices import known_codes
from ..batch.job import Request
from ..batch.planning import is_bids_app, names_results
from ..io.find import bids
from ..io.find.dicom import has_dicom
from ..io.find.paths import Source, expand, images_in
from ..io.inspect.timing import Timing
from ..io.read.formats import file_format
from ..pipeline.recipe import is_path, make_recipe, read_saved
from ..reconst.engines import Engine
from ..store.comparison import Question
from ..store.record import same_value
from .console import shows_progress
from .flags import FILE_NAMES, FLAGS

logger = logging.getLogger(__name__)
# Those that the group level honours.
_GROUP_FLAGS = (
    "no_report",
    "n_jobs",
    "cache_dir",
    "skip_bids_validator",
    "controls",
    "covariates",
    "model",
    "test",
    "change",
    "session",
    "accept",
)
_GOES_WITH = {
    "covariates": ("controls",),
    "test": ("model",),
    "session": ("model", "controls"),
}
# The paths that are not filled in for each scan. A job hides those itself.
_RUN_PATHS = ("out_dir", "settings", "cache_dir", "echo_times", "slice_profile")


def _may_be_dicom(path: Path) -> bool:
    """Say whether an input is DICOM, or a mistyped or empty folder that was to be."""
    if path.is_dir():
        return not images_in(path) or has_dicom(path)
    return has_dicom(path) if path.exists() else file_format(path) is None


def _file_of(name: str, value: Any) -> str | None:
    """Return the file that a flag names, if it does: some take numbers or words too."""
    if isinstance(value, list | tuple) and len(value) == 1:
        value = value[0]
    if not is_path(value) or not (text := os.fspath(value)):
        return None
    if name not in ("echo_times", "slice_profile") or os.path.isfile(text):
        return text
    is_word = text.lower() in ("auto", "off", "none")
    return None if is_word or not text.strip("0123456789.,;: []") else text


def with_hidden_paths(
    sources: list[Source], flags: dict[str, Any]
) -> tuple[list[Source], dict[str, Any], bool]:
    """Start a run. If it may read DICOM, hide its paths, and return True with them."""
    privacy.forget()
    if names_results(sources):  # They may be those of DICOM.
        return [privacy.hidden_path(sources[0], "<out_dir>"), sources[1]], flags, True
    paths = [Path(source).expanduser() for source in sources]
    if is_bids_app(sources) or any(map(bids.is_dataset, paths)):
        return sources, flags, False
    with contextlib.suppress(OSError):
        paths = [path for source in sources for path in expand(source)]
    if not any(map(_may_be_dicom, paths)):
        return sources, flags, False
    for path in paths:
        privacy.hidden_path(path, "<input>")
    files = {name: _file_of(name, flags[name]) for name in _RUN_PATHS}
    whole = {k: privacy.hidden_path(x, f"<{k}>") for k, x in files.items() if x}
    return [privacy.hidden_path(x, "<input>") for x in sources], flags | whole, True


def given_flags(flags: Mapping[str, Any]) -> dict[str, Any]:
    """Return those that the user set. A switch that was not set is False."""
    given = {
        name: value
        for name, value in flags.items()
        if value is not None and (value is not False or name == "signed_free_water")
    }
    if "demo" in given and "settings" not in given:
        given.setdefault("preset", "brain")
    return given


def warn_of_group_flags(given: Mapping[str, Any]) -> None:
    """Say which flags the group level of a BIDS App cannot honour."""
    idle = [
        f"--{name}"
        for name, value in given.items()
        if name not in _GROUP_FLAGS and not same_value(value, FLAGS[name].default)
    ]
    if idle:
        logger.warning(
            "The group level fits nothing, and takes every finished scan, so it cannot "
            "honour %s. Give such flags at the participant level.",
            ", ".join(idle),
        )


def _engine(given: Mapping[str, Any]) -> Engine:
    name = given.get("engine", "dask" if "scheduler" in given else "joblib")
    if "scheduler" in given and name != "dask":
        raise ValueError("--scheduler goes with the Dask engine. Leave --engine out.")
    sizes = given.get("n_jobs"), given.get("vox_per_chunk")
    return Engine(name, *sizes, verbose=shows_progress())


def _words(given: Mapping[str, Any], name: str) -> tuple[str, ...]:
    words = given.get(name, ())
    return (words,) if isinstance(words, str) else tuple(map(str, words))


def _without_lesions(given: Mapping[str, Any]) -> tuple[str, ...]:
    if (words := _words(given, "without_lesions")) and "lesions" not in given:
        raise ValueError("--without_lesions goes with --lesions. Give that too.")
    return words


def _question(given: Mapping[str, Any]) -> Question | None:
    if "controls" in given and "model" in given:
        raise ValueError(
            "Give --controls or --model, and ask the other question with a second "
            "command. The output folder keeps both."
        )
    for name, needed in _GOES_WITH.items():
        if given.get(name) and not given.keys() & set(needed):
            flags = " or ".join(f"--{x}" for x in needed)
            raise ValueError(f"--{name} goes with {flags}. Give that too.")
    if not given.keys() & {"controls", "model", "change"}:
        return None
    accept = {"not_comparable"}.intersection(known_codes(given.get("accept", ())))
    return Question(
        controls=given.get("controls"),
        covariates=_words(given, "covariates"),
        accept=tuple(accept),
        formula=given.get("model", "1"),
        test=_words(given, "test"),
        session=given.get("session"),
        change=_words(given, "change"),
    )


def make_request(given: Mapping[str, Any], force: bool, hides_paths: bool) -> Request:
    """Check the flags that were given, as far as that needs no scan."""
    saved = read_saved(given.get("settings"))
    saved_times = saved and (saved.acquired_echo_times or saved.echo_times)
    files = (_file_of(x, given.get(x)) for x in ("echo_times", "slice_profile"))
    # The spacing tells how to read the scan, which then hands it to the model.
    of_fit = {name: x for name, x in given.items() if name != "echo_spacing"}
    return Request(
        recipe=make_recipe(of_fit, saved, _engine(given)),
        timing=Timing(
            given.get("echo_times"),
            given.get("echo_spacing"),
            given.get("first_echo"),
            "override_sidecars" in given,
            saved_times or None,
            saved.settings.get("echo_spacing") if saved else None,
        ),
        variable=given.get("variable"),
        out_dir=given.get("out_dir", ""),
        participants=tuple(given.get("participant_label", ())),
        without_lesions=_without_lesions(given),
        renamed={
            name.removeprefix("out_"): str(given[name])
            for name, flag in FILE_NAMES.items()
            if given.get(name, flag.default) != flag.default
        },
        text_files=tuple(Path(x).expanduser() for x in files if x),
        report="no_report" not in given,
        force=force,
        question=_question(given),
        hides_paths=hides_paths,
    )
