"""The labels, atlas, structural image and template of one scan, read and checked."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from .._types import Array
from ..io.identity import values_hash
from ..io.inspect.maps import OtherGridError, on_scan_grid
from ..io.load import load_map
from ..io.read.labels import read_label_names
from ..io.read.maps import Map, read_map
from ..io.scan import Scan
from ..stats.regions import check_labels
from .options import REGISTRATION_FLAGS, Options


@dataclass
class RegionFiles:
    """What a scan's regions are made from, before any registration."""

    labels: Array | None = None  # on the scan's grid
    names: dict[int, str] = field(default_factory=dict)
    # Those of "mask" and "labels" that lie on the structural image's grid.
    on_anat: set[str] = field(default_factory=set)
    hashes: dict[str, str] = field(default_factory=dict)  # of each flag's values


def _hash(image: Map) -> str:
    return values_hash("", [image.values, image.affine])


def _lies_on(image: Map, anat: Map) -> bool:
    if image.affine is None or anat.affine is None:
        return False
    try:
        on_scan_grid(image, "", anat.values.shape[:3], anat.affine, None)
    except ValueError:
        return False
    return True


def load_on_scan(name: str, paths: Mapping[str, Path], scan: Scan) -> Array:
    """Read a map on the scan's grid. For a mask or labels, say what else helps."""
    try:
        return load_map(paths[name], scan)
    except OtherGridError as error:
        if name not in ("mask", "labels"):
            raise
        cause = error.args[0]
        if "anat" in paths:
            cause += f" It is not on the grid of {paths['anat']} either."
        raise ValueError(
            f"{cause} If it was drawn on a structural image, give that as --anat. "
            "Labels in a template's space go to --atlas. Resample it only if it is "
            "already aligned with the scan."
        ) from None


def read_region_files(
    paths: Mapping[str, Path], scan: Scan, options: Options
) -> RegionFiles:
    """Read what the flags name, and refuse what no registration could use."""
    found, request = RegionFiles(), options.request
    images = {
        name: read_map(paths[name]) for name in REGISTRATION_FLAGS if name in paths
    }
    for name in ("mask", "labels"):
        if name in paths and "anat" in paths:
            image = read_map(paths[name])
            if _lies_on(image, images["anat"]):
                images[name] = image
                found.on_anat.add(name)
    for name in {"labels", "atlas"}.intersection(images):
        check_labels(images[name].values)
    found.hashes = {name: _hash(image) for name, image in images.items()}
    if "labels" in paths and "labels" not in images:
        found.labels = check_labels(load_on_scan("labels", paths, scan))
        found.hashes["labels"] = values_hash("", [found.labels])
    if request.label_names:
        found.names = read_label_names(Path(request.label_names).expanduser())
        found.hashes["label_names"] = values_hash(repr(found.names), [])
    if options.to_template:
        found.hashes.setdefault("template", "MNI152")
    if request.space:
        found.hashes["space"] = "MNI"
    return found
