"""From the paths that a user gives to scans, ignoring the other files beside them."""

import contextlib
import dataclasses
import logging
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ..._notices import Notice
from ...relaxometry.timing import MIN_ECHOES
from ..read import nifti
from ..read.formats import FORMATS, file_format, read_as, stem, why_unreadable
from ..scan import Dicom, Image, Series
from .dicom import Conversion, has_dicom, is_dicom
from .grouping import group_singles
from .names import parse_name
from .paths import Source, expand, images_in, without_extras
from .sidecars import read_facts

logger = logging.getLogger(__name__)
# The ratio of the slices' distance to the stated one is 2 if every other is missing.
_MISSING_SLICE = 1.5


def _volumes(path: Path) -> int | None:
    """Return the number of volumes in a file, or None if it is damaged or absent."""
    with contextlib.suppress(ValueError, OSError):
        return read_as(path).count_volumes(path)
    return None


def _is_train(series: Series) -> bool:
    """Say whether the files clearly hold an echo train."""
    first = series.files[0]
    if len(series.files) > 1:
        return len(series.files) >= MIN_ECHOES
    diffusion = first.with_name(stem(first) + ".bval").exists()
    return not diffusion and (_volumes(first) or 0) >= MIN_ECHOES


def _is_multi_echo(series: Series) -> bool:
    """Say whether the files state several echoes. A time series states one."""
    times = {time for image in series.images for time in image.facts.times}
    numbers = {image.facts.number for image in series.images}
    return max(len(times), len(numbers)) >= MIN_ECHOES


def _is_spin_echo(series: Series) -> bool:
    return _is_multi_echo(series) and not series.images[0].facts.gradient_echo


def _without_derived(series: Series) -> Series:
    """Leave out the few derived images of a train whose echoes are original."""
    derived = [image for image in series.images if image.facts.is_derived]
    if not 0 < len(derived) < len(series.images) / 2:
        return series
    kept = tuple(image for image in series.images if not image.facts.is_derived)
    return dataclasses.replace(
        series, images=kept, notes=tuple(map(_map_note, derived))
    )


def _map_note(image: Image) -> str:
    return Notice(
        "volume_left_out",
        f"{image.path.name} is a derived image, and not an echo. It was left out.",
    )


def _refused_pairs(series: Series) -> Series:
    """Mark a train with two volumes in each file as unreadable."""
    problem = (
        f"Each of the {len(series.files)} files of {series.name} holds two volumes, "
        "such as a magnitude and a phase. Save the magnitude of each echo as a file of "
        "its own in a new folder, as with fslroi, and copy its sidecar."
    )
    is_train = len(series.files) > 1
    return dataclasses.replace(series, problem=problem) if is_train else series


def _paired(found: list[Series]) -> list[Series]:
    """Join each real series with the imaginary one of its name."""

    def key(series: Series) -> tuple[Path, str]:
        if len(series.files) == 1:
            return series.folder, parse_name(series.files[0]).series
        return series.folder, series.name

    imaginary = {key(x): x for x in found if x.part == "imaginary"}
    paired = []
    for series in found:
        if series.part == "real" and (other := imaginary.pop(key(series), None)):
            images = series.images + other.images
            series = dataclasses.replace(series, name=key(series)[1], images=images)
        if series.part != "imaginary":
            paired.append(series)
    return paired + list(imaginary.values())


def _group(paths: list[Path]) -> list[Series]:
    """Group files into series. A map is a series of its own, and noted on its train."""
    singles: list[Image] = []
    pairs: list[Image] = []
    found, maps = [], []
    for path in paths:
        image = Image(path, read_facts(path))
        if image.facts.is_map:
            maps.append(image)
        elif read_as(path).grid and (count := _volumes(path) or 1) <= 2:
            (singles if count == 1 else pairs).append(image)
        else:
            found.append(Series(stem(path), (image,)))
    found += map(_without_derived, group_singles(singles))
    found += map(_refused_pairs, group_singles(pairs))
    for i, series in enumerate(found):
        own = [
            _map_note(image)
            for image in maps
            if image.path.parent == series.folder
            and parse_name(image.path).without_part.startswith(series.name)
        ]
        found[i] = dataclasses.replace(series, notes=(*series.notes, *own))
    found += [Series(stem(image.path), (image,)) for image in maps]
    return sorted(_paired(found), key=lambda series: series.files[0])


def _why_no_scan(series: Series, beside: list[Series], named: set[Path]) -> str | None:
    """Return why a series is not a scan to fit, as for a phase or a localiser."""
    first, facts = series.files[0], series.images[0].facts
    others = (x for x in beside if x is not series)  # Most scans need not look at them.
    if series.part != "magnitude":
        magnitudes = [x for x in beside if x.part == "magnitude"]
        name = parse_name(first).series
        partners = [x for x in magnitudes if parse_name(x.files[0]).series == name]
        unpaired = len({image.facts.part for image in series.images}) == 1
        if partners or (
            unpaired
            and any(map(_is_train, others if series.part == "phase" else magnitudes))
        ):
            return f"it holds {series.part} images"
        return None
    if len(beside) > 1 and (facts.is_map or _volumes(first) == 0):
        return "it is not a scan"
    readable = (x for x in beside if x.part == "magnitude" and not x.problem)
    if series.problem and any(map(_is_train, readable)):
        return "it is not an echo train"
    if _is_train(series):
        other_kind = facts.gradient_echo or (
            facts.echo_planar and not _is_multi_echo(series)
        )
        if other_kind and first not in named and any(map(_is_spin_echo, others)):
            return "it is not a spin-echo train"
        return None
    if _volumes(first) is None:
        return None  # Reading it will say what is wrong.
    trains = filter(_is_train, others)
    if any(len(x.files) > 1 or first not in named for x in trains):
        return "it is not an echo train"
    return None


def _scans(paths: list[Path], named: set[Path]) -> list[Series]:
    found, by_folder, kept = _group(paths), defaultdict(list), []
    for series in found:
        by_folder[series.folder].append(series)
    for series in found:
        if reason := _why_no_scan(series, by_folder[series.folder], named):
            logger.info("Leaving out %s: %s.", series.files[0].name, reason)
        else:
            kept.append(series)
    # dcm2niix writes a copy named _Eq of an image whose slices are unevenly spaced.
    copies = (path for folder in by_folder for path in folder.glob("*_Eq*"))
    uneven = {x.parent / x.name.rpartition("_Eq")[0] for x in copies}
    return [_with_even_slices(series, uneven) for series in kept or found]


def _with_even_slices(series: Series, uneven: set[Path]) -> Series:
    """Mark a series that lacks a slice. dcm2niix stacks the rest as if it did not."""
    lacks = any(path.parent / stem(path) in uneven for path in series.files)
    if series.dicom and (stated := series.images[0].facts.slice_spacing):
        shape, affine = nifti.grid(series.files[0])
        spacing = np.linalg.norm(affine[:3, 2])
        lacks |= bool(shape[2] > 1 and spacing > _MISSING_SLICE * stated)
    problem = (
        f"The slices of {series.name} are not evenly spaced, so a DICOM file is "
        "missing, and the maps would be misplaced. Export the series again."
    )
    return dataclasses.replace(series, problem=problem) if lacks else series


def _dicom_scans(folder: Path, files: list[Path] | None = None) -> list[Series]:
    """Return the multi-echo series of a DICOM folder, or one with an error."""
    conversion, found = Conversion(folder, files), []
    for study, converted in conversion.studies.items():
        source = Dicom(folder, study, conversion.patients.get(study, ()))
        uneven = {
            converted / name for other, name in conversion.uneven if other == study
        }
        images = [x for x in images_in(converted) if "_Eq" not in x.name]
        scans = list(filter(_is_multi_echo, _scans(images, set())))
        for series in scans:
            trouble = (Notice("dicom_conversion", x) for x in conversion.errors)
            notes = (*series.notes, *trouble)
            series = dataclasses.replace(
                series, notes=notes, dicom=source, keep_alive=conversion
            )
            found.append(_with_even_slices(series, uneven))
        for path in set(images_in(converted)).difference(*(x.files for x in scans)):
            path.unlink()  # A cohort's other series would fill the disk.
    problem = " ".join(
        [
            f"The DICOM files hold no series of {MIN_ECHOES} echoes or more that "
            "dcm2niix can convert.",
            *(conversion.errors or ["Check the folder."]),
        ]
    )
    nothing = Series("dicom", (Image(folder),), problem=problem, dicom=Dicom(folder))
    return found or [nothing]


def find_series(sources: Iterable[Source]) -> list[Series]:
    """Group the files that the sources stand for into scans."""
    given = list(sources)
    paths = [path for source in given for path in expand(source)]
    files, found, loose = [], [], defaultdict(list)
    for path in dict.fromkeys(paths):
        if path.is_dir():
            inside = without_extras(images_in(path))
            could_be_scan = len(inside) >= MIN_ECHOES or any(
                _is_train(Series("", (Image(file),))) for file in inside
            )
            if not could_be_scan and has_dicom(path):
                found += _dicom_scans(path)
            elif inside:
                files += inside
            elif len(paths) > 1:
                logger.warning("%s holds no scan, and was left out.", path)
        elif is_dicom(path):
            loose[path.parent].append(path)
        elif file_format(path) or not path.exists():
            files.append(path)
        elif problem := why_unreadable(path):
            found.append(Series(stem(path), (Image(path),), problem=problem))
    for folder, chosen in loose.items():
        found += _dicom_scans(folder, chosen)
    # A single named file is always used, even if it is one of our results.
    found += _scans(
        files if len(paths) == 1 else without_extras(files), set(map(Path, given))
    )
    if not found:
        beside = sorted(paths[0].iterdir()) if paths[0].is_dir() else []
        if problem := next(
            filter(None, map(why_unreadable, [paths[0], *beside])), None
        ):
            raise ValueError(problem)
        names = ", ".join(kind.name for kind in FORMATS[:3])
        raise ValueError(
            f"{paths[0]} has no {names} or DICOM scan. Name the scan's files, or their "
            "own folder."
        )
    return found
