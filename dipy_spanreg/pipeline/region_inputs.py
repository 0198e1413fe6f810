"""The images that a scan's mask and regions come from, read and checked."""

import enum
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import nibabel as nib
import numpy as np

from .._notices import Notice
from .._types import Array
from ..io.identity import values_hash
from ..io.inspect.labels import is_mni_grid, label_warnings, stated_space
from ..io.inspect.maps import OtherGridError, on_scan_grid
from ..io.nifti import read_header
from ..io.parcellation import Parcellation, from_labels
from ..io.read.atlases import read_atlas
from ..io.read.formats import NIFTI, file_format, stem
from ..io.read.labels import read_label_names
from ..io.read.maps import Map, name_of, read_exact_map, read_map
from ..io.scan import Scan
from ..preprocess.arrays import on_grid
from ..store.record import ATLAS_MARK
from .recipe import MNI, Recipe, is_path

_TEMPLATE_CODES = 3  # NIfTI's codes from here on: Talairach, MNI152 and other templates


class Space(enum.Enum):
    """Where an image lies."""

    SCAN = "scan"
    ANAT = "structural image"
    TEMPLATE = "template"


class OwnImage(NamedTuple):
    """An image of the person: on the scan's grid, or in the space of --anat."""

    values: Array
    affine: Array | None  # None on the scan's grid
    title: str  # in messages

    @property
    def space(self) -> Space:
        """Where it lies."""
        return Space.SCAN if self.affine is None else Space.ANAT

    @property
    def sha256(self) -> str:
        """The hash of its values, and of where they lie."""
        geometry = [] if self.affine is None else [self.affine]
        return values_hash("", [self.values, *geometry])


class RegionSet(NamedTuple):
    """The regions of --labels or of one atlas, on their own grid."""

    atlas: str | None  # its name; None for the person's own labels
    space: Space
    regions: Parcellation
    affine: Array | None
    names: Mapping[int, str]
    title: str  # in messages


@dataclass(frozen=True)
class RegionInputs:
    """What a scan's mask and regions are made from, before any registration."""

    anat: Any = None  # an image
    mask: OwnImage | None = None
    sets: tuple[RegionSet, ...] = ()
    hashes: Mapping[str, str] = field(default_factory=dict)  # `Record.regions_from`
    warnings: tuple[Notice, ...] = ()


def as_image(values: Array, affine: Array | None) -> Any:
    """Return values that were read as an image, so that no step reads them again."""
    return nib.Nifti1Image(values, affine, dtype=values.dtype)


def _is_array(source: Any) -> bool:
    return not is_path(source) and not hasattr(source, "dataobj")


def _on_grid_of(image: Map, other: Map) -> bool:
    if image.affine is None or other.affine is None:
        return False
    try:
        on_scan_grid(image, "", other.values.shape[:3], other.affine, None)
    except ValueError:
        return False
    return True


def _is_in_mni(image: Map, source: Any) -> bool:
    """Say whether an image's header, grid or name is that of a template."""
    header = getattr(source, "header", None)
    if is_path(source):
        path = Path(source).expanduser()
        if stated_space(path.name):
            return True
        header = read_header(path) if file_format(path) is NIFTI else None
    if isinstance(header, nib.Nifti1Header) and header["sform_code"] >= _TEMPLATE_CODES:
        return True
    return image.affine is not None and is_mni_grid(image.values.shape, image.affine)


def map_on_scan(name: str, source: Any, scan: Scan) -> Array:
    """Return a map, given in any way, in the axis order of the scan."""
    shape = scan.data.shape[:3]
    if _is_array(source):
        return on_grid(source, shape, f"The {name}")
    found = read_map(source)
    return on_scan_grid(found, name_of(source), shape, scan.affine, scan.header)


def _own_image(
    name: str, source: Any, scan: Scan, anat: Map | None, anat_source: Any
) -> OwnImage:
    """Read a mask or labels, and find whether they lie on the scan or need --anat."""
    if _is_array(source):
        return OwnImage(map_on_scan(name, source, scan), None, f"the {name}")
    image, title = read_exact_map(source), name_of(source)
    if anat is not None and _on_grid_of(image, anat):
        return OwnImage(image.values, image.affine, title)
    try:
        shape = scan.data.shape[:3]
        values = on_scan_grid(image, title, shape, scan.affine, scan.header)
        return OwnImage(values, None, title)
    except OtherGridError as error:
        cause = error.args[0]
    if anat is None or image.affine is None:
        raise ValueError(
            f"{cause} If it was drawn on a structural image, give that as --anat. "
            "Labels in a template's space go to --atlas. Resample it only if it is "
            "already aligned with the scan."
        )
    if _is_in_mni(image, source) and not _is_in_mni(anat, anat_source):
        raise ValueError(
            f"{title} has the header or the name of a template, and --anat has not. "
            "Labels in a template's space go to --atlas. If it is in the person's own "
            "space, resample it to the grid of --anat."
        )
    return OwnImage(image.values, image.affine, title)


def _with_geometry(name: str, source: Any, reader: Any = read_map) -> Any:
    if _is_array(source):
        raise ValueError(
            f"{name} needs its place in space, which an array lacks. Give a path or a "
            "nibabel image."
        )
    return reader(source)


def _check_geometry(image: Map, source: Any) -> None:
    if image.affine is None:
        raise ValueError(
            f"{name_of(source)} has no real geometry, so its place in space is "
            "unknown. Give a NIfTI or MGZ file that has its original affine."
        )


def _names(source: Any, regions: Parcellation) -> dict[int, str]:
    if is_path(source):
        return read_label_names(Path(source).expanduser(), regions.members)
    return {int(index): str(name) for index, name in dict(source or {}).items()}


def _atlas_names(sources: tuple[Any, ...]) -> list[str]:
    """Return each atlas's name: its file's, with a number if two would be alike."""
    names: list[str] = []
    for source in sources:
        path = source if is_path(source) else getattr(source, "get_filename", str)()
        whole = Path(path or "atlas").expanduser()
        name = own = whole.resolve().name if whole.is_dir() else stem(whole)
        count = 1
        while file_label(name).lower() in (file_label(x).lower() for x in names):
            count += 1
            name = f"{own}{count}"
        names.append(name)
    return names


def file_label(atlas: str) -> str:
    """Return an atlas's name as a file's name may hold it, in BIDS too."""
    return re.sub(r"[^A-Za-z0-9]", "", atlas) or "atlas"


def _space_warnings(atlas: str, template: Any) -> Iterator[Notice]:
    own = stated_space(atlas)
    used = MNI if template is None else None
    if is_path(template):
        used = stated_space(Path(template).name)
    if own and used and not used.lower().startswith(own.lower()):
        yield Notice(
            "other_space",
            f"By its name, the atlas {atlas} is in the space {own}, but the template "
            f"is {used}. Small regions can then be misplaced. Give the T1-weighted "
            "image of that space as --template.",
        )


def read_region_inputs(scan: Scan, recipe: Recipe) -> RegionInputs:
    """Read what the recipe names, and refuse what no registration could use."""
    maps, hashes, sets = recipe.maps, {}, []
    whole: dict[str, Map] = {}
    for name in ("anat", "template"):
        if (source := getattr(maps, name)) is not None:
            whole[name] = image = _with_geometry(name, source)
            _check_geometry(image, source)
            hashes[name] = values_hash("", [image.values, image.affine])
    anat = whole.get("anat")
    own = {
        name: _own_image(name, source, scan, anat, maps.anat)
        for name in ("mask", "labels")
        if (source := getattr(maps, name)) is not None
    }
    tables = iter(maps.label_names)
    warnings: list[Notice] = []
    if labels := own.get("labels"):
        regions = from_labels(labels.values.reshape((*labels.values.shape, 1, 1)[:3]))
        names = _names(next(tables, None), regions)
        sets.append(
            RegionSet(None, labels.space, regions, labels.affine, names, labels.title)
        )
        warnings += label_warnings("The label image", regions, names)
        on_scan = labels._replace(values=regions.labels())
        hashes["labels"] = (on_scan if labels.affine is None else labels).sha256
        if names:
            hashes["label_names"] = values_hash(repr(names), [])
    for name, source in zip(_atlas_names(maps.atlas), maps.atlas, strict=True):
        atlas = _with_geometry("atlas", source, read_atlas)
        _check_geometry(atlas.grid, source)
        given, mark = (
            _names(next(tables, None), atlas.regions),
            atlas.sha256[:ATLAS_MARK],
        )
        if f"atlas {mark}" in hashes:
            raise ValueError(
                f"The atlas {name_of(source)} is given twice. Leave one out."
            )
        hashes[f"atlas {mark}"] = atlas.sha256
        if given:
            hashes[f"label_names {mark}"] = values_hash(repr(given), [])
        names = given or atlas.names
        sets.append(
            RegionSet(
                name,
                Space.TEMPLATE,
                atlas.regions,
                atlas.grid.affine,
                names,
                name_of(source),
            )
        )
        warnings += label_warnings(f"The atlas {name}", atlas.regions, names)
        warnings += _space_warnings(name, maps.template)
    if recipe.to_template:
        hashes.setdefault("template", "MNI152")
    if recipe.in_template_space:
        hashes["space"] = "MNI"
    image = None if anat is None else as_image(np.asarray(anat.values), anat.affine)
    return RegionInputs(image, own.get("mask"), tuple(sets), hashes, tuple(warnings))
