"""`Study`: the finished scans of an output folder."""

import warnings
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import nibabel as nib
import pandas as pd

from .._types import FilePath
from ..io.catalogue import IN_TEMPLATE, MNI
from ..stats.columns import Column
from ..store.registrations import read_registrations
from ..store.visits import read_moves
from .comparison import Comparison
from .frames import regions_frame, scans_frame, typed_frame
from .images import as_image, map_key, on_target, read_values
from .lesions import Followed, check_masks, follow_study
from .members import Members, find_members
from .other_maps import read_on_scan_grid, white_matter_means

if TYPE_CHECKING:
    from ..align import Registration

FWHM = 6  # mm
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


class Study:
    """The finished scans of a cohort, or one scan. `load_study` makes it.

    Its tables are DataFrames that share the column "scan". They and its images hold
    fractions and ms, whether or not the folder is a BIDS derivative. The manual's page
    on columns explains each one.
    """

    def __init__(self, folder: Path, members: Members) -> None:
        self._folder, self._members = folder, members

    def __repr__(self) -> str:
        count, excluded = len(self._members.scans), len(self.excluded)
        return f"<Study of {count} scans in {self._folder}; {excluded} left out>"

    @cached_property
    def _scans(self) -> pd.DataFrame:
        return scans_frame(self._members)

    @cached_property
    def _regions(self) -> pd.DataFrame:
        lacking = self._followed.incomplete
        return regions_frame(
            x for name, x in self._members.scans.items() if name not in lacking
        )

    @cached_property
    def _followed(self) -> Followed:
        return follow_study(self._members.scans, self.scans, read_moves(self._folder))

    @property
    def scans(self) -> pd.DataFrame:
        """One row for each scan: its name, its person, its quality and covariates."""
        return self._scans

    @property
    def regions(self) -> pd.DataFrame:
        """One row for each "scan", "source", "atlas" and "name" of a region.

        A scan whose lesion mask lacks the earlier visit's lesions has no rows, with a
        warning, since those would count as normal white matter.
        """
        for text in self._followed.incomplete.values():
            warnings.warn(text, stacklevel=2)
        return self._regions

    @property
    def lesions(self) -> pd.DataFrame:
        """One row for each "scan" and "lesion", with its "track" and "status".

        A visit at which a track has no lesion gets a row for the tissue in its place.
        It warns of visits that do not match, whose lesions are not linked.

        Raises
        ------
        ValueError
            If a status depends on an order of visits that is not known, or if a mask
            lacks nearly all lesions of the visit before.
        """
        self._followed.check()
        for text in self._followed.warnings:
            warnings.warn(text, stacklevel=2)
        return self._followed.table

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
            check_masks([scan], self._followed.incomplete)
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
        check_masks([scan], self._followed.incomplete)
        if space is None:
            values = read_on_scan_grid(saved, image)
        else:
            values = self.registration(scan, _target(space, "space")).map_to_scan(image)
        regions = self._regions[self._regions["scan"] == saved.name]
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

    def compare(
        self,
        controls: str,
        covariates: Sequence[str] = (),
        session: str | int | None = None,
        fwhm: float | None = FWHM,
        *,
        accept: Sequence[str] = (),
    ) -> Comparison:
        """Compare everyone else with the controls, in each voxel and in each region.

        One linear model has the group and the covariates. It is fitted to the MWF of
        white matter, over the people who have that voxel or region.

        Parameters
        ----------
        controls : str
            A column of `scans` and its value, such as "group=control".
        covariates : list of str
            Columns of `scans`. Numbers get a slope, and texts are categories. You may
            add columns to `scans` first.
        session : str, optional
            Such as "ses-2". By default, each person's first visit. A person whose
            first visit is excluded or missing is then left out, with a warning.
        fwhm : float or None
            The width in mm of the smoothing within white matter.
        accept : list of str
            The codes of checks that are not to stop it, such as "not_comparable".

        Returns
        -------
        Comparison

        Raises
        ------
        ValueError
            If a column is unknown, a value is missing or ambiguous, the order of
            visits is not known, or the design cannot be solved.

        Warns
        -----
        UserWarning
            For each of the result's `warnings`.
        """
        found = self._comparison(controls, covariates, session, fwhm, accept)
        for text in found.warnings:
            warnings.warn(text, stacklevel=2)
        return found

    def _comparison(
        self,
        controls: str,
        covariates: Sequence[str],
        session: str | int | None,
        fwhm: float | None,
        accept: Sequence[str] = (),
    ) -> Comparison:
        titles = [covariates] if isinstance(covariates, str) else list(covariates)
        return Comparison(
            self._members,
            self.scans.copy(),
            self._regions,
            controls,
            titles,
            session,
            fwhm,
            accept,
            self._followed.incomplete,
        )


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
        raise FileNotFoundError(f"{path} is no folder. Name the output folder.")
    members = find_members(path)
    if members.unreadable:
        raise members.unreadable
    for name, reason in members.left_out.items():
        warnings.warn(f"{name} was left out of the study: {reason}", stacklevel=2)
    if not (members.scans or members.excluded or members.left_out):
        raise FileNotFoundError(
            f"{path} holds no finished scan. Name the folder that dipy_fit_spanreg or "
            "Result.save wrote."
        )
    return Study(path, members)
