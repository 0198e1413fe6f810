"""The images that a scan's mask and regions come from, read and checked."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._notices import Notice
from .._types import Array
from ..io.catalogue import MNI, file_label
from ..io.identity import values_hash
from ..io.inspect.labels import is_fsl_grid, label_warnings, stated_space
from ..io.naming import errors_of
from ..io.parcellation import Parcellation, from_labels
from ..io.read.atlases import read_atlas
from ..io.read.formats import stem
from ..io.read.maps import Map, name_of, read_map
from ..io.read.names import region_names
from ..io.scan import Scan
from ..store.sources import DEFAULT_TEMPLATE, NO_LESIONS, AtlasSource, RegionSources
from .image_space import Anat, check_geometry
from .mask_values import as_lesions, as_mask, as_white_matter
from .own_images import OwnImage, Space, as_image, is_array, read_own_image
from .recipe import Maps, Recipe, is_path


class RegionSet(NamedTuple):
    """The regions of --labels or of one atlas, on their own grid."""

    atlas: str | None  # its name; None for the person's own labels
    space: Space
    regions: Parcellation
    affine: Array | None
    names: Mapping[int, str]
    name: str  # for error messages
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
    spaces: Mapping[str, str] = field(default_factory=dict)  # as a record has them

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
            f"{name} needs an affine, which an array lacks. Give a path or a "
            "nibabel image."
        )
    return reader(source)


def _atlas_names(sources: tuple[Any, ...]) -> list[str]:
    """Return each atlas's name: its file's, with a number if two would be alike."""
    names: list[str] = []
    for source in sources:
        path = source if is_path(source) else getattr(source, "get_filename", str)()
        full = Path(path or "atlas").expanduser()
        name = own = full.resolve().name if full.is_dir() else stem(full)
        count = 1
        while file_label(name).lower() in (file_label(x).lower() for x in names):
            count += 1
            name = f"{own}{count}"
        names.append(name)
    return names


def _space_warnings(given: RegionSet, template: Any) -> Iterator[Notice]:
    assert given.atlas and given.affine is not None
    atlas, own = given.atlas, stated_space(given.atlas)
    is_named = own is not None and own.upper() not in ("MNI", "MNI152")
    on_fsl_grid = is_fsl_grid(given.regions.cells.shape, given.affine)
    if template is None and on_fsl_grid and not is_named:
        yield Notice(
            "other_space",
            f"The atlas {atlas} is on FSL's grid, so it is likely in the space "
            f"MNI152NLin6Asym, but the template is {MNI}. That moves small tracts by "
            "1 to 2 mm. Add --template $FSLDIR/data/standard/MNI152_T1_1mm.nii.gz. If "
            f"the atlas is in our template's space, put space-{MNI} in its name.",
        )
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


def _label_set(labels: OwnImage, source: Any, table: Any) -> RegionSet:
    """Return the person's own regions."""
    with errors_of("labels", source):
        regions = from_labels(labels.values)
    names = region_names(table, regions)
    if labels.space is Space.SCAN:
        labels = labels._replace(values=regions.labels())
    return RegionSet(
        atlas=None,
        space=labels.space,
        regions=regions,
        affine=labels.affine,
        names=names,
        name=labels.name,
        sha256=labels.sha256,
        names_sha256=_names_hash(names),
    )


def _atlas_set(name: str, source: Any, table: Any) -> RegionSet:
    with errors_of("atlas", source):
        atlas = _with_geometry("atlas", source, read_atlas)
    check_geometry(atlas.grid, source)
    given = region_names(table, atlas.regions)
    return RegionSet(
        atlas=name,
        space=Space.TEMPLATE,
        regions=atlas.regions,
        affine=atlas.grid.affine,
        names=given or atlas.names,
        name=name_of(source),
        sha256=atlas.sha256,
        names_sha256=_names_hash(given),
    )


def _region_sets(labels: OwnImage | None, maps: Maps) -> list[RegionSet]:
    tables = iter(maps.label_names)
    found = [_label_set(labels, maps.labels, next(tables, None))] if labels else []
    for name, source in zip(_atlas_names(maps.atlas), maps.atlas, strict=True):
        atlas = _atlas_set(name, source, next(tables, None))
        if any(x.atlas and x.sha256 == atlas.sha256 for x in found):
            raise ValueError(f"The atlas {atlas.name} is given twice. Leave one out.")
        found.append(atlas)
    return found


def _lesions_hash(lesions: OwnImage, anat: str | None) -> str:
    """Hash the lesions. If they were drawn on --anat, include that image's hash."""
    if not lesions.values.any():
        return NO_LESIONS
    through = anat if lesions.space is Space.ANAT else ""
    return values_hash(f"{lesions.sha256}{through}", [])


def _input_warnings(sets: list[RegionSet], maps: Maps) -> Iterator[Notice]:
    for each in sets:
        name = "The label image" if each.atlas is None else f"The atlas {each.atlas}"
        yield from label_warnings(name, each.regions)
        labels = each.regions.members.keys()
        if each.names_sha256 and 2 * len(labels & each.names) < len(labels):
            yield Notice(
                "names_missing",
                f"{name} has {len(labels)} regions, and its table names only "
                f"{len(labels & each.names)}. If that is another image's table, these "
                "names are wrong. Give each --label_names after its own image.",
            )
        if each.atlas:
            yield from _space_warnings(each, maps.template)


def read_region_inputs(scan: Scan, recipe: Recipe) -> RegionInputs:
    """Read what the recipe names, and refuse what no registration could use."""
    maps = recipe.maps
    hashes: dict[str, Any] = {}
    found: dict[str, Map] = {}
    for name in ("anat", "template"):
        if (source := getattr(maps, name)) is not None:
            with errors_of(name, source):
                found[name] = image = _with_geometry(name, source)
                check_geometry(image, source)
                hashes[name] = values_hash("", [image.values, image.affine])
    anat = found.get("anat")
    structural = None if anat is None else Anat(anat, maps.anat)
    read: dict[str, OwnImage] = {}

    def own(name: str, meaning: Callable[[OwnImage], OwnImage]) -> OwnImage | None:
        source = getattr(maps, name)
        if source is None:
            return None
        if source is False:
            source = np.zeros(scan.data.shape[:3])
        with errors_of(name, source):
            read[name] = meaning(read_own_image(name, source, scan, structural))
        return read[name]

    sets = _region_sets(own("labels", lambda x: x), maps)
    if sets and sets[0].atlas is None:
        hashes |= {"labels": sets[0].sha256, "label_names": sets[0].names_sha256}
    hashes["atlases"] = tuple(
        AtlasSource(x.atlas, x.sha256, x.names_sha256) for x in sets if x.atlas
    )
    if lesions := own("lesions", lambda x: as_lesions(x, scan.affine)):
        hashes["lesions"] = _lesions_hash(lesions, hashes.get("anat"))
        hashes["lesion_numbers"] = values_hash("", [lesions.numbers])
    if white := own("white_matter", as_white_matter):
        hashes["white_matter"] = white.sha256
    mask = own("mask", as_mask)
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
        warnings=(
            *(x for own in read.values() for x in own.warnings),
            *_input_warnings(sets, maps),
        ),
        spaces={
            name: x.evidence.value
            for name, x in read.items()
            if getattr(maps, name) is not False
        },
    )
