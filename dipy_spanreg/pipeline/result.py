"""What `process` returns."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nibabel import Nifti1Image

from .._notices import Notice
from .._types import Array, FilePath
from ..reconst import SpanRegT2Fit
from ..store.destination import open_destination
from ..store.layout import Layout
from ..store.overwriting import check_no_cohort, check_overwriting
from ..store.raw_scans import relative_source
from ..store.rerun import Obstacle, Refusal
from ..store.search import has_cohort_files
from .writing import Products, planned_files, write_results

if TYPE_CHECKING:
    from ..align import Registration


class Result:
    """The results of `process` for one scan, in memory until they are saved."""

    def __init__(self, products: Products) -> None:
        self._products = products

    def __repr__(self) -> str:
        codes = ", ".join(warning.code for warning in self.warnings) or "none"
        return (
            f"<Result of {self._products.record.name}: mean MWF "
            f"{self.summary['mean_mwf']:.3f}, {len(self.regions)} regions; warnings: "
            f"{codes}>"
        )

    @property
    def fit(self) -> SpanRegT2Fit:
        """The maps, such as ``fit.mwf``, with their ``fit.mask`` and ``fit.model``."""
        return self._products.fit

    @property
    def warnings(self) -> list[Notice]:
        """Each warning that the command would record: a `str` that has a ``code``."""
        return list(self._products.record.warnings)

    @property
    def regions(self) -> list[dict[str, Any]]:
        """The rows of regions.tsv, for `pandas.DataFrame`. NaN or None is n/a."""
        regions = self._products.regions.table
        return regions.table.to_dict("records") if regions else []

    @property
    def lesions(self) -> list[dict[str, Any]]:
        """The rows of lesions.tsv, one for each lesion. NaN or None is n/a."""
        lesions = self._products.lesions
        return lesions.table.to_dict("records") if lesions else []

    @property
    def summary(self) -> dict[str, Any]:
        """The numbers of the report, such as "median_snr" and "ghosting"."""
        return self._products.record.summary.known()

    @property
    def labels(self) -> Array | None:
        """The first label image as it was measured, of shape (x, y, z), or None."""
        first = next(iter(self._products.regions.images.values()), None)
        return first.regions.labels() if first else None

    @property
    def white_matter(self) -> Array | None:
        """The voxels of the ``wm_`` columns: bool of shape (x, y, z), or None."""
        return self._products.regions.masks.get("white_matter")

    @property
    def interval(self) -> tuple[Array, ...]:
        """With `interval`, the maps of its lower and its upper end."""
        return tuple(self._products.interval.values())

    @property
    def registrations(self) -> "list[Registration]":
        """The registrations to any structural image, and then to any template."""
        return list(self._products.registered.registrations)

    @property
    def in_template(self) -> dict[str, Nifti1Image]:
        """With ``space="MNI"``, the images in the template's space, by name.

        They are "mwf", "iewf", "fwf", "ie_t2" and "fit_mask"; "wm_mwf", of the person's
        own white matter, and its share "wm_weight"; and the share of any "lesions".
        """
        return dict(self._products.in_template)

    def save(
        self, out_dir: FilePath, *, force: bool = False, report: bool = True
    ) -> None:
        """Write the folder that the command writes, whole or not at all.

        `load_fit` opens it. Saved as ``out/NAME``, it is part of the cohort in ``out``
        from the command's next run there.

        Parameters
        ----------
        out_dir : str or Path
        force : bool
            Replace the results that are there. Edited files, and the results of another
            scan, are set aside.
        report : bool
            Draw report.html.
        """
        products, layout = self._products, Layout(Path(out_dir).expanduser())
        names = [
            x.name for x in planned_files(products.inputs, layout, report).values()
        ]
        scan = products.inputs.scan
        if products.record.origin and scan.provenance and not scan.provenance.is_dicom:
            files = products.inputs.files_read[: len(scan.sources)]
            path = relative_source(files, layout.folder)
            record = dataclasses.replace(products.record, relative_source=path)
            products = dataclasses.replace(products, record=record)
        cohort = layout.folder.resolve().parent
        if not force and has_cohort_files(cohort):
            from ..study.members import has_earlier_method

            if has_earlier_method(cohort):
                raise Refusal(Obstacle.EARLIER_METHOD, ("this scan",)).error(cohort)
        with open_destination(layout) as destination:
            check_no_cohort(destination, products.record.name)
            read = products.inputs.files_read
            check_overwriting(destination, names, force=force, read=read)
            write_results(destination, products, report)
