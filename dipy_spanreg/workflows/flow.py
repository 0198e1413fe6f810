"""The DIPY workflow. The help of its parameters comes from the declared flags."""

import inspect
import logging
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from dipy.workflows.workflow import Workflow

from .._threads import one_blas_thread, usable_cores
from .._types import Array, FilePath
from ..batch.cohort import run_cohort
from ..batch.job import Run
from ..batch.planning import plan_run
from ..pipeline.compile_ahead import compiling_ahead
from ..reconst.engines import cluster
from ..reconst.option import numpydoc_entry
from ..relaxometry import TissuePrior
from ..store.record import Record
from .flags import FLAGS, INPUT_HELP
from .request import given_flags, make_request, warn_of_group_flags, with_hidden_paths

logger = logging.getLogger(__name__)


class SpanRegFlow(Workflow):
    """Fit scans and write their maps, as ``dipy_fit_spanreg`` does.

    ``SpanRegFlow(force=True)`` replaces existing results. Bad input raises a
    `ValueError` or an `OSError`, and a cohort with failed scans a `CohortError`.

    Attributes
    ----------
    last_generated_outputs : dict
        From "out_mwf", "out_report" and so on to the paths for the first scan.
    flat_outputs : list of Path
        The files of all scans.
    """

    if TYPE_CHECKING:  # DIPY's has no types, so mypy would not check `run`.

        def __init__(
            self,
            *,
            output_strategy: str = "absolute",
            mix_names: bool = False,
            force: bool = False,
            skip: bool = False,
        ) -> None: ...

    @classmethod
    def get_short_name(cls) -> str:
        """Return the prefix of this workflow's flags in a combined workflow."""
        return "spanreg"

    def run(
        self,
        input_files: FilePath | Sequence[FilePath],
        mask: FilePath | None = None,
        *,
        echo_times: Sequence[float] | Sequence[str] | Array | FilePath | None = None,
        echo_spacing: float | None = None,
        first_echo: float | None = None,
        drop_echoes: int | None = None,
        override_sidecars: bool = False,
        variable: str | None = None,
        participant_label: Sequence[str] | None = None,
        demo: bool = False,
        drop_late_echoes: int | None = None,
        keep_volumes: bool = False,
        brain_mask: bool = False,
        skip_bids_validator: bool = False,
        denoise: str | None = None,
        nesma_threshold: float | None = None,
        gibbs: bool = False,
        settings: FilePath | None = None,
        method: str | None = None,
        prior: str | TissuePrior | None = None,
        preset: str | None = None,
        penalty: str | None = None,
        chi2_factor: float | None = None,
        signed_free_water: bool | str | None = None,
        myelin_window: Sequence[float] | Array | None = None,
        free_water_t2: float | None = None,
        t2_range: Sequence[float] | Array | None = None,
        n_t2: int | None = None,
        t2_scale: str | None = None,
        myelin_edge: float | None = None,
        kernel: str | None = None,
        t1: float | None = None,
        refocusing_angle: float | FilePath | None = None,
        b1: FilePath | None = None,
        b1_units: str | None = None,
        nominal_angle: float | None = None,
        sigma: float | FilePath | None = None,
        noise: str | None = None,
        slice_profile: float | Sequence[float] | Array | FilePath | None = None,
        control_angle: float | str | None = None,
        n_coils: int | str | None = None,
        min_angle: float | None = None,
        flip_angles: Sequence[float] | Array | None = None,
        labels: FilePath | None = None,
        label_names: FilePath | Sequence[FilePath | None] | None = None,
        anat: FilePath | None = None,
        atlas: FilePath | Sequence[FilePath] | None = None,
        space: str | None = None,
        template: FilePath | None = None,
        lesions: FilePath | None = None,
        without_lesions: Sequence[str] | None = None,
        white_matter: FilePath | None = None,
        controls: str | None = None,
        covariates: Sequence[str] | None = None,
        model: str | None = None,
        test: str | Sequence[str] | None = None,
        change: Sequence[str] | None = None,
        session: str | None = None,
        interval: float | None = None,
        save_predicted: bool = False,
        no_distribution: bool = False,
        no_report: bool = False,
        cache_dir: FilePath | None = None,
        n_jobs: int | None = None,
        engine: str | None = None,
        scheduler: str | None = None,
        vox_per_chunk: int | None = None,
        build_cache: bool = False,
        accept: Sequence[str] | None = None,
        lambdas: Sequence[float] | Array | None = None,
        relative_lambdas: Sequence[float] | Array | None = None,
        dictionary: Sequence[float] | Sequence[Sequence[float]] | Array | None = None,
        answer: str | None = None,
        snr_range: Sequence[float] | Array | None = None,
        n_snr_bins: int | None = None,
        n_runs: int | None = None,
        seed: int | None = None,
        out_dir: FilePath = "",
        out_mwf: str = "mwf.nii.gz",
        out_iewf: str = "iewf.nii.gz",
        out_fwf: str = "fwf.nii.gz",
        out_myelin_t2: str = "myelin_t2.nii.gz",
        out_ie_t2: str = "ie_t2.nii.gz",
        out_s0: str = "s0.nii.gz",
        out_snr: str = "snr.nii.gz",
        out_refocusing_angle: str = "refocusing_angle.nii.gz",
        out_flags: str = "flags.nii.gz",
        out_t2_distribution: str = "t2_distribution.nii.gz",
        out_report: str = "report.html",
    ) -> None:
        """Map myelin water and T2 distributions from multi-echo MRI."""
        # None means "not given", which lets a saved setting or a preset apply.
        flags = {name: value for name, value in locals().items() if name in FLAGS}
        given = (
            [input_files] if isinstance(input_files, str | os.PathLike) else input_files
        )
        sources, flags, hides = with_hidden_paths([x for x in given if x], flags)
        flags = given_flags(flags)
        request = make_request(flags, self._force_overwrite, hides)
        if self._output_strategy != "absolute":
            logger.warning("--out_strat does nothing: results go into --out_dir.")
        if self._mix_names:
            logger.warning("--mix_names does nothing: each scan gets its own folder.")
        self.last_generated_outputs: dict[str, Path] = {}
        self.flat_outputs: list[Path] = []
        if demo and sources:
            raise ValueError(
                "--demo simulates its own scan. Leave it or the input out."
            )
        if build_cache:
            from .warm_up import build_cache as build

            build(sources, request)
            return
        is_span = request.recipe.model.get("method", "spanreg") == "spanreg"
        has_core = usable_cores(n_jobs) > 1 and engine != "serial"
        with (
            one_blas_thread(),
            compiling_ahead(is_span and has_core),
            cluster(scheduler),
        ):
            if demo:
                from .demo import run_demo

                folder = Path(out_dir or "spanreg_demo").expanduser()
                self._add_outputs(folder, run_demo(folder, request))
                return
            run = plan_run(sources, request)
            if run.only_summary:
                warn_of_group_flags(flags)
            _print_patients(run)
            for folder, record in run_cohort(run, request):
                self._add_outputs(folder, record)

    def _add_outputs(self, folder: Path, record: Record) -> None:
        paths = {f"out_{key}": folder / x.name for key, x in record.files.items()}
        self.last_generated_outputs = self.last_generated_outputs or paths
        self.flat_outputs += paths.values()


def _print_patients(run: Run) -> None:
    """Print the patient of each DICOM scan. This must never reach a log."""
    for job in run.jobs:
        if run.is_cohort and (dicom := job.series.dicom):
            details = ", ".join(filter(None, dicom.patient))
            who = f" ({details})" if details else ""
            print(f"{job.name} is from {dicom.folder}{who}")


def _describe_flags() -> str:
    """Return the help of `run`'s parameters in their order, as DIPY reads it."""
    _, _, *names = inspect.signature(SpanRegFlow.run).parameters
    inputs = numpydoc_entry("input_files", "variable string or Path", INPUT_HELP)
    flags = (numpydoc_entry(x, FLAGS[x].kind.dipy, FLAGS[x].describe()) for x in names)
    return (
        "Parameters\n----------\n" + inputs.replace(", optional", "") + "".join(flags)
    )


SpanRegFlow.run.__doc__ = f"{SpanRegFlow.run.__doc__}\n\n{_describe_flags()}"
