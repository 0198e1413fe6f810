"""What a study holds, shared by `Study` and by the code that writes its files."""

from functools import cached_property
from pathlib import Path

import pandas as pd

from ..store.raw_scans import replaced_scans
from ..store.visits import read_moves
from .frames import regions_frame, scans_frame
from .lesions import Followed, follow_study
from .members import Members


class Contents:
    """The scans of an output folder, and their tables. Each table is made once."""

    def __init__(self, folder: Path, members: Members) -> None:
        self.folder, self.members = folder, members

    @cached_property
    def scans(self) -> pd.DataFrame:
        """One row for each scan."""
        return scans_frame(self.members)

    @cached_property
    def regions(self) -> pd.DataFrame:
        """One row for each region of each scan whose lesion mask is complete."""
        lacking = self.followed.incomplete
        return regions_frame(
            x for name, x in self.members.scans.items() if name not in lacking
        )

    @cached_property
    def followed(self) -> Followed:
        """The lesions, followed between each person's visits."""
        return follow_study(self.members.scans, self.scans, read_moves(self.folder))

    @cached_property
    def replaced(self) -> list[str]:
        """The results that were made from other scans than their dataset now holds."""
        root, scans = self.members.dataset, self.members.scans.values()
        return replaced_scans(scans, root) if root else []
