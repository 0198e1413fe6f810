"""The images that a scan's mask and regions come from, read and checked."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._notices import Notice
from .._types import Array
from ..io.catalogue import MNI, file_label
from ..io.identity import values_hash
from ..io.inspect.labels import label_warnings, stated_space
from ..io.parcellation import Parcellation, from_labels
from ..io.read.atlases import read_atlas
from ..io.read.formats import stem
from ..io.read.labels import read_label_names
from ..io.read.maps import Map, name_of, read_map
from ..io.scan import Scan
from ..preprocess.arrays import check_mask
from ..store.sources import DEFAULT_TEMPLATE, NO_LESIONS, AtlasSource, RegionSources
from .own_images import (
    OwnImage,
    Space,
    as_image,
    as_lesions,
    as_white_matter,
    check_geometry,
    is_array,
    read_own_image,
)
from .recipe import Maps, Recipe, is_path


class RegionSet(NamedTuple):
    """The regions of --labels or of one atlas, on their own grid."""

    atlas: str | None  # its name; None for the person's own labels
    space: Space
    regions: Parcellation
    affine: Array | None
    names: Mapping[int, str]
    title: str  # in messages
    sha256: str
    names_sha256: str | None  # of a table that was given


@dataclass(frozen=True)
class RegionInputs:
    """What a scan's mask and regions are made from, before any registration."""

    anat: Any = None  # an image
    mask: OwnImage | None = None
    lesions: OwnImage | None = None  # a mask, which may be empty
    white_matter: OwnImage | None = None  # from 0 to 1
    sets: tuple[RegionSet, ...] = ()
    sources: RegionSources = field(default_factory=RegionSources)
    warnings: tuple[Notice, ...] = ()

    @property
    def has_table(self) -> bool:
        """Whether any region is measured."""
        own = self.sets or self.lesions or self.white_matter
        serves_mask = self.mask is not None and self.mask.space is Space.ANAT
        only_white_matter = self.anat is not None and not serves_mask
        return bool(own or self.sources.template or only_white_matter)


def _with_geometry(name: str, source: Any, reader: Any = read_map) -> Any:
    if is_array(source):
        raise ValueError(
            f"{name} needs its place in space, which an array lacks. Give a path or a "
            "nibabel image."
        )
    return reader(source)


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


def _names_hash(names: Mapping[int, str]) -> str | None:
    return values_hash(repr(names), []) if names else None


def _label_set(labels: OwnImage, table: Any) -> RegionSet:
    """Return the person's own regions."""
    regions = from_labels(labels.values)
    names = _names(table, regions)
    if labels.space is Space.SCAN:
        labels = labels._replace(values=regions.labels())
    return RegionSet(
        atlas=None,
        space=labels.space,
        regions=regions,
        affine=labels.affine,
        names=names,
        title=labels.title,
        sha256=labels.sha256,
        names_sha256=_names_hash(names),
    )


def _atlas_set(name: str, source: Any, table: Any) -> RegionSet:
    atlas = _with_geometry("atlas", source, read_atlas)
    check_geometry(atlas.grid, source)
    given = _names(table, atlas.regions)
    return RegionSet(
        atlas=name,
        space=Space.TEMPLATE,
        regions=atlas.regions,
        affine=atlas.grid.affine,
        names=given or atlas.names,
        title=name_of(source),
        sha256=atlas.sha256,
        names_sha256=_names_hash(given),
    )


def _region_sets(labels: OwnImage | None, maps: Maps) -> list[RegionSet]:
    tables = iter(maps.label_names)
    found = [_label_set(labels, next(tables, None))] if labels else []
    for name, source in zip(_atlas_names(maps.atlas), maps.atlas, strict=True):
        atlas = _atlas_set(name, source, next(tables, None))
        if any(x.atlas and x.sha256 == atlas.sha256 for x in found):
            raise ValueError(f"The atlas {atlas.title} is given twice. Leave one out.")
        found.append(atlas)
    return found


def _lesions_hash(lesions: OwnImage, anat: str | None) -> str:
    """Lesions on a structural image lie elsewhere in the scan with another image."""
    if not lesions.values.any():
        return NO_LESIONS
    through = anat if lesions.space is Space.ANAT else ""
    return values_hash(f"{lesions.sha256}{through}", [])


def _doubts(sets: list[RegionSet], maps: Maps) -> Iterator[Notice]:
    for each in sets:
        title = "The label image" if each.atlas is None else f"The atlas {each.atlas}"
        yield from label_warnings(title, each.regions, each.names)
        if each.atlas:
            yield from _space_warnings(each.atlas, maps.template)


def read_region_inputs(scan: Scan, recipe: Recipe) -> RegionInputs:
    """Read what the recipe names, and refuse what no registration could use."""
    maps = recipe.maps
    hashes: dict[str, Any] = {}
    whole: dict[str, Map] = {}
    for name in ("anat", "template"):
        if (source := getattr(maps, name)) is not None:
            whole[name] = image = _with_geometry(name, source)
            check_geometry(image, source)
            hashes[name] = values_hash("", [image.values, image.affine])
    anat = whole.get("anat")

    def own(name: str) -> OwnImage | None:
        source = getattr(maps, name)
        if source is None:
            return None
        if source is False:
            source = np.zeros(scan.data.shape[:3])
        return read_own_image(name, source, scan, anat, maps.anat)

    sets = _region_sets(own("labels"), maps)
    if sets and sets[0].atlas is None:
        hashes |= {"labels": sets[0].sha256, "label_names": sets[0].names_sha256}
    hashes["atlases"] = tuple(
        AtlasSource(x.atlas, x.sha256, x.names_sha256) for x in sets if x.atlas
    )
    if lesions := own("lesions"):
        lesions = as_lesions(lesions)
        hashes["lesions"] = _lesions_hash(lesions, hashes.get("anat"))
        hashes["lesion_numbers"] = values_hash("", [lesions.numbers])
    if white := own("white_matter"):
        white = as_white_matter(white)
        hashes["white_matter"] = white.sha256
    mask = own("mask")
    if mask and mask.space is Space.SCAN:
        mask = mask._replace(values=check_mask(mask.values, mask.values.shape))
    if recipe.to_template:
        hashes.setdefault("template", DEFAULT_TEMPLATE)
    if recipe.in_template_space:
        hashes["space"] = "MNI"
    return RegionInputs(
        anat=None if anat is None else as_image(np.asarray(anat.values), anat.affine),
        mask=mask,
        lesions=lesions,
        white_matter=white,
        sets=tuple(sets),
        sources=RegionSources(**hashes),
        warnings=tuple(_doubts(sets, maps)),
    )
