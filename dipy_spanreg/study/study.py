"""`Study`: the finished scans of an output folder."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import nibabel as nib
import numpy as np
import pandas as pd

from .._notices import Notice, known_codes
from .._types import FilePath
from ..io.catalogue import IN_TEMPLATE, MNI
from ..stats.column_types import as_text
from ..stats.columns import Column
from ..stats.design import split_controls
from ..store.comparison import FWHM, Question
from ..store.registrations import read_registrations
from .comparison import Comparison
from .contents import Contents
from .frames import typed_frame
from .images import as_image, map_key, on_target, read_values
from .lesions import check_masks
from .members import Members, find_members
from .model import ModelResults
from .other_maps import check_space, read_on_scan_grid, white_matter_means

if TYPE_CHECKING:
    from ..align import Registration

_TARGETS = {
    **dict.fromkeys(("template", "mni", MNI.lower()), "template"),
    **dict.fromkeys(("anat", "structural", "structural image", "t1w"), "structural"),
}


def _target(name: str, keyword: str) -> str:
    if (kind := _TARGETS.get(str(name).lower())) is None:
        raise ValueError(
            f'{keyword} must be "anat", "MNI" or "template"; got {name!r}.'
        )
    return kind


def _words(given: Any) -> tuple[str, ...]:
    """Return one value or several as texts."""
    if given is None:
        return ()
    return tuple(map(as_text, given if pd.api.types.is_list_like(given) else [given]))


def _question(
    session: Any, change: Any, fwhm: float | None, accept: Sequence[str], **more: Any
) -> Question:
    return Question(
        session=None if session is None else str(session),
        change=_words(change),
        fwhm=None if fwhm is None else float(fwhm),
        accept=known_codes(accept),
        from_python=True,
        **more,
    )


def _issue_warnings(results: ModelResults) -> None:
    for text in results.warnings:
        if text.code != "slope_at_mean":  # It explains the result, and is not a fault.
            warnings.warn(text, stacklevel=3)


class Study:
    """The finished scans of a cohort, or one scan. `load_study` makes it.

    Its tables are DataFrames that share the column "scan". They and its images hold
    fractions and ms, whether or not the folder is a BIDS derivative. The manual's page
    on columns explains each one.
    """

    def __init__(self, folder: Path, members: Members) -> None:
        self._contents, self._members = Contents(folder, members), members

    def __repr__(self) -> str:
        count, excluded = len(self._members.scans), len(self.excluded)
        return (
            f"<Study of {count} scans in {self._contents.folder}; {excluded} left out>"
        )

    @property
    def scans(self) -> pd.DataFrame:
        """One row for each scan: its name, its person, its quality and covariates."""
        return self._contents.scans

    @property
    def regions(self) -> pd.DataFrame:
        """One row for each "scan", "source", "atlas" and "name" of a region.

        A scan whose lesion mask lacks the earlier visit's lesions has no rows, with a
        warning, since those would count as normal white matter.
        """
        for text in self._contents.followed.incomplete.values():
            warnings.warn(text, stacklevel=2)
        return self._contents.regions

    @property
    def lesions(self) -> pd.DataFrame:
        """One row for each "scan" and "lesion", with its "track" and "status".

        A visit at which a track has no lesion gets a row for the tissue there.
        It warns of visits that do not match, whose lesions are not linked.

        Raises
        ------
        ValueError
            If a status depends on an order of visits that is not known, or if a mask
            lacks nearly all lesions of the visit before.
        """
        self._contents.followed.check()
        for text in self._contents.followed.warnings:
            warnings.warn(text, stacklevel=2)
        return self._contents.followed.table

    @property
    def excluded(self) -> pd.DataFrame:
        """Each "scan" that is left out, with the "reason".

        That is the reason in excluded.tsv, or that a file of its results is gone or
        was edited.
        """
        reasons = self._members.excluded | self._members.left_out
        rows = [{"scan": name, "reason": reason} for name, reason in reasons.items()]
        return typed_frame(rows, dict.fromkeys(("scan", "reason"), Column("", "", str)))

    def image(
        self,
        scan: str,
        name: str,
        space: str | None = None,
        fwhm: float | None = None,
    ) -> nib.Nifti1Image:
        """Return a stored map, as a fraction or in ms, and NaN where it is not defined.

        Parameters
        ----------
        scan : str
            A name from `scans`.
        name : str
            A name from the manual's page on outputs, such as "mwf", "used_lesions" or
            "atlas-JHU". "wm_mwf" is the MWF of the person's own white matter.
        space : {"MNI", "anat"}, optional
            The template's grid or the structural image's. By default the scan's own.
        fwhm : float, optional
            Smooth by a Gaussian of this width in mm, within the voxels that are
            defined. "wm_mwf" is weighted by each voxel's share of white matter.

        Returns
        -------
        Nifti1Image
            Of float32, or of integers for labels that are too large for that. Masks
            and labels are 0 outside, and never NaN.
        """
        if name == "wm_mwf":
            check_masks([scan], self._contents.followed.incomplete)
        target = None if space is None else _target(space, "space")
        key = map_key(name, target == "template")
        image = as_image(*read_values(self._members.saved(scan), key, fwhm))
        if target != "structural":
            return image
        if key.startswith(IN_TEMPLATE):
            raise ValueError(f"{name} is in MNI space. Leave that out of its name.")
        return on_target(self.registration(scan, target), key, image)

    def measure(self, scan: str, image: Any, space: str | None = None) -> pd.DataFrame:
        """Return the mean of your own map over the voxels of each "wm_mwf_mean".

        Parameters
        ----------
        scan : str
            A name from `scans`.
        image : image or path
            A continuous map in any unit, such as FA or T1. NaN marks where it has no
            value, and 0 is a value.
        space : {"anat", "MNI"}, optional
            The space that it is in, on any grid. By default it has the scan's grid.

        Returns
        -------
        DataFrame
            "scan", "source", "atlas" and "name", as in `regions`, and "wm_mean" in the
            map's unit. That is NaN where "wm_mwf_mean" is, or where the map lacks over
            a tenth of the voxels.
        """
        saved = self._members.saved(scan)
        check_masks([scan], self._contents.followed.incomplete)
        if space is None:
            values = read_on_scan_grid(saved, image)
        else:
            target = _target(space, "space")
            values = self.registration(scan, target).map_to_scan(image)
            check_space(saved, image, target)
        regions = self._contents.regions[self._contents.regions["scan"] == saved.name]
        return white_matter_means(saved, regions, values)

    def registration(self, scan: str, target: str) -> "Registration":
        """Return a stored registration, to move your own maps, labels or points.

        Parameters
        ----------
        scan : str
            A name from `scans`.
        target : {"template", "anat"}
            "MNI" also means the template.

        Returns
        -------
        align.TemplateRegistration or align.StructuralRegistration
            Results hold no structural image, so the second has no `overlay` and no
            `white_matter`.
        """
        kind = _target(target, "target")
        saved, found = self._members.saved(scan), None
        if saved.has("registrations"):
            found = getattr(read_registrations(saved.file("registrations")), kind)
        if found is None:
            flag = "--space MNI" if kind == "template" else "--anat"
            raise ValueError(
                f"{scan} has no stored registration to the {target}. Repeat the "
                f"command with {flag}."
            )
        return found

    def model(
        self,
        formula: str,
        test: str | Sequence[str | float] | None = None,
        *,
        session: str | int | None = None,
        change: Sequence[str | int] | None = None,
        scans: Any = None,
        measure: str | None = None,
        fwhm: float | None = FWHM,
        equal_variance: bool = False,
        accept: Sequence[str] = (),
    ) -> ModelResults:
        """Test one effect of a linear model, in each voxel and in each region.

        The model is fitted to the MWF of white matter, with one value for each person,
        over the people who have that voxel or region.

        Parameters
        ----------
        formula : str
            Columns of `scans`, such as "group * age + I(age**2) + C(site)". Numbers
            get a slope, and texts are categories. Put a name that has spaces between
            backticks. It runs no other code, and may make up to 100 terms.
        test : str or tuple, optional
            A column of numbers, such as "age", for its slope. A column and two levels,
            such as ("group", "AD", "control"), for the first minus the second. A column
            of categories, for any difference among them. Or a term of the formula, such
            as "group:age". With `change`, the default is the mean change.
        session : str, optional
            Such as "ses-2". By default, each person's first visit. A person whose
            first visit is excluded or missing is then left out, with a warning.
        change : pair of str, optional
            Two sessions. Each person's second value minus the first is modelled, with
            the columns of the first. Whoever lacks one is left out, with a warning.
        scans : list of str, array of bool or DataFrame, optional
            The scans to keep: names of scans or of participants, a mask of the rows of
            `Study.scans`, or some of those rows.
        measure : str, optional
            Another column of `regions`, such as "wm_ie_t2_mean". Only the regions are
            then tested.
        fwhm : float or None
            The width in mm of the smoothing within white matter.
        equal_variance : bool
            Use the classical t- or F-test, which assumes that everyone varies alike.
        accept : list of str
            The codes of checks that are not to stop it, such as "not_comparable".

        Returns
        -------
        ModelResults

        Raises
        ------
        ValueError
            If a column or a level is unknown, a value is missing or ambiguous, the
            order of visits is not known, or the design cannot be solved.

        Warns
        -----
        UserWarning
            For what could make a false effect, and for people who were left out.

        Notes
        -----
        Beside its square, a slope is that at the column's mean. Beside an interaction,
        an effect is the average over the people. Standard errors are HC2, with Bell
        and McCaffrey's degrees of freedom [1]_. Several levels are tested by the
        approximate Hotelling's T² test, which extends those [2]_.

        References
        ----------
        .. [1] Kolesár M. dfadjust: degrees of freedom adjustment for robust standard
           errors. R package 1.1.0, 2024. doi:10.32614/CRAN.package.dfadjust
        .. [2] Pustejovsky JE. clubSandwich. R package.
           https://github.com/jepusto/clubSandwich
        """
        question = _question(
            *(session, change, fwhm, accept),
            formula=str(formula),
            test=_words(test),
            scans=None if scans is None else self._kept(scans),
            measure=measure,
            equal_variance=bool(equal_variance),
        )
        found = ModelResults(self._contents, question)
        _issue_warnings(found)
        return found

    def _kept(self, scans: Any) -> tuple[str, ...]:
        """Return the names of the scans that `model` is to keep."""
        table = self.scans
        if isinstance(scans, pd.DataFrame):
            scans = scans["scan"]
        if np.ndim(scans) and pd.api.types.infer_dtype(scans) == "boolean":
            if len(scans) != len(table):
                raise ValueError(
                    f"scans has {len(scans)} values, and the study {len(table)} scans. "
                    "Make the mask from Study.scans."
                )
            kept = table["scan"][scans]
        else:
            names = set(_words(scans))
            for name in sorted(names - set(table["participant_id"])):
                self._members.saved(name)  # It refuses an unknown name.
            kept = table["scan"][
                table[["scan", "participant_id"]].isin(names).any(axis=1)
            ]
        if kept.empty:
            raise ValueError("scans keeps no scan. Check how they were selected.")
        return tuple(kept)

    def compare(
        self,
        controls: str | Sequence[str],
        covariates: Sequence[str] = (),
        session: str | int | None = None,
        fwhm: float | None = FWHM,
        *,
        change: Sequence[str | int] | None = None,
        equal_variance: bool = False,
        accept: Sequence[str] = (),
    ) -> Comparison:
        """Compare everyone else with the controls, in each voxel and in each region.

        This is `model` for two groups, with each person's z-scores. If everyone else
        has several values, they are pooled, with a warning.

        Parameters
        ----------
        controls : str or list of str
            A column of `scans` and its value, such as "group=control", or its values,
            such as "group=control,sibling".
        covariates : list of str
            Columns of `scans`. Numbers get a slope, and texts are categories. You may
            add columns to `scans` first.
        session, fwhm, change, equal_variance, accept
            As for `model`, which also has the same errors and warnings.

        Returns
        -------
        Comparison
        """
        named = [split_controls(x) for x in _words(controls) or ("",)]
        if len({column for column, _ in named}) > 1:
            raise ValueError(f"The controls must be values of one column: {controls}.")
        question = _question(
            *(session, change, fwhm, accept),
            controls=f"{named[0][0]}={','.join(value for _, value in named)}",
            covariates=_words(covariates),
            equal_variance=bool(equal_variance),
        )
        found = Comparison(self._contents, question)
        _issue_warnings(found)
        return found


def load_study(folder: FilePath) -> Study:
    """Open finished results of any release. The raw scans are not needed.

    Covariates come from the BIDS dataset if it is still there, or else as they were at
    the last run, and from any participants.tsv in the folder.

    Parameters
    ----------
    folder : str or Path
        The output folder of a cohort, or of one scan.

    Returns
    -------
    Study

    Warns
    -----
    UserWarning
        For each scan that is left out because its results are not whole.
    """
    path = Path(folder).expanduser().absolute()
    if not path.is_dir():
        raise FileNotFoundError(f"{path} is not a folder. Name the output folder.")
    members = find_members(path)
    if members.unreadable:
        raise members.unreadable
    for name, reason in members.left_out.items():
        text = f"{name} was left out of the study: {reason}"
        warnings.warn(Notice("scan_left_out", text), stacklevel=2)
    if not (members.scans or members.excluded or members.left_out):
        raise FileNotFoundError(
            f"{path} holds no finished scan. Name the folder that dipy_fit_spanreg or "
            "Result.save wrote."
        )
    return Study(path, members)
