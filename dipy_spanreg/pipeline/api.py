"""`process`: the pipeline, as Python calls it."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Unpack

import numpy as np

from .._threads import one_blas_thread
from .._types import Echoes, FilePath, Image, Numbers
from ..io.identity import id_of_sums, volume_sums
from ..io.read.names import is_list_of_names
from ..io.scan import Provenance, Scan
from ..preprocess.arrays import check_data
from ..preprocess.clipping import clipped_voxels
from ..preprocess.estimate import same_protocol_times
from ..reconst.engines import Engine
from ..reconst.keywords import ModelKeywords, show_model_keywords
from ..reconst.settings import SETTINGS
from ..relaxometry.timing import check_echo_times
from ..store.record import Record
from .array_scans import inspect_echoes, without_masked_voxels
from .inputs import load_inputs
from .recipe import make_recipe, read_saved
from .result import Result
from .steps import run_steps

_ImageOrPath = FilePath | Image
_Map = _ImageOrPath | Numbers
_Names = FilePath | Mapping[int, str] | Iterable[str] | None


def _as_scan(given: Echoes) -> Scan:
    """Check a scan as the command does. One with changed values gets a new ID."""
    if not all(hasattr(given, name) for name in ("data", "affine", "echo_times")):
        raise TypeError(
            f"process takes a Scan; got {type(given).__name__}. Read one with "
            "load_scan, or make one with io.Scan(data, affine, echo_times)."
        )
    times = check_echo_times(given.echo_times)
    data = check_data(without_masked_voxels(given.data), times.size)
    affine = np.asarray(given.affine, float)
    if data.ndim != 4 or affine.shape != (4, 4):
        raise ValueError(
            "A scan has data of shape (x, y, z, n_echoes) and a 4×4 affine; got "
            f"{data.shape} and {affine.shape}. For a list of decays, use "
            "SpanRegT2Model."
        )
    data = np.asanyarray(np.abs(data) if data.dtype.kind == "c" else data, np.float32)
    scan = given if isinstance(given, Scan) else Scan(data, affine, times)
    sums, known = tuple(volume_sums(np.asarray(data))), scan.provenance
    if known is None or known.echo_sums != sums:
        # It keeps its name and participant, but no longer equals its files.
        known = known or Provenance("scan", "", ())
        known = known._replace(
            scan_id=id_of_sums(sums), echo_sums=sums, origin=None, file_stamp=None
        )
        if not known.keep_volumes:
            notes = (*scan.notes, *inspect_echoes(data, times))
            scan = dataclasses.replace(scan, notes=notes)
        if scan.clipped is None and (clipped := clipped_voxels(data)).any():
            scan = dataclasses.replace(scan, clipped=clipped)
    return dataclasses.replace(
        scan, data=data, affine=affine, echo_times=times, provenance=known
    )


def _with_saved_echoes(scan: Scan, saved: Record | None) -> Scan:
    """Drop the echoes that a saved run dropped, unless the scan already has."""
    if saved is None:
        return scan
    early = 0 if scan.dropped_times else saved.options.drop_echoes
    late = 0 if scan.dropped_late_times else saved.options.drop_late_echoes
    if not early and not late:
        return scan
    times = scan.echo_times
    if saved.echo_times and same_protocol_times(saved.echo_times, times):
        return scan  # It has only the echoes that were fitted then.
    if early + late >= times.size:
        raise ValueError(
            f"The saved settings drop {early + late} echoes, and this scan has only "
            f"{times.size}. Give the settings of a scan of its protocol."
        )
    kept = slice(early, times.size - late)
    data = scan.data[..., kept]
    clipped = clipped_voxels(data)
    assert scan.provenance
    return dataclasses.replace(
        scan,
        data=data,
        echo_times=times[kept],
        dropped_times=(*scan.dropped_times, *times[:early].tolist()),
        dropped_late_times=(*times[kept.stop :].tolist(), *scan.dropped_late_times),
        clipped=clipped if clipped.any() else None,
        provenance=scan.provenance._replace(echo_sums=scan.provenance.echo_sums[kept]),
    )


def process(
    scan: Echoes,
    mask: _Map | None = None,
    *,
    preset: str | None = None,
    labels: _Map | None = None,
    anat: _ImageOrPath | None = None,
    atlas: _ImageOrPath | Sequence[_ImageOrPath] | None = None,
    label_names: _Names | Sequence[_Names] = None,
    lesions: _Map | None = None,
    white_matter: _Map | None = None,
    space: str | None = None,
    template: _ImageOrPath | None = None,
    brain_mask: bool | None = None,
    denoise: str | None = None,
    nesma_threshold: float | None = None,
    gibbs: bool | None = None,
    sigma: _Map | None = None,
    refocusing_angle: _Map | None = None,
    b1: _Map | None = None,
    b1_units: str | None = None,
    interval: float | None = None,
    no_distribution: bool | None = None,
    save_predicted: bool | None = None,
    settings: FilePath | None = None,
    accept: str | Sequence[str] | None = None,
    cache_dir: FilePath | None = None,
    n_jobs: int | None = None,
    engine: str = "joblib",
    vox_per_chunk: int | None = None,
    verbose: bool = False,
    **model: Unpack[ModelKeywords],
) -> Result:
    """Process one scan as ``dipy_fit_spanreg`` does, but in memory.

    That covers its mask, acquisition, artefacts, denoising, fit, registration, regions
    and warnings. Each keyword is the flag of that name, and None is "not given". A map
    may be a path, a nibabel image, or an array of shape (x, y, z) on the scan's grid.
    Warnings are also logged, by the logger "dipy_spanreg".

    Parameters
    ----------
    scan : Scan
        From `load_scan`, or ``io.Scan(data, affine, echo_times)`` with times in ms.
    mask : map, optional
        Where to fit. By default, all but the background.
    preset : {"brain", "paper"}, optional
        "brain" is the recommended setting for a brain: ``denoise="pooled"``,
        ``signed_free_water=True``, and `brain_mask` if there is no mask.
    labels : map, optional
        The person's own regions: on the scan's grid, or in the space of `anat`.
    anat : image or path, optional
        A structural image of the same person. A T1-weighted one gives the white matter.
        For a scan from a BIDS dataset, "auto" finds it. That is the default if regions
        or `space` are asked for, and "off" declines it.
    atlas : image, path or list of them, optional
        Regions in the template's space: labels, a 4-D image, or a folder of masks.
    label_names : path, dict, DataFrame, list of names, or a list of these, optional
        From each index to its name: for any `labels`, and then for each atlas. A list
        of names is in the order of the labels, as nilearn's are.
    lesions : map or False, optional
        A mask, on the scan's grid or in the space of `anat`. Lesions get their own row,
        and are excluded from all other regions. False says that this person has none.
    white_matter : map, optional
        A mask or a probability map, on the scan's grid or in the space of `anat`. It
        replaces the white matter that is found in `anat`.
    space : "MNI", optional
        Take the maps to the template's space too.
    template : image or path, optional
        A T1-weighted template. By default nilearn's MNI152.
    brain_mask : bool, optional
        Find the brain in the scan, in place of a mask.
    denoise : str, optional
        A denoiser, such as "pooled", or "off".
    nesma_threshold : float, optional
        The largest difference between two decays that NESMA averages.
    gibbs : bool, optional
        Remove Gibbs ringing, after any denoising.
    sigma : float or map, optional
        The noise SD of the scan as given, in its units.
    refocusing_angle : float or map, optional
        In degrees.
    b1 : map, optional
        Gives the refocusing angle, with `b1_units`.
    b1_units : {"ratio", "percent"}, optional
    interval : float, optional
        The level of an interval for the MWF, such as 0.9.
    no_distribution : bool, optional
        Keep no T2 distributions, which saves memory and disk.
    save_predicted : bool, optional
        Have `Result.save` write the fitted decays too.
    settings : path, optional
        The folder or spanreg.json of an earlier run, whose settings apply unless a
        keyword is given. That gives a study one acquisition. The echoes that it dropped
        are dropped, unless `load_scan` has dropped some already.
    accept : str or list of str, optional
        The codes of checks that are not to stop the scan. The record keeps them.
    cache_dir : path, optional
        Where tables are kept.
    n_jobs, engine, vox_per_chunk, verbose
        As for `SpanRegT2Model.fit`.
    **model
        Any keyword of `SpanRegT2Model`. Those of `slice_profile`, `control_angle` and
        `n_coils` that are left out are estimated from the scan.

    Returns
    -------
    Result

    Raises
    ------
    ValueError
        If a check finds that the result would be wrong. Its ``codes`` name the checks.

    Examples
    --------
    >>> from dipy_spanreg import process, sims
    >>> brain = sims.brain_phantom((30, 36, 1))
    >>> result = process(brain, brain.mask, preset="brain", labels=brain.labels)
    >>> round(result.regions[0]["mwf_mean"], 2), result.warnings
    (0.11, [])
    """
    keywords = dict(locals())
    if unknown := model.keys() - SETTINGS.keys():
        raise TypeError(f"process got an unexpected keyword {min(unknown)!r}.")
    del keywords["scan"], keywords["model"]
    given = {k: x for k, x in (keywords | dict(model)).items() if x is not None}
    if "slice_profile" in model:  # As for the model, None says that there is none.
        given["slice_profile"] = model["slice_profile"]
    if is_list_of_names(label_names):
        given["label_names"] = [label_names]
    saved = read_saved(settings)
    scan = _with_saved_echoes(_as_scan(scan), saved)
    assert scan.provenance
    given |= {  # They were applied as the scan was read.
        "drop_echoes": len(scan.dropped_times),
        "drop_late_echoes": len(scan.dropped_late_times),
        "keep_volumes": scan.provenance.keep_volumes,
    }
    recipe = make_recipe(given, saved, Engine(engine, n_jobs, vox_per_chunk, verbose))
    with one_blas_thread():
        return Result(run_steps(load_inputs(scan, recipe)))


show_model_keywords(process)
