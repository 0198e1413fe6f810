"""The rule for writing a scan's results where files exist already."""

from collections.abc import Iterable
from pathlib import Path

from .destination import Destination
from .rerun import RefusalError
from .search import holds_cohort


def check_overwriting(
    destination: Destination,
    names: Iterable[str],
    *,
    force: bool,
    read: Iterable[Path] = (),
    is_rerun: bool = False,
) -> None:
    """Refuse to write the files `names` if that would overwrite others.

    An input file, which is in `read`, is never replaced. Other files need `force`. A
    rerun may replace earlier results, since `work_needed` has compared it with them.
    """
    names, folder = list(names), destination.layout.folder
    replaced = {*names, *(file.name for file in destination.earlier_files().values())}
    targets = {(folder / name).resolve() for name in replaced}
    for path in read:
        if path.resolve() in targets:
            raise ValueError(
                f"The results would replace the input {path}. Change out_dir."
            )
    if force:
        return
    if is_rerun and (present := destination.foreign(names)):
        raise RefusalError(
            f"{folder / present[0]} exists, and is not part of a finished fit. Add "
            "--force to replace it, or choose another --out_dir."
        )
    if not is_rerun and (present := destination.existing(names)):
        raise FileExistsError(
            f"{folder / present[0]} exists. Pass force=True to replace it, or choose "
            "another out_dir."
        )


def check_no_cohort(destination: Destination, name: str) -> None:
    """Refuse to put one scan's results among a cohort's own files."""
    folder = destination.layout.folder
    if destination.previous is None and holds_cohort(folder):
        raise FileExistsError(
            f"{folder} holds a cohort. Save the scan into a folder of its own in "
            f"there, such as {folder / name}."
        )
