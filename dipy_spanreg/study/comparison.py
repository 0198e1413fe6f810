"""`Comparison`: everyone else against the controls, in voxels and in regions."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType

import nibabel as nib
import numpy as np
import pandas as pd

from .._notices import Notice
from .._types import Array
from ..stats.comparable import check_comparable, cohort_warnings
from ..stats.confounds import confound_warnings
from ..stats.design import (
    check_solvable,
    check_titles,
    covariate_design,
    find_controls,
    split_controls,
)
from ..stats.linear import (
    MIN_PEOPLE,
    MIN_RESIDUAL_DOF,
    Deviations,
    Effect,
    deviations,
    group_effect,
    z_of,
)
from ..store.saved import SavedScan
from .baselines import choose_scans
from .frames import absent_frame
from .images import read_values
from .lesions import check_masks
from .maps import on_one_template
from .members import Members, gone_warnings
from .used_columns import checked_people, column_warnings
from .voxels import WM_MWF, Voxels, gather_voxels

_KEY = ["source", "atlas", "name"]


def _region_values(
    regions: pd.DataFrame, names: Sequence[str]
) -> tuple[pd.DataFrame, Array]:
    """Return each region's key and measure, and the values (n_people, n_regions)."""
    rows = regions[regions["scan"].isin(names) & (regions["source"] != "lesions")]
    knows_white_matter = rows["wm_n_voxels"].fillna(0).any()
    measure = "wm_mwf_mean" if knows_white_matter else "mwf_mean"
    places = rows.groupby(_KEY, sort=False, dropna=False).ngroup().to_numpy()
    keys = rows[_KEY].drop_duplicates().reset_index(drop=True).assign(measure=measure)
    values = np.full((len(names), len(keys)), np.nan)
    values[pd.Index(names).get_indexer(rows["scan"]), places] = rows[measure]
    return keys, values


class Comparison:
    """Everyone else against the controls. `Study.compare` makes it.

    An effect is a difference in the MWF of white matter, as a fraction: it is negative
    where the patients have less myelin water. The images are in the template's space.
    What too few people have is NaN.

    Attributes
    ----------
    people : DataFrame
        The rows of `Study.scans` that were compared, with the column "is_control".
    warnings : list of Notice
        What could make a false difference.
    """

    def __init__(
        self,
        members: Members,
        scans: pd.DataFrame,
        regions: pd.DataFrame,
        controls: str,
        covariates: Sequence[str],
        session: str | int | None,
        fwhm: float | None,
        accept: Sequence[str] = (),
        incomplete_masks: Mapping[str, Notice] = MappingProxyType({}),
    ) -> None:
        titles, known = [split_controls(controls)[0], *covariates], members.covariates
        check_titles(titles, list(scans))
        chosen = choose_scans(scans, absent_frame(members), session)
        check_masks(chosen.scans, incomplete_masks)
        people = scans[scans["scan"].isin(chosen.scans)].reset_index(drop=True)
        people = checked_people(people, titles, known)
        when = "" if session is None else f" at the session {session}"
        meaning = known.meanings.get(titles[0])
        self._is_control = find_controls(people, controls, when, meaning)
        self._left_out, self._incomplete = chosen.left_out, incomplete_masks
        check_solvable(people, covariates, self._is_control)
        self._design = covariate_design(people, covariates)
        self._members, self._scans, self._names = members, scans, list(people["scan"])
        self._controls, self._covariates, self._fwhm = controls, covariates, fwhm
        self.people = people.assign(is_control=self._is_control)

        self._keys, self._values = _region_values(regions, self._names)
        own = {name: members.scans[name] for name in self._names}
        self._records, self._accept = {k: x.record for k, x in own.items()}, accept
        accepted = check_comparable(self._records, accept)
        self._mapped = on_one_template(own, WM_MWF)
        self._voxels = None
        if self._mapped:
            self._voxels = gather_voxels(self._names, self._mapped, fwhm)
        elif self._keys.empty:
            raise ValueError(
                "The study has no regions and no white matter in MNI space to compare. "
                "Repeat the command with --space MNI or --atlas."
            )
        self.warnings: list[Notice] = [
            *accepted,
            *chosen.warnings,
            *column_warnings(people, titles, known),
            *self._warnings(own),
        ]

    def __repr__(self) -> str:
        n = int(self._is_control.sum())
        return (
            f"<Comparison of {len(self._names) - n} people with {n} controls; "
            f"covariates: {', '.join(self._covariates) or 'none'}>"
        )

    def _warnings(self, scans: dict[str, SavedScan]) -> Iterator[Notice]:
        yield from confound_warnings(self.people, self._is_control)
        yield from cohort_warnings(self._records)
        yield from gone_warnings([x for x in scans if x in self._members.gone])
        if self._mapped and (others := [x for x in scans if x not in self._mapped]):
            yield Notice(
                "not_in_template",
                f"The maps of the comparison lack {', '.join(others)}, which have no "
                "white matter in that template's space. Repeat their command with "
                "--space MNI.",
            )
        if (self._keys["measure"] == "mwf_mean").any():
            yield Notice(
                "no_white_matter",
                "No scan has a mask of white matter, so the regions are compared by "
                "mwf_mean. Atrophy lowers that. Give --anat or --white_matter.",
            )
        controls = self._design[self._is_control]
        if min(len(controls), len(scans) - len(controls)) < MIN_PEOPLE:
            yield Notice(
                "too_few_people",
                f"An effect needs {MIN_PEOPLE} people in each group, and a z-score "
                f"{MIN_PEOPLE} controls. The controls are {len(controls)}, and the "
                f"others {len(scans) - len(controls)}, so such results are NaN.",
            )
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

    @property
    def _table(self) -> Voxels:
        if self._voxels is None:
            raise ValueError(
                "The scans have no white matter in MNI space, so only the regions were "
                "compared. Repeat the command with --space MNI."
            )
        return self._voxels

    @cached_property
    def _in_voxels(self) -> Effect:
        return group_effect(self._design, self._is_control, self._table.values)

    @cached_property
    def _deviations(self) -> Deviations:
        return deviations(self._design, self._is_control, self._table.values)

    @property
    def effect(self) -> nib.Nifti1Image:
        """Everyone else minus the controls, adjusted for the covariates."""
        return self._table.image(self._in_voxels.effect)

    @property
    def se(self) -> nib.Nifti1Image:
        """The standard error of the effect."""
        return self._table.image(self._in_voxels.se)

    @property
    def z(self) -> nib.Nifti1Image:
        """The effect's t-statistic as a z-score, since its degrees of freedom vary."""
        return self._table.image(z_of(self._in_voxels.t, self._in_voxels.df))

    @property
    def q(self) -> nib.Nifti1Image:
        """The false discovery rate, over all voxels that were tested."""
        return self._table.image(self._in_voxels.q)

    @property
    def n(self) -> nib.Nifti1Image:
        """The number of people, of both groups, who have white matter in each voxel."""
        found = self._in_voxels
        return self._table.image(found.n_controls + found.n_patients, 0)

    @property
    def n_controls(self) -> nib.Nifti1Image:
        """The number of controls among them."""
        return self._table.image(self._in_voxels.n_controls, 0)

    @property
    def control_mean(self) -> nib.Nifti1Image:
        """The controls' mean MWF, not adjusted for any covariate."""
        return self._table.image(self._in_voxels.control_mean)

    @property
    def control_sd(self) -> nib.Nifti1Image:
        """The controls' SD, likewise."""
        return self._table.image(self._in_voxels.control_sd)

    @property
    def regions(self) -> pd.DataFrame:
        """One row for each region: its "effect", "se", "p", "q" and more."""
        found = group_effect(self._design, self._is_control, self._values)
        low, high = found.interval()
        return self._keys.assign(
            effect=found.effect,
            se=found.se,
            ci_low=low,
            ci_high=high,
            t=found.t,
            df=found.df,
            p=found.p,
            q=found.q,
            n_controls=found.n_controls.astype(int),
            n_patients=found.n_patients.astype(int),
            control_mean=found.control_mean,
            control_sd=found.control_sd,
        )

    @property
    def region_z_scores(self) -> pd.DataFrame:
        """One row for each scan that was compared and each region, with its "z"."""
        found = deviations(self._design, self._is_control, self._values)
        tables = [
            self._keys.assign(scan=name, value=self._values[i], z=found.z(i))
            for i, name in enumerate(self._names)
        ]
        whole = pd.concat(tables, ignore_index=True)
        return whole[["scan", *self._keys, "value", "z"]]

    def z_scores(self, scan: str) -> nib.Nifti1Image:
        """Return how far one scan lies from the controls, given its covariates.

        A control is compared with the other controls. In a healthy person, 5 % of the
        voxels are beyond ±1.96, however few the controls are.

        Parameters
        ----------
        scan : str
            A name from `Study.scans`. It may be a visit that was not compared.

        Returns
        -------
        Nifti1Image
            Negative where the person has less myelin water.
        """
        table, saved = self._table, self._members.saved(scan)
        check_masks([scan], self._incomplete)
        template = next(iter(self._mapped.values())).record.regions_from.template
        if saved.record.regions_from.template != template or not saved.has(WM_MWF):
            raise ValueError(
                f"{scan} has no white matter in the template of the others. Repeat its "
                "command with --space MNI."
            )
        if scan in self._names:
            return table.image(self._deviations.z(self._names.index(scan)))
        check_comparable(self._records | {scan: saved.record}, self._accept)
        # A further visit takes the place of its person's, and is no control.
        own = self._scans[self._scans["scan"] == scan]
        others = ~self.people["participant_id"].isin(own["participant_id"].dropna())
        everyone = pd.concat(
            [self._scans[self._scans["scan"].isin(self._names)], own], ignore_index=True
        )
        everyone = checked_people(everyone, self._covariates, self._members.covariates)
        kept = (others & self._is_control).to_numpy()
        design = covariate_design(everyone, self._covariates)[np.r_[kept, True]]
        values = read_values(saved, WM_MWF, self._fwhm)[0][table.inside]
        is_control = np.arange(len(design)) < kept.sum()
        found = deviations(design, is_control, np.vstack([table.values[kept], values]))
        return table.image(found.z(-1))
