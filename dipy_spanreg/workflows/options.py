"""The flags of a run and any saved settings, merged, checked and frozen."""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Real
from pathlib import Path
from typing import Any

from ..inverse.checks import one_of
from ..io.catalogue import MAPS
from ..io.layout import plain_name
from ..io.record import find_record, read_record
from ..io.timing import Timing
from ..reconst.engines import Engine
from ..reconst.settings import PRESETS, SETTINGS

logger = logging.getLogger(__name__)
MAP_FLAGS = ("mask", "sigma", "refocusing_angle", "b1", "labels")
OFF = "off"  # stands for None where that must override a saved setting


@dataclass(frozen=True)
class Steps:
    """What is done to a scan besides the model. It is saved as the record's options."""

    drop_echoes: int = 0
    denoise: str | None = None
    nesma_threshold: float = 0.025
    gibbs: bool = False
    sigma: float | None = None
    refocusing_angle: float | None = None
    b1_units: str | None = None
    nominal_angle: float = 180.0
    interval: float | None = None
    no_distribution: bool = False
    save_predicted: bool = False

    def __post_init__(self) -> None:
        one_of(self.denoise, "denoise", (None, "nesma", "mppca"))
        one_of(self.b1_units, "b1_units", (None, "ratio", "percent"))
        for name in ("gibbs", "no_distribution", "save_predicted"):
            one_of(getattr(self, name), name, (False, True))
        for name, top, what in (
            ("nesma_threshold", 1, "a fraction, such as 0.025"),
            ("interval", 1, "a level between 0 and 1, such as 0.9"),
            ("nominal_angle", 360, "in degrees"),
            ("refocusing_angle", 360, "in degrees, or a map"),
            ("sigma", math.inf, "above 0, or a map"),
        ):
            value = getattr(self, name)
            if value is not None and not (
                isinstance(value, Real) and 0 < float(value) < top
            ):
                raise ValueError(f"{name} must be {what}; got {value!r}.")


@dataclass(frozen=True)
class Options:
    """Everything that a run applies to each of its scans."""

    model: dict[str, Any]  # keywords of SpanRegT2Model
    steps: Steps
    timing: Timing
    engine: Engine
    maps: dict[str, str]  # paths, with fields such as {subject}
    renamed: dict[str, str]
    label_names: str | None
    variable: str | None
    report: bool
    force: bool


def _saved(source: str | None) -> tuple[dict[str, Any], Any, set[str]]:
    """Return a record's settings and options, its times, and the maps that it used."""
    if source is None:
        return {}, None, set()
    path = find_record(Path(source))
    record = read_record(path)
    if unknown := set(record["options"]) - {field.name for field in fields(Steps)}:
        raise ValueError(f"{path} has the unknown option {min(unknown)!r}. Remove it.")
    times = record.get("acquired_echo_times", record.get("echo_times"))
    return (
        record["settings"] | record["options"],
        times,
        set(record.get("given_maps", ())),
    )


def _number_or_path(value: Any) -> Any:
    try:
        return float(value)
    except (TypeError, ValueError):
        return value


def _pairs(values: Any) -> Any:
    """Return the command line's flat list of counts and SDs as pairs."""
    if not all(isinstance(value, Real) for value in values):
        return values
    if len(values) % 2 or not len(values):
        raise ValueError("dictionary takes a count and an SD for each family of atoms.")
    return list(zip(values[::2], values[1::2], strict=True))


def _merge(flags: Mapping[str, Any], saved: dict[str, Any]) -> dict[str, Any]:
    """Lay the flags that were given over the saved settings."""
    given = {k: v for k, v in flags.items() if v is not None and v is not False}
    outdated = list(PRESETS.get(given.get("preset", ""), ()))
    if "relative_lambdas" in given:
        outdated.append("lambdas")
    if "t2_scale" in given:
        outdated.append("dictionary")  # Its widths are in the units of the scale.
    if "b1" in given:
        outdated.append("refocusing_angle")
    if "dictionary" in given:
        given["dictionary"] = _pairs(given["dictionary"])
    merged = {k: v for k, v in saved.items() if k not in outdated} | given
    for name in ("prior", "denoise"):
        if isinstance(merged.get(name), str) and merged[name].lower() in (OFF, "none"):
            merged[name] = None
    return {k: v for k, v in merged.items() if v is not None}


def make_options(flags: Mapping[str, Any], force: bool) -> Options:
    """Check the arguments of `SpanRegFlow.run`, as far as that needs no scan."""
    saved, saved_times, saved_maps = _saved(flags["settings"])
    values, maps = _merge(flags, saved), {}
    for name in MAP_FLAGS:
        if name in ("sigma", "refocusing_angle") and name in values:
            values[name] = _number_or_path(values[name])
        if name in values and not isinstance(values[name], float):
            maps[name] = str(values.pop(name))
    for name in sorted(saved_maps - {*maps, *values}):
        logger.warning("The saved run had a --%s file, and this one has none.", name)
    if "b1" in maps and (
        "refocusing_angle" in {*maps, *values} or "b1_units" not in values
    ):
        raise ValueError(
            "--b1 needs --b1_units, 'ratio' (1 is nominal) or 'percent' (100 is), and "
            "excludes --refocusing_angle, which takes a map in degrees."
        )
    if "label_names" in values and "labels" not in maps:
        raise ValueError("--label_names goes with --labels. Give that too.")
    engine = values.get("engine", "dask" if "scheduler" in values else "joblib")
    if "scheduler" in values and engine != "dask":
        raise ValueError("--scheduler goes with the Dask engine. Leave --engine out.")

    def picked(names: Any) -> dict[str, Any]:
        return {name: values[name] for name in names if name in values}

    return Options(
        model=picked([*SETTINGS, "preset", "cache_dir"]),
        steps=Steps(**picked(field.name for field in fields(Steps))),
        timing=Timing(**picked(f.name for f in fields(Timing)), saved=saved_times),
        engine=Engine(engine, **picked(["n_jobs", "vox_per_chunk"])),
        maps=maps,
        renamed={
            key: str(file)
            for key in (*MAPS, "report")
            if (file := values.get(f"out_{key}")) not in (None, plain_name(key))
        },
        label_names=values.get("label_names"),
        variable=values.get("variable"),
        report=not values.get("no_report"),
        force=force,
    )
