"""A methods paragraph that says what was done to one scan, and its citations."""

from collections.abc import Iterator

from ..inverse.rules import DP_FACTOR
from ..preprocess import Acquisition
from ..reconst.settings import Settings, acquisition_of
from ..relaxometry.kernels import is_epg
from ..stats.columns import WHITE_MATTER_SOURCES
from ..store.record import Record
from ..store.steps import Steps

CITATIONS = {
    "Bi et al., 2022": "Bi C, Ou MY, Bouhrara M, Spencer RG. Span of regularization "
    "for solution of inverse problems with application to magnetic resonance "
    "relaxometry of the brain. Sci Rep 2022;12:20194. doi:10.1038/s41598-022-22739-3",
    "Bouhrara et al., 2018": "Bouhrara M, Reiter DA, Maring MC, Bonny JM, Spencer RG. "
    "Use of the NESMA filter to improve myelin water fraction mapping with brain MRI. "
    "J Neuroimaging 2018;28(6):640-649. doi:10.1111/jon.12537",
    "Garyfallidis et al., 2014": "Garyfallidis E, Brett M, Amirbekian B, Rokem A, van "
    "der Walt S, Descoteaux M, Nimmo-Smith I. Dipy, a library for the analysis of "
    "diffusion MRI data. Front Neuroinform 2014;8:8. doi:10.3389/fninf.2014.00008",
    "Kellner et al., 2016": "Kellner E, Dhital B, Kiselev VG, Reisert M. Gibbs-ringing "
    "artifact removal based on local subvoxel-shifts. Magn Reson Med "
    "2016;76(5):1574-1581. doi:10.1002/mrm.26054",
    "Prasloski et al., 2012": "Prasloski T, Mädler B, Xiang QS, MacKay A, Jones C. "
    "Applications of stimulated echo correction to multicomponent T2 analysis. Magn "
    "Reson Med 2012;67(6):1803-1814. doi:10.1002/mrm.23157",
    "Veraart et al., 2016": "Veraart J, Novikov DS, Christiaens D, Ades-aron B, "
    "Sijbers J, Fieremans E. Denoising of diffusion MRI using random matrix theory. "
    "NeuroImage 2016;142:394-406. doi:10.1016/j.neuroimage.2016.08.016",
}
_TIKHONOV = "non-negative least squares with Tikhonov regularisation chosen by "
METHOD_NAMES = {
    "spanreg": "SpanReg (Bi et al., 2022)",
    "nnls": "unregularised non-negative least squares",
    "chi2": _TIKHONOV + "the χ² rule",
    "dp": _TIKHONOV + f"the discrepancy principle (factor {DP_FACTOR})",
    "lcurve": _TIKHONOV + "the L-curve",
    "gcv": _TIKHONOV + "generalised cross-validation",
    "reginska": _TIKHONOV + "Regińska's rule",
    "bayes": _TIKHONOV + "the Bayesian evidence",
}
_PENALTIES = {
    "t2": "density per ms",
    "l1": "L1 norm",
    "slope": "first differences",
    "curvature": "second differences",
}
_ESTIMATED = {
    "slice_profile": "slice profile",
    "control_angle": "control angle",
    "n_coils": "number of coils",
}
_DENOISERS = {
    "pooled": "the pooled denoiser of dipy_spanreg, a Wiener filter across space and "
    "echoes that is learnt from the scan",
    "nesma": "NESMA (Bouhrara et al., 2018)",
    "mppca": "Marchenko-Pastur PCA (Veraart et al., 2016)",
}


def _before_the_fit(steps: Steps) -> Iterator[str]:
    for count, which in (
        (steps.drop_echoes, "first"),
        (steps.drop_late_echoes, "last"),
    ):
        if count:
            yield f"Of the acquired echoes, the {which} {count} went unused."
    if steps.brain_mask:
        yield "The brain was masked by thresholds and morphological operations."
    if steps.denoise:
        yield f"Images were denoised by {_DENOISERS[steps.denoise]}."
    if steps.gibbs:
        yield "Gibbs ringing was removed (Kellner et al., 2016)."


def _kernel(record: Record, s: Settings) -> Iterator[str]:
    if is_epg(record.kernel_used):
        angle = f"fitted in each voxel, from {s.min_angle:g}° up"
        if (fixed := record.options.refocusing_angle) is not None:
            angle = f"of {fixed:g}°"
        elif {"refocusing_angle", "b1"} & set(record.given_maps):
            angle = "that was supplied"
        elif not s.pulses().symmetric:
            angle += ", and then smoothed into a continuous field"
        yield (
            "Stimulated echoes were modelled by the extended phase graph (Prasloski et "
            f"al., 2012), with a T1 of {s.t1:g} ms and a refocusing angle {angle}."
        )
        if record.kernel_used == "epg_magnitude":
            yield "The absolute value of each echo train was taken, as in DECAES."
        if s.echo_spacing:
            yield (
                f"The train had a refocusing pulse every {s.echo_spacing:g} ms, and "
                "was modelled whole, though only some of its echoes were stored."
            )
        if s.nominal_angle != 180 and not s.flip_angles:
            yield f"The nominal refocusing angle was {s.nominal_angle:g}°."
    else:
        yield "Decays were modelled as sums of exponentials."
    given, found = acquisition_of(s), record.acquisition
    if found.text:
        *others, last = (_ESTIMATED[name] for name in found.estimated)
        names = f"{', '.join(others)} and {last}" if others else last
        used = "The scan itself was"
        if found.of_study:
            used = f"For the whole study, {found.n_scans} of its scans were"
        limit = ", where possible" if found.notes else ""
        yield f"{used} used to estimate the {names}{limit}."
        yield from found.notes
        yield found.text
    elif given != Acquisition():
        yield given.describe()


def _fit(record: Record, s: Settings, rank: int | None) -> Iterator[str]:
    times, versions = record.echo_times, record.versions
    yield (
        f"T2 distributions were estimated from {len(times)} echoes ({times[0]:g} to "
        f"{times[-1]:g} ms) by {METHOD_NAMES[s.method]}, using dipy_spanreg "
        f"{versions['dipy_spanreg']} and DIPY {versions['dipy']} (Garyfallidis et al., "
        f"2014), on {s.n_t2} "
        f"{'logarithmically' if s.t2_scale == 'log' else 'linearly'} spaced T2 values "
        f"from {s.t2_range[0]:g} to {s.t2_range[1]:g} ms."
    )
    if s.method == "chi2":
        yield f"The χ² factor was {s.chi2_factor:g}."
    if s.penalty != "identity" and s.method != "nnls":
        yield f"The penalty was on the distribution's {_PENALTIES[s.penalty]}."
    yield from _kernel(record, s)
    supplied = record.options.sigma is not None or "sigma" in record.given_maps
    noise = "estimated from the residual of the late echoes"
    if rank:
        noise = "estimated from the differences between nearby voxels"
        yield (
            f"The scan was recognised as a subspace reconstruction of rank {rank}, and "
            "the model's decays were projected on that subspace."
        )
    noise = "supplied" if supplied else noise
    kind = "Rician" if s.n_coils == 1 else "non-central χ"
    floor = "was removed" if s.corrects_floor() else "was not corrected"
    yield f"The noise level was {noise}, and the {kind} floor {floor}."
    if s.signed_free_water:
        yield (
            "To correct for ringing and motion, a voxel's share of CSF was allowed to "
            "be negative or out of phase where that fitted significantly better."
        )
    if s.answer == "c":
        yield "The dictionary expansion of the solution was reported."
    if s.prior:
        yield (
            "The solution was informed by a prior on tissue T2 distributions, an "
            "extension of the published method."
        )
    yield (
        "The myelin water fraction was the share of the distribution from "
        f"{s.myelin_window[0]:g} to {s.myelin_window[1]:g} ms."
    )
    if s.myelin_edge:
        yield f"Its upper edge fell from 90 % to 10 % over ±{s.myelin_edge:g} ms."


def _registrations(record: Record) -> Iterator[str]:
    own = "template" in record.given_maps
    targets = {"template": "a supplied template" if own else "the MNI152 template"}
    for each in record.registrations:
        target = targets.get(each.target, "a structural image of the same person")
        yield f"With DIPY, the scan was registered to {target} ({each.method})."
    if record.registrations:
        yield "Regions were brought to the scan's grid, and measured there."
    if source := record.summary.wm_source:
        yield (
            f"White matter was taken from {WHITE_MATTER_SOURCES[source]}, and voxels "
            "with other tissue or with CSF were left out."
        )
    if record.regions_from.has_lesions:
        apart = (
            ", and were denoised apart from other tissue"
            if record.options.denoise
            else ""
        )
        yield f"Lesions and a margin around them were left out of all regions{apart}."


def methods_text(
    record: Record, settings: Settings, rank: int | None = None
) -> tuple[str, list[str]]:
    """Return the paragraph for a record, and the works that it cites.

    `rank` is that of a subspace reconstruction.
    """
    text = " ".join(
        [
            *_before_the_fit(record.options),
            *_fit(record, settings, rank),
            *_registrations(record),
        ]
    )
    return text, [full for short, full in CITATIONS.items() if short in text]
