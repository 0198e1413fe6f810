"""A registration as plain arrays, to keep beside a scan's results."""

import json
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._notices import Notice, code_of
from .._types import Array
from ..io import Scan
from .mni import FINEST, AffineFit, mni_brain
from .optimise import SHIFT_STEP, Transform
from .registration import NO_IMAGE, Registration
from .spaces import Template, empty_grid, load_template
from .strip import masked
from .structural import StructuralRegistration, read_structural
from .template import TemplateRegistration
from .volumes import ImageSource, Volume

FORMAT_VERSION = 2  # 1 lacks the grid of the structural image.
KINDS = "structural", "template"  # the prefixes of the arrays in registrations.npz
_AFFINE_TOLERANCE = 1e-3  # mm, between the entries of two affines
_SUM_TOLERANCE = 1e-4  # relative, between the sums of an image's planes
_BLANK = 1e-9  # the rounding in a blank plane, as a fraction of the largest sum
_DAMAGED = "The stored registration is damaged. Register the scan again."
_Arrays = dict[str, Array]


def _checksum(arrays: Mapping[str, Array]) -> int:
    total = 0
    for name in sorted(arrays.keys() - {"checksum"}):
        total = zlib.crc32(f"{name} {arrays[name].shape}".encode(), total)
        total = zlib.crc32(arrays[name].tobytes(), total)
    return total


def _pack_volume(name: str, volume: Volume) -> _Arrays:
    return {f"{name}_values": volume.values, f"{name}_affine": volume.affine}


def _volume(name: str, arrays: _Arrays) -> Volume:
    return Volume(arrays[f"{name}_values"], arrays[f"{name}_affine"])


def _pack_transform(name: str, transform: Transform) -> _Arrays:
    """Return a transform as arrays. Fields are stored as differences."""
    arrays = {f"{name}_affine": transform.affine}
    for direction, field in (
        ("forward", transform.shift),
        ("back", transform.shift_back),
    ):
        if field is not None:
            steps = np.rint(np.moveaxis(field.values, -1, 0) / SHIFT_STEP)
            changes = np.diff(steps, prepend=0).astype(np.int16)
            arrays |= _pack_volume(f"{name}_{direction}", field.like(changes))
    return arrays


def _transform(name: str, arrays: _Arrays) -> Transform:
    if f"{name}_forward_values" not in arrays:
        return Transform(arrays[f"{name}_affine"])
    fields = []
    for direction in "forward", "back":
        changes = _volume(f"{name}_{direction}", arrays)
        steps = np.cumsum(changes.values, axis=-1, dtype=np.float32)
        fields.append(changes.like(np.moveaxis(steps * SHIFT_STEP, 0, -1)))
    return Transform(arrays[f"{name}_affine"], *fields)


def _pack_template(template: Template) -> _Arrays:
    if template.brain is mni_brain():
        return {}
    arrays = _pack_volume("template", template.brain) | {
        "grid_shape": np.array(template.grid.values.shape),
        "grid_affine": template.grid.affine,
        "space": np.array(template.space),
    }
    if template.to_mni is not None:
        arrays |= _pack_transform("to_mni", template.to_mni)
    return arrays


def _template(arrays: _Arrays) -> Template:
    if "template_values" not in arrays:
        return load_template(None)
    return Template(
        empty_grid(tuple(arrays["grid_shape"]), arrays["grid_affine"]),
        _volume("template", arrays),
        _transform("to_mni", arrays) if "to_mni_affine" in arrays else None,
        int(arrays["space"]),
    )


def _fingerprint(image: Volume) -> Array:
    """Return the sums of an image's planes, which identify it despite rounding."""
    sums = [image.values.sum(axis=x, dtype=float) for x in ((1, 2), (0, 2), (0, 1))]
    return np.concatenate(sums)


def _pack_structural(registration: StructuralRegistration) -> _Arrays:
    image = registration._target
    arrays = {"image_sums": _fingerprint(image), "image_affine": image.affine}
    if (grid := registration._grid) is not None:
        arrays |= {
            "grid_shape": np.array(grid.values.shape),
            "grid_affine": grid.affine,
        }
    if (stripped := vars(registration).get("_stripped")) is not None:  # if it is cached
        arrays["brain"] = stripped.brain.values > 0
        arrays["brain_to_mni"] = stripped.affine
        arrays["brain_score"] = np.array(stripped.score)
    return arrays


def _structural(
    arrays: _Arrays, source: ImageSource | None, fields: dict[str, Any]
) -> StructuralRegistration:
    if source is None:
        grid = None
        if "grid_shape" in arrays:
            grid = empty_grid(tuple(arrays["grid_shape"]), arrays["grid_affine"])
        return StructuralRegistration(**fields, _target=NO_IMAGE, _grid=grid)
    image, grid = read_structural(source)
    sums, stored = _fingerprint(image), arrays["image_sums"]
    if not (
        sums.shape == stored.shape
        and np.allclose(sums, stored, _SUM_TOLERANCE, _BLANK * stored.max())
        and np.allclose(image.affine, arrays["image_affine"], 0, _AFFINE_TOLERANCE)
    ):
        raise ValueError(
            "The stored registration is to another structural image. Register again."
        )
    result = StructuralRegistration(**fields, _target=image, _grid=grid)
    if "brain" in arrays:
        brain = masked(image.coarse(FINEST), arrays["brain"])
        score = float(arrays["brain_score"])
        vars(result)["_stripped"] = AffineFit(brain, arrays["brain_to_mni"], score)
    return result


def to_arrays(registration: Registration) -> dict[str, Array]:
    """Return a registration as arrays, for ``numpy.savez_compressed``.

    They need no pickle, and hold their format's version. They hold the brain of the
    scan and of a user's template, but no structural image, and so no face.

    Parameters
    ----------
    registration : Registration

    Returns
    -------
    dict of ndarray
        For `from_arrays`.
    """
    facts = {
        "target": registration.target,
        "method": registration.method,
        "score": registration.score,
        "good_score": registration.good_score,
        "warnings": [(code_of(text), text) for text in registration.warnings],
        "steps": len(registration._steps),
    }
    arrays = {
        "format_version": np.array(FORMAT_VERSION),
        "facts": np.frombuffer(json.dumps(facts).encode(), np.uint8),
    }
    arrays |= _pack_volume("scan", registration._scan)
    for number, step in enumerate(registration._steps):
        arrays |= _pack_transform(f"step{number}", step)
    if isinstance(registration, TemplateRegistration):
        arrays |= _pack_template(registration._template)
    elif isinstance(registration, StructuralRegistration):
        arrays |= _pack_structural(registration)
    return arrays | {"checksum": np.array(_checksum(arrays))}


def _checked(stored: Mapping[str, Array]) -> _Arrays:
    try:
        arrays = {name: np.asarray(stored[name]) for name in stored}
        version, checksum = int(arrays["format_version"]), arrays.get("checksum")
    except Exception as error:  # A damaged archive raises many kinds, as it is read.
        raise ValueError(_DAMAGED) from error
    if version > FORMAT_VERSION:
        raise ValueError(
            f"The stored registration has format {version}, and this release reads up "
            f"to {FORMAT_VERSION}. Update dipy_spanreg, or register the scan again."
        )
    if checksum is None or checksum.tolist() != _checksum(arrays):
        raise ValueError(_DAMAGED)
    return arrays


def part_of(stored: Mapping[str, Array], kind: str) -> _Arrays:
    """Return one registration's arrays from registrations.npz, if it has that kind."""
    start = f"{kind}_"
    if start + "format_version" not in stored:
        return {}
    return {x.removeprefix(start): stored[x] for x in stored if x.startswith(start)}


def restore(arrays: Mapping[str, Array], image: ImageSource | None) -> Registration:
    """Restore a registration. Without its structural image, it has no overlay."""
    stored = _checked(arrays)
    fields = json.loads(stored["facts"].tobytes())
    steps = tuple(_transform(f"step{i}", stored) for i in range(fields.pop("steps")))
    warnings = tuple(Notice(*pair) for pair in fields["warnings"])
    fields |= {"warnings": warnings, "_scan": _volume("scan", stored), "_steps": steps}
    if "image_sums" in stored:
        return _structural(stored, image, fields)
    template = _template(stored)
    return TemplateRegistration(**fields, _target=template.brain, _template=template)


def from_arrays(
    arrays: Mapping[str, Array], scan: Scan, image: ImageSource | None = None
) -> Registration:
    """Restore a registration from `to_arrays`. It gives the same results to the bit.

    Parameters
    ----------
    arrays : mapping
        Such as the result of ``numpy.load``. A scan's registrations.npz may hold two.
        It gives that to the structural image if `image` is given, and else that to
        the template. `Study.registration` needs neither the scan nor the image.
    scan : Scan
        The scan that was registered. Only its grid is checked.
    image : image or path, optional
        The structural image, for a registration to one. A template is not needed.

    Returns
    -------
    StructuralRegistration or TemplateRegistration

    Raises
    ------
    ValueError
        If the arrays are damaged, of a later format, or of another grid or image.
    """
    first, second = KINDS if image is not None else reversed(KINDS)
    found = restore(part_of(arrays, first) or part_of(arrays, second) or arrays, image)
    same_affine = np.allclose(found._scan.affine, scan.affine, 0, _AFFINE_TOLERANCE)
    if found._scan.values.shape != scan.data.shape[:3] or not same_affine:
        raise ValueError(
            "The stored registration is of a scan on another grid. Register again."
        )
    if found._target is NO_IMAGE:
        raise ValueError(
            "This registration is to a structural image. Give it as image."
        )
    return found
