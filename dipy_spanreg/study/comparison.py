"""`Comparison`: everyone else against the controls, in voxels and in regions."""

from collections.abc import Iterator
from functools import cached_property

import nibabel as nib
import numpy as np
import pandas as pd

from .._notices import Notice
from .._types import Array
from ..stats.column_types import as_text
from ..stats.comparable import check_comparable
from ..stats.design import Design, find_controls, split_controls
from ..stats.formula import sum_of
from ..stats.hypothesis import Hypothesis
from ..stats.linear import (
    MIN_RESIDUAL_DOF,
    Deviations,
    count_mean_sd,
    deviations,
)
from ..store.comparison import Question
from .contents import Contents
from .images import read_values
from .lesions import check_masks
from .model import ModelResults
from .model_files import Extras
from .sample import Sample
from .used_columns import checked_people
from .voxels import WM_MWF


class Comparison(ModelResults):
    """Everyone else against the controls. `Study.compare` makes it.

    It has all that `ModelResults` has, and each person's z-scores. An effect is a
    difference in the MWF of white matter, as a fraction: it is negative where the
    patients have less myelin water. What too few people have is NaN.

    Attributes
    ----------
    people : DataFrame
        The rows of `Study.scans` that were compared, with the column "is_control".
    warnings : list of Notice
        What could make a false difference.
    """

    def __init__(self, study: Contents, question: Question) -> None:
        super().__init__(study, question)
        self.people["is_control"] = self._is_control

    def __repr__(self) -> str:
        n = int(self._is_control.sum())
        return (
            f"<Comparison of {len(self.people) - n} people with {n} controls; "
            f"covariates: {', '.join(self._question.covariates) or 'none'}; "
            f"{self.description}>"
        )

    def _set_up(self, study: Contents) -> tuple[Sample, Design, Hypothesis]:
        controls, covariates = str(self._question.controls), self._question.covariates
        group = split_controls(controls)[0]
        sample = Sample(study, self._question, [group, *covariates])
        meaning = study.members.covariates.meanings.get(group)
        self._is_control = find_controls(sample.people, controls, meaning)
        self._others = sorted(
            set(map(as_text, sample.people[group][~self._is_control]))
        )
        labels = pd.Categorical(np.where(self._is_control, "controls", "patients"))
        people = sample.people.copy()
        people[group] = labels
        design = Design(sum_of([group, *covariates]), people)
        design.check_solvable()
        self._covariates = Design(sum_of(covariates), people).matrix
        return sample, design, Hypothesis(design, [group])

    def _describe(self) -> str:
        text = "patients minus controls"
        if len(self._others) > 1:
            text = f"patients ({', '.join(self._others):.200}, pooled) minus controls"
        if self._question.change:
            text += f", in the change from {' to '.join(self._sample.sessions)}"
        return text

    def _design_warnings(self) -> Iterator[Notice]:
        if len(self._others) > 1:
            yield Notice(
                "groups_pooled",
                f"Everyone else has several values, {', '.join(self._others):.200}, "
                "which were pooled into one group. To test one of them, use --model, "
                "or Study.model in Python.",
            )
        controls = self._covariates[self._is_control]
        if too_few := list(super()._design_warnings()):
            yield from too_few
        elif len(controls) < (needed := controls.shape[1] + MIN_RESIDUAL_DOF):
            yield Notice(
                "too_few_people",
                f"With these covariates a z-score needs {needed} controls, and there "
                f"are {len(controls)}. So the z-scores are NaN. Use fewer covariates "
                "to get them.",
            )
        elif np.linalg.matrix_rank(controls) < controls.shape[1]:
            yield Notice(
                "controls_lack_covariate",
                "The controls alone do not show the effect of every covariate, as when "
                "a category has only patients. Such a person's z-scores are NaN. Leave "
                "that covariate out to get them.",
            )

    @cached_property
    def _deviations(self) -> Deviations:
        return deviations(self._covariates, self._is_control, self._table.values)

    @cached_property
    def _of_controls(self) -> Array:
        return count_mean_sd(self._table.values, self._is_control)

    def _extras(self) -> Extras:
        maps = "n_controls", "control_mean", "control_sd"
        return Extras(maps, ("region_z_scores",), self.z_scores)

    @property
    def n_controls(self) -> nib.Nifti1Image:
        """The number of controls who have white matter in each voxel."""
        return self._table.image(self._of_controls[0], 0)

    @property
    def control_mean(self) -> nib.Nifti1Image:
        """The controls' mean MWF or mean change, not adjusted for any covariate."""
        return self._table.image(self._of_controls[1])

    @property
    def control_sd(self) -> nib.Nifti1Image:
        """The controls' SD, likewise."""
        return self._table.image(self._of_controls[2])

    @property
    def regions(self) -> pd.DataFrame:
        """One row for each region: its "effect", "se", "p", "q" and more."""
        table = super().regions
        count, mean, sd = count_mean_sd(self._sample.values, self._is_control)
        return table.drop(columns="n").assign(
            n_controls=count.astype(int),
            n_patients=table["n"] - count.astype(int),
            control_mean=mean,
            control_sd=sd,
        )

    @property
    def region_z_scores(self) -> pd.DataFrame:
        """One row for each scan that was compared and each region, with its "z"."""
        keys, values = self._sample.regions, self._sample.values
        found = deviations(self._covariates, self._is_control, values)
        tables = [
            keys.assign(scan=name, value=values[i], z=found.z(i))
            for i, name in enumerate(self._sample.visits[0])
        ]
        return pd.concat(tables, ignore_index=True)[["scan", *keys, "value", "z"]]

    def z_scores(self, scan: str) -> nib.Nifti1Image:
        """Return how far one scan lies from the controls, given its covariates.

        A control is compared with the other controls. In a healthy person, 5 % of the
        voxels are beyond ±1.96, however few the controls are.

        Parameters
        ----------
        scan : str
            A name from `Study.scans`. It may be a visit that was not compared. For a
            change, it is one of the person's two scans.

        Returns
        -------
        Nifti1Image
            Negative where the person has less myelin water.
        """
        table, sample, question = self._table, self._sample, self._question
        members = sample.study.members
        saved = members.saved(scan)
        check_masks([scan], sample.study.followed.incomplete)
        template = next(iter(sample.mapped.values())).record.regions_from.template
        if saved.record.regions_from.template != template or not saved.has(WM_MWF):
            raise ValueError(
                f"{scan} has no white matter in the template of the others. Repeat its "
                "command with --space MNI."
            )
        for names in (x for x in sample.visits if scan in x):
            return table.image(self._deviations.z(names.index(scan)))
        if question.change:
            raise ValueError(f"{scan} is not in the change. Take a name from people.")
        records = sample.records | {scan: saved.record}
        check_comparable(records, question.accept, sample.study.replaced)
        # A further visit replaces its person's scan, and is not a control.
        own = sample.scans[sample.scans["scan"] == scan]
        others = ~sample.people["participant_id"].isin(own["participant_id"].dropna())
        used = sample.scans[sample.scans["scan"].isin(sample.visits[0])]
        everyone = pd.concat([used, own], ignore_index=True)
        everyone = checked_people(everyone, question.covariates, members.covariates)
        kept = (others & self._is_control).to_numpy()
        design = Design(sum_of(question.covariates), everyone).matrix[np.r_[kept, True]]
        values = read_values(saved, WM_MWF, question.fwhm)[0][table.inside]
        is_control = np.arange(len(design)) < kept.sum()
        found = deviations(design, is_control, np.vstack([table.values[kept], values]))
        return table.image(found.z(-1))
