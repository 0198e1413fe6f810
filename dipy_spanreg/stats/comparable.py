"""Whether the scans of a cohort can be compared, and which of them stand out."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from .._notices import Notice, known_codes, stop_unless_accepted
from .._types import Array
from .._warning_codes import OF_WHOLE_STUDY, STOPS
from ..preprocess.acquisition import PLAIN
from ..preprocess.estimate import same_protocol_times
from ..reconst.settings import SETTINGS
from ..store.record import Record, same_value
from ..store.rerun import gain_of_refit

_OUTLYING = 3.5  # robust SDs from the median: the rule of Iglewicz and Hoaglin
# Options that choose what is written, and change no map.
_HARMLESS = ("interval", "no_distribution", "save_predicted", "keep_volumes")
_NAMED = 5  # scans in one warning
_FIT_MAPS = {"mask", "sigma", "refocusing_angle", "b1"}


def outliers(values: Array, min_sd: float) -> Array:
    """Say which values lie far from the median, given an SD of `min_sd` or more."""
    known = values[np.isfinite(values)]
    if known.size < 3:
        return np.zeros(values.size, bool)
    robust_sd = 1.4826 * np.median(np.abs(known - np.median(known)))
    return np.abs(values - np.median(known)) > _OUTLYING * max(robust_sd, min_sd)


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
    for stage, version in record.method.items():
        chosen[f"{stage}_method"] = version
    chosen["labels"] = sources.labels is not None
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


def named(names: Collection[str]) -> str:
    """Return the first few of some names."""
    shown, rest = ", ".join(list(names)[:_NAMED]), len(names) - _NAMED
    return f"{shown} and {rest} more" if rest > 0 else shown


def failed_checks(record: Record) -> list[str]:
    """Return the codes of the faults that an earlier release only warned of."""
    codes = {x.code for x in record.warnings}
    if not record.earlier_stages:
        return []
    return sorted((codes & {*STOPS, "clipped"}).difference(record.accepted))


def _unequal_images(records: Collection[Record], flag: str) -> bool:
    """Say whether some people share one image of regions, and others have another."""
    people = defaultdict(set)
    for x in records:
        if sha256 := getattr(x.regions_from, flag):
            people[sha256, x.given_maps.get(flag)].add(x.participant_id or id(x))
    hashes = {sha256 for sha256, _ in people}
    return len(hashes) > 1 and any(len(x) > 1 for x in people.values())


def _differing(records: Collection[Record]) -> list[str]:
    """Return what was chosen differently. An estimate follows its scan or protocol."""
    protocols = defaultdict(list)
    for x in records:
        protocols[x.protocol].append(x)
    found = [x for x in settings_groups(list(records)).differing if x not in PLAIN]
    for own in protocols.values():
        for name in PLAIN.keys() & settings_groups(own).differing:
            if not all(name in x.acquisition.estimated for x in own):
                found.append(name)
    times = [x.echo_times for x in records]
    if "echo_times" in found and all(same_protocol_times(x, times[0]) for x in times):
        found.remove("echo_times")
    images = (x for x in ("labels", "white_matter") if _unequal_images(records, x))
    return list(dict.fromkeys([*found, *images]))


def _obstacles(records: Mapping[str, Record]) -> Iterator[str]:
    """Yield each reason why a comparison of these scans would be wrong."""
    if differing := _differing(records.values()):
        remedy = "Fit all of them with one command, and --force."
        if "white_matter" in differing:
            remedy += (
                " If some have no T1-weighted image, exclude those, or add --anat off."
            )
        yield (
            "The scans differ in their method, settings or regions, so their results "
            f"may not be comparable: {', '.join(differing)}. {remedy}"
        )
    if failed := {k: codes for k, x in records.items() if (codes := failed_checks(x))}:
        yield (
            f"The results of {named(failed)} are from before these checks were acted "
            f"on: {', '.join(sorted(set().union(*failed.values())))}. Fit them again "
            "with --force, or exclude them."
        )
    yield from _shared_lesions(records)
    copies = defaultdict(list)
    for name, record in records.items():
        copies[record.scan_id or name].append(name)
    for names in (x for x in copies.values() if len(x) > 1):
        yield (
            f"{' and '.join(names)} hold the same voxel values, so one scan counts "
            "more than once. Exclude the copies, or delete their results."
        )


def comparison_obstacles(records: Mapping[str, Record]) -> list[Notice]:
    """Return each reason why these named scans cannot be compared."""
    return [Notice("not_comparable", text) for text in _obstacles(records)]


def check_comparable(
    records: Mapping[str, Record], accept: Iterable[str], replaced: Iterable[str]
) -> list[Notice]:
    """Refuse scans that were made differently, or whose raw scans were `replaced`.

    Return the accepted reasons.
    """
    found = comparison_obstacles(records)
    if stale := [x for x in replaced if x in records]:
        text = (
            f"The results of {named(stale)} were made from other scans than the "
            "dataset now holds. Run their participant level again with --force."
        )
        found.append(Notice("not_comparable", text))
    stop_unless_accepted(found, known_codes(accept))
    return found


def overruled_warnings(records: Mapping[str, Record]) -> list[Notice]:
    """Return the warning of those named scans that only --accept let through."""
    failed = {
        name: codes
        for name, x in records.items()
        if (codes := STOPS.intersection(x.accepted, (y.code for y in x.warnings)))
    }
    text = (
        f"The results of {named(failed)} count, although these checks would have "
        f"stopped them: {', '.join(sorted(set().union(*failed.values())))}. See "
        "whether the finding holds without them."
    )
    return [Notice("overruled_scan", text)] if failed else []


def cohort_warnings(records: Mapping[str, Record]) -> list[Notice]:
    """Return the warning of those named scans whose method has since been corrected."""
    earlier = {name: x for name, x in records.items() if x.earlier_stages}
    text = f"An earlier method made {named(earlier)}. {gain_of_refit(earlier.values())}"
    return [Notice("earlier_method", text)] if earlier else []


def protocol_warnings(records: Collection[Record]) -> Iterator[Notice]:
    """Warn of several protocols, or of several estimates of one."""
    if len(protocols := protocol_numbers(records)) > 1:
        yield Notice(
            "several_protocols",
            f"The scans are of {len(protocols)} protocols: their scanners or voxel "
            "sizes differ, and that changes the MWF. Check that each group has a "
            "similar share of each. The column protocol tells them apart.",
        )
    differing = settings_groups(list(records)).differing
    if names := [x for x in differing if x in PLAIN and x not in _differing(records)]:
        yield Notice(
            "several_protocols",
            "The scans differ in their pulses or coils, so their results may not be "
            f"comparable: {', '.join(names)}. The column settings_group tells them "
            "apart.",
        )


def shared_warnings(records: Mapping[str, Record]) -> list[Notice]:
    """Return each of the scans' warnings about the whole study once, with its scans."""
    scans = defaultdict(list)
    for name, record in records.items():
        for notice in record.warnings:
            if notice.code in OF_WHOLE_STUDY:
                scans[notice].append(name)
    return [
        x if len(names) == len(records) else Notice(x.code, f"{named(names)}: {x}")
        for x, names in scans.items()
    ]
