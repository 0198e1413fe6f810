"""The demo: a simulated brain, fitted as any scan is, and scored against its truth."""

import dataclasses
import logging
import tempfile
from pathlib import Path

import nibabel as nib
import numpy as np

from ..batch.job import Job, Request
from ..batch.one_scan import run_job
from ..io import to_nifti
from ..io.inspect.timing import Timing
from ..io.scan import Image, Series
from ..io.write.files import check_writable, replace_own_file
from ..reconst import SpanRegT2Model
from ..sims import Phantom, brain_phantom
from ..sims.scanner import REALISTIC
from ..store.layout import Layout
from ..store.record import Record
from ..viz import compare_maps

logger = logging.getLogger(__name__)


def _score(phantom: Phantom, ours: np.ndarray, chi2: np.ndarray) -> None:
    header = "true MWF", "fitted", "error", "by chi2", "error"
    print(" " * 14 + "".join(f"{name:>10}" for name in header))
    regions = {name: phantom.labels == i for i, name in phantom.label_names.items()}
    for name, where in {**regions, "whole brain": phantom.mask}.items():
        true = phantom.mwf[where]
        columns = [true]
        for fitted in (ours[where], chi2[where]):
            columns += [fitted, np.abs(fitted - true)]
        print(f"{name:<14}" + "".join(f"{x.mean():>10.3f}" for x in columns))
    print("The error is the mean absolute error of a voxel. chi2 has no denoising.")


def run_demo(out_dir: Path, request: Request) -> Record:
    """Fit a simulated brain, and show its error and its map beside the χ² method's."""
    check_writable(out_dir)
    logger.info("Simulating a brain, with a real scanner's ringing and noise.")
    phantom = brain_phantom(scanner=REALISTIC)
    layout = Layout(out_dir, "", request.renamed)
    with tempfile.TemporaryDirectory() as folder:
        scan, mask = Path(folder, "phantom.nii"), Path(folder, "phantom_mask.nii")
        to_nifti(phantom.data, phantom).to_filename(scan)
        to_nifti(phantom.mask, phantom).to_filename(mask)
        recipe = dataclasses.replace(
            request.recipe,
            maps=dataclasses.replace(request.recipe.maps, mask=mask),
            steps=dataclasses.replace(request.recipe.steps, brain_mask=False),
        )
        timing = Timing(phantom.echo_times)
        request = dataclasses.replace(request, recipe=recipe, timing=timing)
        job = Job("phantom", Series("phantom", (Image(scan),)), layout, simulated=True)
        record, _ = run_job(job, request)

        mwf = nib.Nifti1Image.from_filename(layout.path("mwf")).get_fdata()
        model = SpanRegT2Model(phantom.echo_times, method="chi2")
        chi2 = model.fit(phantom.data, phantom.mask, n_jobs=recipe.engine.n_jobs).mwf
        _score(phantom, mwf, chi2)
        lesion = int(np.median(np.nonzero(phantom.labels == 4)[2]))
        picture = Path(folder, "demo.png")
        as_advised = (
            record.options.denoise == "pooled" and record.settings["signed_free_water"]
        )
        title = "--preset brain" if as_advised else "fitted"
        panels = {"truth": phantom.mwf, title: mwf, "χ², no denoising": chi2}
        compare_maps(panels, phantom, slices=lesion, output_file=picture)
        replace_own_file(out_dir / picture.name, picture.read_bytes())
    logger.info("The picture of the three maps is %s.", out_dir / picture.name)
    return record
