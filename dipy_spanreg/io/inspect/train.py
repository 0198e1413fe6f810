"""From a stack of volumes to one echo train."""

from dataclasses import dataclass

import numpy as np

from ..._notices import Notice
from ..._types import Array
from ...inverse.checks import whole_number
from ...preprocess.clipping import clipped_voxels
from ...relaxometry.timing import (
    MIN_ECHOES,
    check_echo_times,
    cpmg_timing,
    echo_numbers,
    spacing_if_skipped,
)
from ..scan import Facts, Scan, Series, Stack
from .axes import axis_of_echoes
from .blanks import blank_volumes, blanks_error
from .levels import bright_rows, decays_along_last_axis, rises
from .order import Stated, stated_order
from .outliers import (
    MAX_SEARCHED,
    has_several_trains,
    is_not_echo,
    is_rescaled,
    outlier_volumes,
    roughness,
    text_order,
)
from .timing import Timing

_MAX_REPEATS = 0.25  # fraction of repeated echoes. More means several trains.
_MIN_TRAIN = 8  # Fewer evenly spaced echoes may be T2-prepared, and start at 0 ms.


@dataclass(frozen=True)
class Selection:
    """Which volumes the user wants. `load_scan` documents the fields."""

    drop_echoes: int = 0
    drop_late_echoes: int = 0
    keep_volumes: bool = False


def _as_4d(stack: Stack) -> Array:
    """Return the data as (x, y, z, echo), if its last axis can be the echoes."""
    data, (source, facts) = stack.data, stack.images[0]
    if facts.part in ("phase", "imaginary"):
        raise ValueError(
            f"{source} holds {facts.part} images. Give the magnitudes, or complex data."
        )
    if data.ndim not in (3, 4) or data.shape[-1] < MIN_ECHOES:
        raise ValueError(
            f"{source} has shape {data.shape}. A scan has shape (x, y, z, echo), with "
            f"{MIN_ECHOES} echoes or more. For one file per echo, give all the files."
        )
    if data.ndim == 3 and not decays_along_last_axis(data):
        raise ValueError(
            f"{source} has shape {data.shape} and does not decay along its last axis, "
            "so it looks like one volume. Give all echoes; save one slice as (x, y, 1, "
            "echo)."
        )
    return data[:, :, None] if data.ndim == 3 else data


def _check_axes(stack: Stack) -> None:
    data, source = stack.data, stack.images[0].path
    if data.ndim == 4 and (axis := axis_of_echoes(data)) != 3:
        which = ("first", "second", "third")[axis]
        raise ValueError(
            f"{source} has its axes swapped: the {which} axis holds the echoes "
            f"({data.shape[axis]}), and the fourth the slices ({data.shape[3]}). Save "
            f"it as (x, y, z, echo), as numpy.swapaxes(data, {axis}, 3) gives it, and "
            "check its voxel sizes. If the axes are right, add --keep_volumes."
        )


def _several_trains(name: str) -> ValueError:
    return ValueError(
        f"The last axis of {name} holds several echo trains, such as repeats or "
        "slices. Save each as (x, y, z, echo). If it is one train, add --keep_volumes."
    )


_UNKNOWN_ECHO_KIND = Notice(
    "unknown_echo_kind",
    "The sidecar does not show whether these are spin echoes, as in GRASE, or "
    "gradient echoes. They were taken for spin echoes. If they are not, add "
    "--kernel exponential.",
)


class _Volumes:
    """The volumes that are still considered to be echoes, with any known times."""

    def __init__(self, name: str, stack: Stack, order: Array, notes: list[str]) -> None:
        self.name, self.order, self.notes = name, order, notes
        self.n_stored = order.size
        self.times: Array | None = None
        self._rows = bright_rows(stack.data)
        self._files = [image.path.name for image in stack.images]

    def describe(self, position: int) -> str:
        """Name a volume by its number, and by any file of its own."""
        if len(set(self._files)) == 1:
            return f"Volume {self.order[position] + 1} of {self.name}"
        return (
            f"Echo {position + 1} of {self.name} ({self._files[self.order[position]]})"
        )

    @property
    def rows(self) -> Array:
        return self._rows[:, self.order]

    def keep(self, chosen: Array) -> None:
        self.order = self.order[chosen]
        if self.times is not None:
            self.times = self.times[chosen]

    def leave_out(self, positions: list[int], reason: str) -> None:
        numbers = ", ".join(str(i + 1) for i in self.order[positions])
        volumes = "Volume" if len(positions) == 1 else "Volumes"
        which = f"{volumes} {numbers} of {self.name}"
        if len(set(self._files)) > 1:
            which = ", ".join(self._files[i] for i in self.order[positions])
        self.notes.append(Notice("volume_left_out", f"{which}: {reason}. Left out."))
        self.keep(np.delete(np.arange(self.order.size), positions))

    def _zero_marks_map(self, times: Array) -> bool:
        """Say whether a time of 0 marks a map. A CPMG train has no echo there."""
        later = np.unique(times[times > 0])
        is_cpmg = later.size >= _MIN_TRAIN and cpmg_timing(later) is not None
        if is_cpmg or (times[1:] == 0).any():
            return True
        is_sorted = (np.diff(times) > 0).all()
        return bool(is_sorted and 0 in outlier_volumes(self.rows, times))

    def sort(self, times: Array, keep_all: bool) -> None:
        """Take one time for each volume, in any order and with a few repeats."""
        self.times = times
        if (times == 0).any() and not keep_all and self._zero_marks_map(times):
            self.leave_out(
                np.flatnonzero(times == 0).tolist(),
                "the echo time is 0, as that of a map is",
            )
        _, first = np.unique(self.times, return_index=True)
        if self.times.size > first.size * (1 + _MAX_REPEATS):
            raise _several_trains(self.name)
        if repeats := sorted(set(range(self.times.size)) - set(first.tolist())):
            self.leave_out(repeats, "a repeat of an earlier echo time")
        order = np.argsort(self.times)
        if (np.diff(order) > 0).all():
            return
        levels = self.rows.sum(axis=0)
        if roughness(levels[order]) > roughness(levels):
            check_echo_times(self.times)  # The list is wrong, and not the volumes.
        self.notes.append(
            Notice(
                "volumes_sorted",
                "The volumes were put in the order of their echo times.",
            )
        )
        self.keep(order)


def _check_outliers(
    volumes: _Volumes, selection: Selection, expected: int | None, from_files: bool
) -> None:
    """Leave out volumes that are certainly not echoes, and refuse other outliers.

    That is certain if the others match a shorter list of `expected` echo times, or if
    they follow the last echo and have another contrast.
    """
    rows, count = volumes.rows, volumes.order.size
    wanted = range(selection.drop_echoes, count - selection.drop_late_echoes)
    searched = not from_files and not selection.keep_volumes
    if searched and has_several_trains(rows[:, wanted]):
        raise _several_trains(volumes.name)
    outliers = outlier_volumes(rows, volumes.times)
    if expected is None:
        outliers = [i for i in outliers if i in wanted]
    if not outliers:
        return
    found = f"{volumes.describe(outliers[0])} is an outlier: it lies off the decay."
    if selection.keep_volumes:
        volumes.notes.append(
            Notice(
                "outlier_kept", f"{found} It was kept, as asked, and may bias the MWF."
            )
        )
        return
    echoes = list(range(count - len(outliers)))
    appended = min(outliers) == len(echoes) and all(
        is_not_echo(rows, i, echoes) for i in outliers
    )
    if len(echoes) == expected or appended:
        volumes.leave_out(
            sorted(outliers), "off the decay, like a T2 map, so not an echo"
        )
        return
    remedy = (
        "Export the scan again, or remove that file if it is not an echo."
        if from_files
        else "If it is a map, the times of the others are ambiguous: list those of "
        "the true echoes with --echo_times."
    )
    raise ValueError(
        f"{found} {remedy} --drop_echoes and --drop_late_echoes leave out the ends of "
        "the train, and --keep_volumes fits all of it."
    )


def _inspect_volumes(
    volumes: _Volumes, selection: Selection, known: Array | None, from_files: bool
) -> None:
    """Put volumes that were sorted as text in order, and deal with outliers.

    `known` are the echo times that the files state, or else those that were listed.
    """
    count = volumes.n_stored
    if not (from_files or selection.keep_volumes):
        order = text_order(volumes.rows)
        if order is not None:
            text = "The echoes were stored as 1, 10, 11, ..., and were put in order."
            volumes.notes.append(Notice("volumes_sorted", text))
            volumes.order = volumes.order[order]
    if known is not None and known.size != count:
        _check_outliers(volumes, selection, known.size, from_files=False)
    else:
        _check_outliers(volumes, selection, None, from_files)


def _listed_for_kept(listed: Array, kept: Array) -> Array:
    """Return a list of all volumes' times without those that the files ruled out.

    Those are repeats, a map at 0 ms, and maps after the last echo.
    """
    times = np.unique(listed)
    if times[0] == 0 and kept[0] > 0:
        times = times[1:]
    return times[: kept.size]


def _without_blanks(
    name: str,
    blank: Array,
    stated: Stated,
    listed: Array | None,
    timing: Timing,
    notes: list[str],
) -> tuple[Stated, Array | None]:
    """Leave out blank volumes if the other echoes were listed, or refuse them."""
    own = stated.times
    own = own if own is not None and own.size == blank.size else None
    for_all = listed is not None and listed.size == blank.size
    for_filled = listed is not None and listed.size == np.count_nonzero(~blank)
    if not (for_filled or (for_all and timing.train_spacing)):
        known = listed if for_all else timing.spaced(blank.size)
        raise blanks_error(name, blank, known if own is None else own)
    numbers = ", ".join(str(i + 1) for i in stated.order[blank])
    text = f"Volumes {numbers} of {name}: blank. Left out."
    notes.append(Notice("volume_left_out", text))
    times = stated.times if own is None else own[~blank]
    stated = stated._replace(order=stated.order[~blank], times=times)
    return stated, listed[~blank] if listed is not None and for_all else listed


def _has_gaps(blank: Array, timing: Timing, selection: Selection) -> bool:
    """Say whether echoes within the train are blank. One alone is an outlier."""
    wanted = blank[selection.drop_echoes : blank.size - selection.drop_late_echoes]
    gaps = int(wanted[: np.flatnonzero(~wanted).max(initial=0)].sum())
    return not selection.keep_volumes and gaps > (0 if timing.train_spacing else 1)


def _echoes(
    series: Series, stack: Stack, timing: Timing, selection: Selection, notes: list[str]
) -> tuple[Array, Array]:
    """Return the volumes that are echoes, in their order, and their times in ms."""
    count, name = stack.data.shape[-1], stack.images[0].path.name
    listed = timing.listed(count)
    n_listed = None if listed is None else listed.size
    stated = stated_order(series, stack, not timing.override_sidecars, n_listed, notes)
    timing = timing.with_saved_train(stated, notes)
    listed = timing.listed(count) if listed is None else listed
    blank = blank_volumes(stack.data)[stated.order]
    if _has_gaps(blank, timing, selection):
        stated, listed = _without_blanks(name, blank, stated, listed, timing, notes)
        count = stated.order.size
    volumes = _Volumes(series.name or name, stack, stated.order, notes)
    from_files = stated.times is not None and stated.times.size > 1
    known = stated.times if from_files else listed
    if known is not None and known.size == count:
        volumes.sort(known, selection.keep_volumes)
    if count <= MAX_SEARCHED:
        _inspect_volumes(volumes, selection, known, from_files)
    kept = known if volumes.times is None else volumes.times
    if not from_files:
        listed = kept
    elif kept is not None:
        stated = stated._replace(times=kept)
        if listed is not None and listed.size == count:
            listed = _listed_for_kept(listed, kept)
    times = timing.resolve(stated, listed, volumes.order.size, name, notes)
    return volumes.order, times


def _take(data: Array, order: Array) -> Array:
    """Return some volumes, without a copy where they follow one another."""
    if (np.diff(order) == 1).all():
        return data[..., order[0] : order[-1] + 1]
    return data.T[order].T  # This keeps each volume in one piece.


def rise_warnings(data: Array) -> list[Notice]:
    """Warn if the signal rises along the echoes."""
    text = (
        "The signal does not fall steadily from echo to echo. Check that this is one "
        "echo train, in order."
    )
    return [Notice("signal_rises", text)] if rises(data) else []


def _input_warnings(
    data: Array, times: Array, spacing: float | None, facts: Facts
) -> list[Notice]:
    """Return the warnings about an echo train. `times` include dropped echoes."""
    notes, train = [], echo_numbers(times, spacing)
    if facts.part == "real":
        notes.append(
            Notice(
                "real_images",
                "These are real images. They must be corrected for phase.",
            )
        )
    notes += rise_warnings(data)
    if facts.gradient_echo:
        notes.append(
            Notice(
                "gradient_echo",
                "The files say that this is a gradient-echo scan. It decays by T2*, so "
                "this is not a spin-echo MWF, and the EPG kernel does not apply.",
            )
        )
    elif train and not spacing and train[1][0] > 1:
        notes.append(
            Notice(
                "late_start",
                f"The scan starts at echo {train[1][0]} of its train ({times[0]:g} "
                "ms). Check that no earlier echo was lost.",
            )
        )
    if facts.maybe_gradient_echo:
        notes.append(_UNKNOWN_ECHO_KIND)
    length = facts.train_length or 0
    # In GRASE, the length counts the gradient echoes about each spin echo too.
    last = train[1][-1] if spacing and train else times.size
    if length > last and not (facts.echo_planar and length % last == 0):
        notes.append(
            Notice(
                "fewer_echoes_than_train",
                f"There are {times.size} echoes, but the EchoTrainLength is {length}. "
                "Unless the sequence reads several lines for each image, echoes are "
                "missing: check the export.",
            )
        )
    return notes


def inspect_stack(
    series: Series, stack: Stack, timing: Timing, selection: Selection
) -> Scan:
    """Return the scan that a stack holds, with any warnings as its notes."""
    notes, facts = list(series.notes), stack.images[0].facts
    if len(stack.images) == 1 and not selection.keep_volumes:
        _check_axes(stack)
    stack = stack._replace(data=_as_4d(stack))
    if is_rescaled(stack.data):
        notes.append(
            Notice(
                "rescaled_echoes",
                f"Each echo of {series.name} was scaled to its own maximum, so the "
                "decay is lost. Export the scan again with one scale for all echoes.",
            )
        )
        if not selection.keep_volumes:
            raise ValueError(f"{notes[-1]} --keep_volumes fits it as it is.")
    order, times = _echoes(series, stack, timing, selection, notes)
    spare = times.size - MIN_ECHOES
    early = whole_number(selection.drop_echoes, "drop_echoes", 0, spare)
    late = whole_number(
        selection.drop_late_echoes, "drop_late_echoes", 0, spare - early
    )
    kept = slice(early, times.size - late)
    data = _take(stack.data, order[kept])
    notes += _input_warnings(
        data, times, spacing_if_skipped(times, timing.train_spacing), facts
    )
    images = [stack.images[i] for i in order] if len(stack.images) > 1 else stack.images
    paths = [image.path for image in images]
    paths += [path for path, facts in series.images if facts.part == "imaginary"]
    clipped = clipped_voxels(data)
    return Scan(
        data,
        stack.affine,
        times[kept],
        stack.header,
        (series.folder,) if series.dicom else tuple(dict.fromkeys(paths)),
        tuple(notes),
        tuple(times[:early].tolist()),
        tuple(times[kept.stop :].tolist()),
        clipped if clipped.any() else None,
        facts.gradient_echo,
        facts.acquisition_type,
        echo_spacing=spacing_if_skipped(times[kept], timing.train_spacing),
    )
