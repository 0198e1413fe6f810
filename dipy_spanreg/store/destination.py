"""Writing the files of one scan so that all of them appear, or none.

Files are written to a hidden staging folder, and then moved into place, the record
last. During the move a hidden list names them. If the run is killed, the next one reads
that list, and knows that it may replace those files.
"""

import contextlib
import dataclasses
import logging
import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import IO

from .._files import replace_file
from ..io.identity import checksum
from ..io.text import json_bytes, read_json
from ..io.write.files import check_writable, kept_path, set_aside
from .layout import Layout
from .locks import locked
from .read import read_record, with_file_states
from .record import Record, State, StoredFile, is_file_name, to_json
from .stopped import forget_stop

logger = logging.getLogger(__name__)


class Destination:
    """The locked output folder of one scan. Make one with `open_destination`."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        hidden = "." + layout.name("record").removesuffix(".json")
        self.stage, self.moving, self.lock = (
            layout.folder / f"{hidden}.{end}" for end in ("partial", "moving", "lock")
        )
        self._files: dict[str, StoredFile] = {}
        self._carried: dict[str, StoredFile] = {}

    @cached_property
    def previous(self) -> Record | None:
        """The record of the results that were here, if it can be read."""
        with contextlib.suppress(ValueError, OSError):
            return read_record(self.layout.path("record"))
        return None

    def _interrupted(self) -> set[str]:
        with contextlib.suppress(ValueError, OSError):
            return set(filter(is_file_name, read_json(self.moving)))
        return set()

    def existing(self, names: Iterable[str]) -> list[str]:
        """Return those of `names` that exist, unless an interrupted run left them."""
        wanted = {*names, self.layout.name("record")} - self._interrupted()
        return sorted(n for n in wanted if os.path.lexists(self.layout.folder / n))

    @contextlib.contextmanager
    def create(self, key: str, name: str = "") -> Iterator[IO[bytes]]:
        """Open a new file in the hidden folder. Several threads may do so at once."""
        path = self.stage / (name or self.layout.name(key))
        with open(path, "wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        self._files[key] = StoredFile(path.name, checksum(path))

    def images(self) -> list[str]:
        """Return the keys of the images that were made so far."""
        return [key for key, x in self._files.items() if x.name.endswith(".nii.gz")]

    def carry_over(self, key: str) -> None:
        """Keep an earlier file that still describes the new results, if it is there."""
        earlier = self.earlier_files().get(key)
        if earlier and (self.layout.folder / earlier.name).is_file():
            self._carried[key] = earlier

    def foreign(self, names: Iterable[str]) -> list[str]:
        """Return those of `names` that exist, but not as files of a fit."""
        own = {file.name for file in self.earlier_files().values()}
        if self.previous:
            own.add(self.layout.name("record"))
        return [name for name in self.existing(names) if name not in own]

    def earlier_files(self) -> Mapping[str, StoredFile]:
        """Return the files of the results that were here."""
        return self.previous.files if self.previous else {}

    def _remove_earlier(self, new: list[str], old: Record | None) -> None:
        """Remove the earlier results. Edited and foreign files are set aside."""
        folder, record_name = self.layout.folder, self.layout.name("record")
        carried = {file.name for file in self._carried.values()}
        replaced = set(self.earlier_files()) - set(self._carried)
        files = (
            with_file_states(folder / record_name, old, replaced).files if old else {}
        )
        earlier = {file.name for file in files.values()} - carried
        ours = earlier - {x.name for x in files.values() if x.state is State.EDITED}
        # These are set aside if the new results have none to replace them.
        for key in ("report", "regions", "lesion_table"):
            if key in files and key not in self._files:
                ours.discard(files[key].name)
        ours |= self._interrupted() - carried
        if old is None:
            earlier.add(record_name)
        was_interrupted, removed = self.moving.exists(), []
        (trash := self.stage / ".earlier").mkdir()
        try:
            for name in sorted((earlier | set(new)) - ours):
                if os.path.lexists(folder / name):
                    set_aside(folder / name)
            replace_file(
                self.moving, json_bytes(dict.fromkeys([*ours, *new, *carried]))
            )
            for name in (record_name, *ours):
                if os.path.lexists(folder / name):
                    os.replace(folder / name, trash / name)
                    removed.append(name)
        except PermissionError:  # Windows moves no file that is open.
            for earlier_name in reversed(removed):
                os.replace(trash / earlier_name, folder / earlier_name)
            if not was_interrupted:
                self.moving.unlink(missing_ok=True)
            trash.rmdir()
            raise self._keep_new_fit(folder / name) from None

    def _keep_new_fit(self, blocked: Path) -> PermissionError:
        """Keep new results that cannot be moved into place, and return an error."""
        kept = self.stage.rename(kept_path(self.layout.folder / "new"))
        return PermissionError(
            f"{blocked} cannot be replaced. Close the program that has it open, and "
            "repeat the command. The earlier results are still there, and the new ones "
            f"are in {kept}."
        )

    def _set_aside_results(self, old: Record) -> None:
        """Move the results of another scan into a folder of their own."""
        folder = self.layout.folder
        (kept := kept_path(folder / "earlier")).mkdir()
        for name in (self.layout.name("record"), *(x.name for x in old.files.values())):
            with contextlib.suppress(FileNotFoundError):
                os.replace(folder / name, kept / name)
        logger.warning(
            "%s held another scan's results. They were kept in %s.", folder, kept
        )

    def publish(self, record: Record) -> Record:
        """Move the new files into place, and remove the results that they replace."""
        folder, record_name = self.layout.folder, self.layout.name("record")
        old = self.previous
        new = [file.name for file in self._files.values()]
        files = dict(sorted((self._carried | self._files).items()))
        record = dataclasses.replace(record, files=files)
        with self.create("record") as file:
            file.write(json_bytes(to_json(record)))
        if old and _is_of_another_scan(old, record):
            self._set_aside_results(old)
            old = None
        self._remove_earlier(new, old)
        main = self.layout.name("mwf")
        for name in (*sorted(new, key=lambda name: name == main), record_name):
            os.replace(self.stage / name, folder / name)
        self.moving.unlink()
        forget_stop(self.layout)
        return record


def _is_of_another_scan(old: Record, new: Record) -> bool:
    """Say whether two records differ in their voxels and their files."""
    if old.scan_id is None or new.scan_id in (None, old.scan_id):
        return False
    return old.origin is None or old.origin != new.origin


def remove_leftovers(layout: Layout) -> None:
    """Remove a killed worker's staging folder, unless another run uses it."""
    if Destination(layout).stage.exists():
        with contextlib.suppress(OSError), open_destination(layout):
            pass


@contextlib.contextmanager
def open_destination(layout: Layout) -> Iterator[Destination]:
    """Lock a scan's output folder. On leaving, remove all that was not published."""
    folder, destination = layout.folder, Destination(layout)
    check_writable(folder)
    folder.mkdir(parents=True, exist_ok=True)
    with locked(destination.lock):
        try:
            shutil.rmtree(destination.stage, ignore_errors=True)
            destination.stage.mkdir()
            yield destination
        finally:
            shutil.rmtree(destination.stage, ignore_errors=True)
