"""Whether the scans of a cohort can be compared, and which of them stand out."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from .._types import Array
from ..reconst.settings import SETTINGS
from ..store.record import Record, same_value

_OUTLYING = 3.5  # robust SDs from the median: the rule of Iglewicz and Hoaglin
# Options that choose what is written, and change no map.
_HARMLESS = ("interval", "no_distribution", "save_predicted", "keep_volumes")
_NAMED = 5  # scans in one warning
_FIT_MAPS = {"mask", "sigma", "refocusing_angle", "b1"}


def outliers(values: Array, least: float) -> Array:
    """Say which values lie far from the median, given an SD of `least` or more."""
    known = values[np.isfinite(values)]
    if known.size < 3:
        return np.zeros(values.size, bool)
    spread = 1.4826 * np.median(np.abs(known - np.median(known)))
    return np.abs(values - np.median(known)) > _OUTLYING * max(spread, least)


def _choices(record: Record) -> dict[str, Any]:
    """Return all that shaped a scan's maps besides its data."""
    defaults = {name: setting.default for name, setting in SETTINGS.items()}
    chosen = defaults | dict(record.settings) | asdict(record.options)
    if record.options.denoise != "nesma":
        chosen["nesma_threshold"] = None
    for name in _HARMLESS:
        del chosen[name]
    sources = record.regions_from
    names = [sources.label_names, *(x.label_names for x in sources.atlases)]
    hashes_of: dict[str, list[str | None]] = {
        "atlas": [x.sha256 for x in sources.atlases],
        "template": [sources.template],
        "label_names": names,
    }
    for flag, hashes in hashes_of.items():  # The start of each hash will do.
        chosen[flag] = "+".join(sorted(x[:8] for x in hashes if x))
    chosen["brain_mask"] = record.brain_finder
    chosen["earlier_denoising"] = record.has_earlier_denoising
    chosen["lesions"] = sources.lesions is not None
    chosen["white_matter"] = record.summary.wm_source
    chosen["subspace_rank"] = record.summary.subspace_rank
    given = sorted(_FIT_MAPS.intersection(record.given_maps))
    return chosen | {"echo_times": record.echo_times, "given maps": given}


def _brief(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:g}"
    if isinstance(value, list | tuple) and value:
        words = [_brief(x) for x in value] if np.ndim(value[0]) == 0 else ["table"]
        return " ".join(words if len(words) < 5 else [*words[:2], "...", words[-1]])
    return "own" if isinstance(value, Mapping) else str(value or "off")


class Groups(NamedTuple):
    """Scans, grouped by their settings."""

    numbers: list[int]  # of each scan's group; 1 is the largest
    details: list[str]  # each scan's values of the settings that differ
    differing: list[str]  # the names of those settings


def settings_groups(records: list[Record]) -> Groups:
    """Group scans whose maps were made in the same way."""
    choices = list(map(_choices, records))
    names = dict.fromkeys(name for chosen in choices for name in chosen)
    differing = [
        name
        for name in names
        if not all(same_value(x.get(name), choices[0].get(name)) for x in choices)
    ]
    values = [[chosen.get(name) for name in differing] for chosen in choices]
    firsts = [
        next(i for i, x in enumerate(values) if same_value(x, own)) for own in values
    ]
    order = [first for first, _ in Counter(firsts).most_common()]
    details = [
        "; ".join(f"{name}={_brief(x)}" for name, x in zip(differing, own, strict=True))
        for own in values
    ]
    return Groups([order.index(first) + 1 for first in firsts], details, differing)


def protocol_numbers(records: Iterable[Record]) -> dict[str | None, int]:
    """Number the known protocols, by scanner and voxel size. 1 is the commonest."""
    counts = Counter(x.protocol for x in records if x.protocol)
    return {key: number for number, (key, _) in enumerate(counts.most_common(), 1)}


def _shared_lesions(records: Mapping[str, Record]) -> Iterator[str]:
    """Name the scans that took one file of lesions, though they lie in other spaces."""
    spaces: dict[str, dict[object, str]] = defaultdict(dict)
    for name, x in records.items():
        if x.regions_from.has_lesions and x.given_maps["lesions"] != "given":
            visit = (x.participant_id, x.session_id) if x.participant_id else name
            spaces[x.given_maps["lesions"]][x.regions_from.anat or visit] = name
    for names in (list(x.values()) for x in spaces.values() if len(x) > 1):
        yield (
            f"{' and '.join(names)} took the same file of lesions, but their heads lie "
            "in different spaces, so it is misplaced in some. Give each its own, as "
            "with {session} in the path."
        )


def earlier_denoising(names: list[str], is_mixed: bool) -> str:
    """Return the warning of scans whose denoising has since been corrected."""
    shown = ", ".join(names[:_NAMED]) + (" and others" if names[_NAMED:] else "")
    mixed = " The other scans were not, so that can make a false difference." * is_mixed
    return (
        f"An earlier release denoised {shown}. Its method can erase a part of a local "
        f"loss of myelin water, and of a lesion's change.{mixed} Repeat the "
        "dipy_fit_spanreg command with --force: it fits the scans again, and reuses "
        "their stored registrations."
    )


def cohort_warnings(records: Mapping[str, Record]) -> list[str]:
    """Return a sentence for each reason why these named scans are no fair sample."""
    found = []
    if differing := settings_groups(list(records.values())).differing:
        found.append(
            "The scans differ in their echo times or settings, so their results may "
            f"not be comparable: {', '.join(differing)}. The column settings_group "
            "tells them apart."
        )
    if len(releases := sorted({x.release for x in records.values()})) > 1:
        found.append(
            f"The scans were fitted by different releases ({', '.join(releases)}). The "
            "manual's page on upgrading says which numbers differ."
        )
    if earlier := [name for name, x in records.items() if x.has_earlier_denoising]:
        found.append(earlier_denoising(earlier, len(earlier) < len(records)))
    if len({x.brain_finder for x in records.values()} - {None}) > 1:
        found.append(
            "The scans' brain masks differ, since some are from an earlier method. "
            "That can move a scan's MWF. Before you compare groups, fit all with "
            "--force."
        )
    if len(protocols := protocol_numbers(records.values())) > 1:
        found.append(
            f"The scans are of {len(protocols)} protocols: their scanners or voxel "
            "sizes differ, and that changes the MWF. Check that each group has a like "
            "share of each. The column protocol tells them apart."
        )
    found += _shared_lesions(records)
    copies = defaultdict(list)
    for name, record in records.items():
        copies[record.scan_id or name].append(name)
    for names in (x for x in copies.values() if len(x) > 1):
        found.append(
            f"{' and '.join(names)} hold the same voxel values, so one scan counts "
            "more than once. Delete the results of the copies."
        )
    return found
