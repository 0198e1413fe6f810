"""The people, the scans and the values that a question is answered from."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from .._notices import Notice
from .._types import Array
from ..stats.comparable import (
    check_comparable,
    cohort_warnings,
    overruled_warnings,
    settings_groups,
)
from ..stats.confounds import confound_warnings
from ..stats.design import check_columns
from ..store.comparison import Question
from .baselines import choose_pairs, choose_scans
from .contents import Contents
from .frames import absent_frame
from .lesions import check_masks
from .maps import on_one_template
from .members import gone_warnings
from .used_columns import checked_people, column_warnings
from .voxels import WM_MWF

KEY = ["source", "atlas", "name"]


def _measure(rows: pd.DataFrame, asked: str | None) -> str:
    """Return the column of the regions that is modelled."""
    if asked is None:
        return "wm_mwf_mean" if rows["wm_n_voxels"].fillna(0).any() else "mwf_mean"
    check_columns([asked], list(rows))
    if not pd.api.types.is_numeric_dtype(rows[asked]) or rows[asked].isna().all():
        raise ValueError(
            f"The regions of these scans have no numbers in {asked}. Name another "
            "column of Study.regions as the measure."
        )
    return asked


class Sample:
    """One scan of each person, or two for a change, which have passed every check.

    Attributes
    ----------
    people : DataFrame
        The rows of `Study.scans`, at the first of the visits.
    visits : list of list of str
        Each person's scan, at each of the one or two visits.
    left_out : dict
        Why each other scan is not used.
    regions : DataFrame
        The key and the measure of each region.
    visit_values : ndarray, shape (n_visits, n_people, n_regions)
    mapped : dict
        The scans whose voxels are used, by their name.
    """

    def __init__(
        self, study: Contents, question: Question, columns: Sequence[str]
    ) -> None:
        self.study, self.question, self._columns = study, question, columns
        self.scans, members = study.scans.copy(), study.members
        check_columns(columns, list(self.scans))
        self._choose()
        names = [name for visit in self.visits for name in visit]
        check_masks(names, study.followed.incomplete)
        self.people = checked_people(self._rows(0), columns, members.covariates)
        self.records = {name: members.scans[name].record for name in names}
        self._accepted = check_comparable(self.records, question.accept, study.replaced)
        self._read_regions(names)
        self.mapped = {}
        if question.measure is None:
            found = on_one_template({x: members.scans[x] for x in names}, WM_MWF)
            pairs = zip(*self.visits, strict=True)
            whole = (own for own in pairs if all(x in found for x in own))
            self.mapped = {x: found[x] for own in whole for x in own}

    def _choose(self) -> None:
        question, members = self.question, self.study.members
        is_kept = self.scans["scan"].isin(question.scans or self.scans["scan"])
        kept, others = self.scans[is_kept], self.scans[~is_kept]
        if question.change:
            chosen = choose_pairs(kept, question.change)
        else:
            absent = [x.astype(object) for x in (absent_frame(members), others)]
            chosen = choose_scans(kept, pd.concat(absent), question.session)
        order = np.argsort(pd.Index(self.scans["scan"]).get_indexer(chosen.visits[0]))
        self.visits = [[visit[i] for i in order] for visit in chosen.visits]
        self._visit_warnings = chosen.warnings
        self.left_out = chosen.left_out
        self.left_out |= dict.fromkeys(
            others["scan"], "It is not among the scans given."
        )

    def _rows(self, visit: int) -> pd.DataFrame:
        index = pd.Index(self.scans["scan"]).get_indexer(self.visits[visit])
        return self.scans.iloc[index].reset_index(drop=True)

    def _read_regions(self, names: list[str]) -> None:
        rows = self.study.regions
        rows = rows[rows["scan"].isin(names) & (rows["source"] != "lesions")]
        self.measure = _measure(rows, self.question.measure)
        keys = rows[KEY].drop_duplicates().reset_index(drop=True)
        self.regions = keys.assign(measure=self.measure)
        values = np.full((len(names), len(keys)), np.nan)
        values[
            pd.Index(names).get_indexer(rows["scan"]),
            rows.groupby(KEY, sort=False, dropna=False).ngroup().to_numpy(int),
        ] = rows[self.measure].to_numpy(float, na_value=np.nan)
        self.visit_values = values.reshape(
            len(self.visits), len(self.people), len(keys)
        )

    @property
    def values(self) -> Array:
        """What is modelled in the regions, shape (n_people, n_regions)."""
        first, *later = self.visit_values
        return later[0] - first if later else first

    @property
    def sessions(self) -> list[str]:
        """The session of each visit, or an empty text if the people's differ."""
        found = (
            self._rows(i)["session_id"].fillna("") for i in range(len(self.visits))
        )
        return [x[0] if x.nunique() == 1 else "" for x in found]

    def warnings(self, groups: dict[str, Array]) -> Iterator[Notice]:
        """Yield what could make a false effect, between these `groups` of people."""
        members = self.study.members
        yield from self._accepted
        yield from self._visit_warnings
        yield from column_warnings(self.people, self._columns, members.covariates)
        yield from {x.code: x for x in self._confounds(groups)}.values()
        yield from cohort_warnings(self.records)
        yield from overruled_warnings(self.records)
        yield from gone_warnings([x for x in self.records if x in members.gone])
        if self.mapped and (
            others := [x for x in self.records if x not in self.mapped]
        ):
            yield Notice(
                "not_in_template",
                f"The maps of the effect lack {', '.join(others)}, which have no "
                "white matter in that template's space. Repeat their command with "
                "--space MNI.",
            )
        if self.question.measure is None and "mwf_mean" in set(self.regions["measure"]):
            yield Notice(
                "no_white_matter",
                "No scan has a mask of white matter, so the regions are compared by "
                "mwf_mean. Atrophy lowers that. Give --anat or --white_matter.",
            )

    def _confounds(self, groups: dict[str, Array]) -> Iterator[Notice]:
        settings = settings_groups(list(self.records.values())).differing
        visits = [self._rows(i) for i in range(len(self.visits))]
        for rows in visits:
            yield from confound_warnings(rows, groups, settings)
        if len(visits) == 2:  # as after an upgrade of the scanner
            is_first = np.arange(2 * len(self.people)) < len(self.people)
            by_visit = dict(zip(self.sessions, (is_first, ~is_first), strict=True))
            both = pd.concat(visits, ignore_index=True)
            yield from confound_warnings(both, by_visit, settings, "The visits")
