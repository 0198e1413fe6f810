"""The recipe of a scan: its keywords, preset and saved settings, merged."""

import dataclasses
import logging
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass
from numbers import Real
from pathlib import Path
from typing import Any

from .._notices import known_codes
from ..io.catalogue import MNI
from ..io.read.profiles import read_profile
from ..preprocess.acquisition import PLAIN, is_auto
from ..reconst.engines import Engine
from ..reconst.settings import PRESETS, SETTINGS
from ..relaxometry.kernels import is_epg
from ..relaxometry.pulses import check_slice_profile
from ..store.older import requested_settings
from ..store.read import find_record, read_record
from ..store.record import Record
from ..store.steps import OFF, STEPS, Steps

logger = logging.getLogger(__name__)
MAY_BE_OFF = ("prior", "denoise", "slice_profile", "anat")  # "none" means off too.
_SWITCH_WORDS = {"on": True, "true": True, OFF: False, "false": False}
_SPANREG_ONLY = ("lambdas", "relative_lambdas", "dictionary", "n_runs", "seed")


@dataclass(frozen=True)
class Maps:
    """The images that go with a scan. Each is a path, an image, an array or None."""

    mask: Any = None
    sigma: Any = None
    refocusing_angle: Any = None
    b1: Any = None
    labels: Any = None
    anat: Any = None
    template: Any = None
    lesions: Any = None  # or False, for a person who has none
    white_matter: Any = None
    atlas: tuple[Any, ...] = ()
    label_names: tuple[Any, ...] = ()  # for any labels, and then for each atlas

    def given(self) -> dict[str, tuple[Any, ...]]:
        """Return the values of each field that was given."""
        found = {}
        for name in _MAP_NAMES:
            value = getattr(self, name)
            values = value if name in _LIST_FIELDS else (value,)
            if kept := tuple(x for x in values if x is not None):
                found[name] = kept
        return found

    def paths(self) -> list[Path]:
        """Return the paths of all files and folders that were given."""
        values = (x for held in self.given().values() for x in held)
        return [Path(x).expanduser() for x in values if is_path(x)]

    def with_paths(self, change: Callable[[str], Path]) -> "Maps":
        """Return a copy with each path changed, as by filling in a pattern."""

        def changed(value: Any) -> Any:
            is_file = is_path(value) and not is_auto(value)
            return change(os.fspath(value)) if is_file else value

        values = {name: getattr(self, name) for name in _MAP_NAMES}
        several = {name: tuple(map(changed, values.pop(name))) for name in _LIST_FIELDS}
        return Maps(**{name: changed(x) for name, x in values.items()}, **several)


_MAP_NAMES = tuple(field.name for field in dataclasses.fields(Maps))
_LIST_FIELDS = ("atlas", "label_names")


@dataclass(frozen=True)
class Recipe:
    """Everything that is applied to a scan."""

    model: dict[str, Any]  # keywords of SpanRegT2Model
    estimated: tuple[str, ...]  # further keywords, to be found from the scan
    steps: Steps
    maps: Maps
    in_template_space: bool  # whether the maps are taken there
    engine: Engine
    saved: Record | None = None  # the run whose settings apply
    accept: tuple[str, ...] = ()  # the codes of checks that are not to stop a scan
    may_find_anat: bool = True  # unless --anat was given, or is off
    is_of_cohort: bool = False  # If so, the cohort shows the study's warnings.

    @property
    def to_template(self) -> bool:
        """Whether the scan is registered to a template."""
        has_template = self.maps.template is not None
        return self.in_template_space or has_template or bool(self.maps.atlas)


def is_path(value: object) -> bool:
    """Say whether a map is given by its file."""
    return isinstance(value, str | os.PathLike)


def read_saved(source: str | os.PathLike[str] | None) -> Record | None:
    """Return the record whose settings are to apply, if one is named."""
    return None if source is None else read_record(find_record(Path(source)))


def _number_or_map(value: Any) -> Any:
    try:
        return float(value) if getattr(value, "ndim", 0) == 0 else value
    except (TypeError, ValueError):
        return value


def _pairs(values: Any) -> Any:
    """Return a flat list of counts and SDs, as a command line has it, as pairs."""
    if not all(isinstance(value, Real) for value in values):
        return values
    if len(values) % 2 or not len(values):
        raise ValueError("dictionary takes a count and an SD for each family of atoms.")
    return list(zip(values[::2], values[1::2], strict=True))


def _slice_profile(text: Any) -> Any:
    """Return the profile that a text stands for: numbers such as 1.3:4, or a file."""
    numbers = [_number_or_map(word) for word in str(text).split(":")]
    if all(isinstance(number, float) for number in numbers):
        return numbers[0] if len(numbers) == 1 else numbers
    path = Path(text).expanduser()
    return check_slice_profile(read_profile(path), f"The slice profile in {path}")


def _outdated(given: Mapping[str, Any]) -> list[str]:
    """Return the saved settings that would contradict what is given."""
    # A saved spacing holds only for the saved echo times, which `load_inputs` checks.
    outdated = ["echo_spacing", *PRESETS.get(given.get("preset", ""), ())]
    if "relative_lambdas" in given:
        outdated.append("lambdas")
    if "t2_scale" in given:
        outdated.append("dictionary")  # Its widths are in the units of the scale.
    if "mask" in given:
        outdated.append("brain_mask")
    if "b1" in given:
        outdated.append("refocusing_angle")
    if not is_epg(given.get("kernel", "epg")):
        outdated += ["slice_profile", "control_angle"]
    if "flip_angles" in given:
        outdated += ["control_angle", "nominal_angle"]
    elif {"control_angle", "nominal_angle"} & set(given) or "slice_profile" in outdated:
        outdated.append("flip_angles")
    return outdated


def _merge(given: Mapping[str, Any], saved: Record | None) -> dict[str, Any]:
    """Merge the saved settings, the preset and the given ones. Later ones win."""
    merged = requested_settings(saved) | asdict(saved.options) if saved else {}
    for name in _outdated(given):
        merged.pop(name, None)
    if given.get("preset") == "brain":
        merged |= {"denoise": "pooled", "brain_mask": "mask" not in given}
    merged |= given
    if isinstance(word := merged.get("signed_free_water"), str):
        merged["signed_free_water"] = _SWITCH_WORDS.get(word.lower(), word)
    if "dictionary" in given:
        merged["dictionary"] = _pairs(given["dictionary"])
    for name in MAY_BE_OFF:
        if isinstance(merged.get(name), str) and merged[name].lower() in (OFF, "none"):
            merged[name] = None
    for name in {"sigma", "refocusing_angle"}.intersection(merged):
        merged[name] = _number_or_map(merged[name])
    return merged


def _given_acquisition(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return the pulses and coils that were given, and are not estimated."""
    given = {}
    if values.get("flip_angles") is not None:  # They say what a control angle would.
        given["control_angle"] = PLAIN["control_angle"]
    for name in PLAIN.keys() & values.keys():
        value = values[name]
        if is_auto(value):
            given.pop(name, None)
            continue
        if name == "slice_profile" and is_path(value):
            value = _slice_profile(value)
        elif isinstance(value, str):
            value = int(value) if value.isdecimal() else _number_or_map(value)
        check: Any = SETTINGS[name].check
        given[name] = None if value is None else check(value, name)
    return given


def _maps(values: Mapping[str, Any]) -> Maps:
    """Return the values that are images. σ and the angle may be numbers instead."""
    found = {x: values[x] for x in _MAP_NAMES if x in values}
    for name in STEPS.keys() & found.keys():
        if isinstance(found[name], float):
            del found[name]
    for name in found.keys() & _LIST_FIELDS:
        is_list = isinstance(found[name], list | tuple)
        listed = found[name] if is_list else [found[name]]
        found[name] = tuple(None if str(x).lower() == "none" else x for x in listed)
    found["atlas"] = tuple(x for x in found.get("atlas", ()) if x is not None)
    return Maps(**found)


def _check_label_names(maps: Maps) -> None:
    has_labels = maps.labels is not None
    n_images, n_tables = has_labels + len(maps.atlas), len(maps.label_names)
    if "label_names" not in maps.given():
        return
    if not n_images:
        raise ValueError("--label_names goes with --labels or --atlas. Give one too.")
    if n_tables > n_images or (has_labels and n_tables < n_images):
        raise ValueError(
            f"There are {n_images} of --labels and --atlas, but {n_tables} of "
            "--label_names. Give the names of the labels first, then those of each "
            "atlas, and none for one that has no names."
        )


def _check_space(space: object, maps: Maps) -> None:
    accepted = ["MNI"] if maps.template is not None else ["MNI", MNI]
    if str(space).upper() not in map(str.upper, accepted):
        raise ValueError(
            f"--space must be {' or '.join(accepted)}; got {space!r}. For another "
            "template, give --space MNI, and --template with its image."
        )


def _refuse_conflicts(values: Mapping[str, Any], maps: Maps) -> None:
    if "b1" in values and ("refocusing_angle" in values or "b1_units" not in values):
        raise ValueError(
            "--b1 needs --b1_units, 'ratio' (1 is nominal) or 'percent' (100 is), and "
            "excludes --refocusing_angle, which takes a map in degrees."
        )
    if "mask" in values and values.get("brain_mask"):
        raise ValueError("Give either --mask or --brain_mask, not both.")
    _check_label_names(maps)
    _check_space(values.get("space", "MNI"), maps)


def _warn_of_unused(given: Iterable[str], values: Mapping[str, Any]) -> None:
    """Warn of each given keyword that has no effect."""
    needs = {}
    if values.get("denoise") != "nesma":
        needs["nesma_threshold"] = "without --denoise nesma"
    if "b1" not in values:
        needs["b1_units"] = "without --b1"
    if values.get("method", "spanreg") != "spanreg":
        needs |= dict.fromkeys(_SPANREG_ONLY, f"with --method {values['method']}")
    elif "lambdas" in values:
        needs["relative_lambdas"] = "beside --lambdas"
    if values.get("method") != "chi2":
        needs["chi2_factor"] = "without --method chi2"
    if values.get("method") == "nnls":
        needs["penalty"] = "with --method nnls"
    if not is_epg(values.get("kernel", "epg")):
        needs |= dict.fromkeys(
            ("t1", "nominal_angle", "min_angle"), "with --kernel exponential"
        )
    if values.get("noise") == "gaussian":
        needs["n_coils"] = "with --noise gaussian"
    for name in given:
        if name in needs:
            logger.warning("--%s does nothing %s.", name, needs[name])


def make_recipe(
    given: Mapping[str, Any], saved: Record | None, engine: Engine
) -> Recipe:
    """Check the keywords that the user set, as far as that needs no scan."""
    merged = _merge(given, saved)
    acquisition = _given_acquisition(merged)
    merged = {k: x for k, x in merged.items() if k not in PLAIN} | acquisition
    values = {name: value for name, value in merged.items() if value is not None}
    maps = _maps(values)
    _warn_of_unused(given, values)
    for name in sorted(set(saved.given_maps if saved else ()) - set(values)):
        if name != "anat":  # That of a dataset is found again.
            logger.warning(
                "The saved run had a --%s file, and this one has none.", name
            )
    _refuse_conflicts(values, maps)
    steps = STEPS.keys() - maps.given().keys()
    return Recipe(
        model={x: values[x] for x in (*SETTINGS, "preset", "cache_dir") if x in values},
        estimated=tuple(name for name in PLAIN if name not in acquisition),
        steps=Steps(**{name: values[name] for name in steps if name in values}),
        maps=maps,
        in_template_space="space" in values,
        engine=engine,
        saved=saved,
        accept=known_codes(values.get("accept", ())),
        may_find_anat="anat" not in merged,
    )
