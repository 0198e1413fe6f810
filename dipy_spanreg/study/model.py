"""`ModelResults`: one linear model, in every voxel and in every region."""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import nibabel as nib
import numpy as np
import pandas as pd

from .._notices import Notice
from .._types import Array, FilePath, OutputFile
from ..stats.design import Design
from ..stats.formula import parse_formula
from ..stats.hypothesis import Hypothesis
from ..stats.linear import MIN_PEOPLE, MIN_RESIDUAL_DOF, Effect, estimate
from ..store.comparison import Question
from .clusters import cluster_table
from .contents import Contents
from .model_files import Answer, Extras, draw_answer, save_answer
from .sample import Sample
from .voxels import Voxels, gather_voxels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class ModelResults:
    """The test of one effect, in voxels and in regions. `Study.model` makes it.

    An effect is in the unit of the measure, which for the MWF is a fraction, and a
    slope is that per unit of its column. The images are in the template's space. What
    too few people have is NaN.

    Attributes
    ----------
    description : str
        What the effect is, such as "group AD minus control".
    people : DataFrame
        The rows of `Study.scans` that were used. For a change they are those of the
        first of the two visits, and the column "second_scan" names the other.
    warnings : list of Notice
        What could make a false effect, who was left out, and how to read a slope.
    """

    def __init__(self, study: Contents, question: Question) -> None:
        self._question = question
        self._sample, self._design, self._hypothesis = self._set_up(study)
        sample = self._sample
        self.description, self.people = self._describe(), sample.people.copy()
        if question.change:
            self.people["second_scan"] = sample.visits[1]
        self._voxels = None
        if sample.mapped:
            self._voxels = gather_voxels(sample.visits, sample.mapped, question.fwhm)
        elif sample.regions.empty:
            raise ValueError(
                "The study has no regions and no white matter in MNI space to compare. "
                "Repeat the command with --space MNI or --atlas."
            )
        self.warnings: list[Notice] = [
            *sample.warnings(self._groups()),
            *self._hypothesis.overlap_warnings(),
            *self._design_warnings(),
            *self._hypothesis.notes,
        ]

    def __repr__(self) -> str:
        return (
            f"<ModelResults of {self._question.formula}, in {len(self.people)} people: "
            f"{self.description}>"
        )

    def _set_up(self, study: Contents) -> tuple[Sample, Design, Hypothesis]:
        question, formula = self._question, parse_formula(self._question.formula)
        sample = Sample(study, question, formula.columns)
        design, meanings = (
            Design(formula, sample.people),
            study.members.covariates.meanings,
        )
        design.check_solvable()
        is_change = bool(question.change)
        return sample, design, Hypothesis(design, question.test, is_change, meanings)

    def _describe(self) -> str:
        text = self._hypothesis.description
        if self._question.measure:
            text += f", for {self._question.measure}"
        if not self._question.change:
            return text
        which = ", in the change" if self._hypothesis.factors else ""
        return f"{text}{which} from {' to '.join(self._sample.sessions)}"

    def _groups(self) -> dict[str, Array]:
        """Return the groups whose scans should be alike. A slope has its two halves."""
        groups, slope = self._hypothesis.groups, self._hypothesis.slope
        if groups or slope is None or slope.name in ("ghosting", "scan_snr"):
            return groups
        values = self._design.values(slope, {}).astype(float)
        is_high = (values > np.median(values)) | (values == values.max())
        return {f"a lower {slope.name}": ~is_high, f"a higher {slope.name}": is_high}

    def _design_warnings(self) -> Iterator[Notice]:
        complete = np.random.default_rng(0).normal(size=(len(self.people), 1))
        if np.isnan(self._estimate(complete).p[0]):
            counts = (f"{k}: {x.sum()}" for k, x in self._hypothesis.groups.items())
            yield Notice(
                "too_few_people",
                f"An effect needs {MIN_PEOPLE} people at each level that is tested, "
                f"and {MIN_RESIDUAL_DOF} more people than terms, and must not rest on "
                f"one person. With these people ({', '.join(counts) or len(complete)})"
                ", it is NaN. Add people, or use fewer terms.",
            )

    def _estimate(self, values: Array) -> Effect:
        return estimate(
            self._design.matrix,
            self._hypothesis.contrasts,
            values,
            self._hypothesis.required,
            self._question.equal_variance,
        )

    @property
    def _table(self) -> Voxels:
        if self._voxels is not None:
            return self._voxels
        if self._question.measure is not None:
            raise ValueError("With a measure, only the regions are tested.")
        raise ValueError(
            "The scans have no white matter in MNI space, so only the regions were "
            "compared. Repeat the command with --space MNI."
        )

    @cached_property
    def _in_voxels(self) -> Effect:
        return self._estimate(self._table.values)

    @property
    def effect(self) -> nib.Nifti1Image:
        """The effect. In an F-test, it is the largest difference between two levels."""
        return self._table.image(self._in_voxels.effect)

    @property
    def se(self) -> nib.Nifti1Image:
        """The standard error of the effect. An F-test has none."""
        return self._table.image(self._in_voxels.se)

    @property
    def z(self) -> nib.Nifti1Image:
        """The z-score that has the effect's sign, and its p-value when two-sided."""
        return self._table.image(self._in_voxels.z)

    @property
    def q(self) -> nib.Nifti1Image:
        """The false discovery rate, over all voxels that were tested."""
        return self._table.image(self._in_voxels.q)

    @property
    def n(self) -> nib.Nifti1Image:
        """The number of people who have white matter in each voxel."""
        return self._table.image(self._in_voxels.n, 0)

    @property
    def regions(self) -> pd.DataFrame:
        """One row for each region: its "name", "effect", "se", "p", "q" and more."""
        found = self._estimate(self._sample.values)
        low, high = found.interval()
        statistic = {"t": found.effect / found.se}
        if found.n_contrasts > 1:
            statistic = {
                "F": found.f,
                "df_effect": np.full_like(low, found.n_contrasts),
            }
        return self._sample.regions.assign(
            effect=found.effect,
            se=found.se,
            ci_low=low,
            ci_high=high,
            **statistic,
            df=found.df,
            p=found.p,
            q=found.q,
            n=found.n,
        )

    @cached_property
    def clusters(self) -> pd.DataFrame:
        """The clusters of voxels with q < 0.05: each one's "tract", size and peak.

        The strongest peak is first. It is empty if no voxel was tested.
        """
        found = self._in_voxels if self._voxels else None
        return cluster_table(self._sample, self._voxels, found)

    def _extras(self) -> Extras:
        return Extras()

    def _answer(self) -> Answer:
        return Answer(
            self, self._sample, self._design, self._hypothesis, self._extras()
        )

    def plot(
        self,
        region: str | None = None,
        *,
        axes: "Axes | None" = None,
        output_file: OutputFile = None,
    ) -> "Figure":
        """Draw the map of the effect, and the people in the three strongest regions.

        Parameters
        ----------
        region : str, optional
            A name from `regions`, to draw only the people in that region.
        axes : matplotlib Axes, optional
            Where to draw that region, or else the strongest one.
        output_file : str or Path, optional
            Where to save the figure.

        Returns
        -------
        matplotlib Figure
        """
        return draw_answer(self._answer(), region, axes, output_file)

    def save(self, folder: FilePath) -> Path:
        """Write the images, the tables and a page with a methods paragraph.

        Parameters
        ----------
        folder : str or Path
            A folder of its own. If that is one or two levels inside the study's, the
            cohort's next run links to the page, and marks it if the study has changed.

        Returns
        -------
        Path
            The page, index.html.
        """
        return save_answer(self._answer(), Path(folder).expanduser().absolute())
