"""The JSON files that BIDS and converters put beside an image."""

import math
import os
import re
from pathlib import Path
from typing import Any

from ..read.formats import stem
from ..scan import Facts
from ..text import read_json
from .names import parse_name

ANY_JSON = "[jJ][sS][oO][nN]"  # a pattern for the extension, in any case
_PARTS = {
    "P": "phase",
    "PHASE": "phase",
    "R": "real",
    "REAL": "real",
    "I": "imaginary",
    "IMAGINARY": "imaginary",
}
_SEQUENCE_FIELDS = ("scanningsequence", "echopulsesequence", "pulsesequencetype")
_NAME_FIELDS = ("sequencename", "pulsesequencename", "seriesdescription")
_PERSON_FIELDS = ("patientid", "patientname", "studyinstanceuid")
_SCANNER_FIELDS = (
    *("manufacturer", "manufacturersmodelname", "magneticfieldstrength"),
    *("deviceserialnumber", "receivecoilname", "scanningsequence", "flipangle"),
)
_SHARED_FIELDS = (
    "repetitiontime",
    "scanningsequence",
    "slicethickness",
    "inversiontime",
)


def _inherited(image: Path) -> list[Path]:
    """Return the sidecars that apply to a BIDS image, the most general first.

    PyBIDS would do this, but takes three times as long on a dataset of 20 subjects, and
    needs a whole dataset where users often have one subject's folder.
    """
    *entities, suffix = stem(image).split("_")
    folders = list(image.absolute().parents)[:4]
    if not entities or entities[0] not in [folder.name for folder in folders[:3]]:
        return []
    root = [folder.name for folder in folders].index(entities[0]) + 1
    found = []
    for folder in reversed(folders[: root + 1]):
        parts = {p: p.stem.split("_") for p in folder.glob(f"*{suffix}.{ANY_JSON}")}
        applying = [
            path
            for path, (*keys, last) in parts.items()
            if last == suffix and set(keys) <= set(entities)
        ]
        found += sorted(applying, key=lambda path: (len(parts[path]), path))
    return found


def _fields(image: Path) -> dict[str, Any]:
    """Return an image's metadata under lower-case keys, with what it inherits."""
    beside = (
        image.with_name(f"{stem(image)}.{end}") for end in ("json", "JSON", "Json")
    )
    paths = _inherited(image) + list(filter(os.path.lexists, beside))[:1]
    merged: dict[str, Any] = {}
    for path in paths:
        merged.update({key.strip().lower(): x for key, x in read_json(path).items()})
    return merged


def _flat(value: Any) -> list[Any]:
    if isinstance(value, list):
        return [item for inner in value for item in _flat(inner)]
    return [] if value in (None, "", "n/a") else [value]


def _words(*values: Any) -> set[str]:
    return set(
        re.findall(r"[A-Z0-9]+", " ".join(map(str, _flat(list(values)))).upper())
    )


def sidecar_values(image: Path, keys: tuple[str, ...]) -> list[str]:
    """Return the values of some fields, as text. Their keys are in lower case."""
    return [str(x) for x in _flat(list(map(_fields(image).get, keys)))]


def _time(value: Any, image: Path) -> float:
    if (number := _number(value)) is None or number < 0:
        raise ValueError(
            f"The sidecar of {image} has EchoTime {value!r:.40}. Correct it to a "
            "number of seconds, or give the times and --override_sidecars."
        )
    return number


def _echo_kind(fields: dict[str, Any], image: Path) -> str:
    """Return "spin", "gradient", or "ambiguous" where a spin echo may be meant.

    GRASE has both kinds of echo, and is a spin echo. Siemens files it under echo planar
    imaging, which dcm2niix then calls a gradient echo, as it does GE's.
    """
    words = _words(*(fields.get(key) for key in _SEQUENCE_FIELDS))
    names = " ".join(_words(*(fields.get(key) for key in _NAME_FIELDS)) | words)
    suffix = stem(image).rpartition("_")[2]
    if words & {"SE", "SPIN", "BOTH"} or re.search("GRASE|TGSE", names):
        return "spin"
    if not (words & {"GR", "GRE", "GRADIENT", "FLASH", "SPGR"} or suffix == "MEGRE"):
        return "spin"
    is_ambiguous = words & {"EP", "EPI", "RM"} or suffix == "MESE"
    return "ambiguous" if is_ambiguous and suffix != "MEGRE" else "gradient"


def _number(value: Any) -> float | None:
    """Return the first number of a field. Some converters write it as text."""
    first = next(iter(_flat(value)), None)
    try:
        number = float(str(first).replace(",", "."))
    except ValueError:
        return None
    return number if math.isfinite(number) else None


def _slice_spacing(fields: dict[str, Any], is_3d: bool) -> float | None:
    """Return the distance between slices in mm. A 2-D scan may have gaps."""
    thickness = _number(fields.get("slicethickness")) if is_3d else None
    return _number(fields.get("spacingbetweenslices")) or thickness or None


def _part(kinds: set[str], fields: dict[str, Any]) -> str | None:
    kinds = kinds | _words(fields.get("compleximagecomponent"))
    if kinds & {"M", "MAGNITUDE"}:
        return None
    return next((part for word, part in _PARTS.items() if word in kinds), None)


def _whole(value: Any) -> int | None:
    number = _number(value)
    return int(number) if number is not None and number.is_integer() else None


def read_facts(image: Path) -> Facts:
    """Return a file's metadata: from its sidecars, and otherwise from its name."""
    name = parse_name(image)
    facts = Facts(number=name.echo, part=name.part, is_map=name.is_map)
    try:
        fields = _fields(image)
        stated = fields.get("echotimes") or fields.get("echotime")
        times = tuple(_time(value, image) for value in _flat(stated))
    except (ValueError, OSError) as error:
        return facts._replace(problem=str(error))
    kinds, echo_kind = _words(fields.get("imagetype")), _echo_kind(fields, image)
    dimensions = _words(fields.get("mracquisitiontype"))
    series = fields.get("seriesinstanceuid") or fields.get("seriesnumber")
    return facts._replace(
        times=times,
        listed=isinstance(stated, list),
        number=_whole(fields.get("echonumber")) if name.echo is None else name.echo,
        part=_part(kinds, fields) or name.part,
        is_map=name.is_map or any(x.endswith("MAP") for x in kinds),
        is_derived="DERIVED" in kinds,
        gradient_echo=echo_kind == "gradient",
        maybe_gradient_echo=echo_kind == "ambiguous",
        echo_planar="EP" in _words(fields.get("scanningsequence")),
        acquisition_type=next((x for x in ("2D", "3D") if x in dimensions), None),
        train_length=_whole(fields.get("echotrainlength")),
        series=None if series is None else str(series),
        person="".join(str(fields.get(key, "")) for key in _PERSON_FIELDS),
        slice_spacing=_slice_spacing(fields, "3D" in dimensions),
        scanner=repr([fields.get(key) for key in _SCANNER_FIELDS]),
        protocol=repr([fields.get(key) for key in _SHARED_FIELDS]),
    )
