"""The methods paragraph of a scan or of a study, and its citations."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from .._warning_codes import STOPS
from ..inverse.rules import DP_FACTOR
from ..preprocess import Acquisition
from ..reconst.settings import Settings, acquisition_of
from ..relaxometry.kernels import is_epg
from ..stats.columns import WHITE_MATTER_SOURCES
from ..store.comparison import Question
from ..store.record import Record
from ..store.sources import DEFAULT_TEMPLATE
from ..store.steps import Steps

CITATIONS = {
    "Avants et al., 2008": "Avants BB, Epstein CL, Grossman M, Gee JC. Symmetric "
    "diffeomorphic image registration with cross-correlation: evaluating automated "
    "labeling of elderly and neurodegenerative brain. Med Image Anal 2008;12(1):26-41. "
    "doi:10.1016/j.media.2007.06.004",
    "Bell and McCaffrey, 2002": "Bell RM, McCaffrey DF. Bias reduction in standard "
    "errors for linear regression with multi-stage samples. Surv Methodol "
    "2002;28(2):169-181.",
    "Benjamini and Hochberg, 1995": "Benjamini Y, Hochberg Y. Controlling the false "
    "discovery rate: a practical and powerful approach to multiple testing. J R Stat "
    "Soc B 1995;57(1):289-300. doi:10.1111/j.2517-6161.1995.tb02031.x",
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
    "Tipton and Pustejovsky, 2015": "Tipton E, Pustejovsky JE. Small-sample "
    "adjustments for tests of moderators and model fit using robust variance "
    "estimation in meta-regression. J Educ Behav Stat 2015;40(6):604-634. "
    "doi:10.3102/1076998615606099",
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
_DEFAULT_TEMPLATE = (
    "the MNI152 template of ICBM 2009a, nonlinear and symmetric, at 2 mm"
)
_DENOISERS = {
    "pooled": "the pooled denoiser of dipy_spanreg, a Wiener filter across space and "
    "echoes that is learnt from the scan",
    "nesma": "NESMA (Bouhrara et al., 2018)",
    "mppca": "Marchenko-Pastur PCA (Veraart et al., 2016)",
}


def _listed(words: Sequence[str]) -> str:
    *others, last = words
    return f"{', '.join(others)} and {last}" if others else last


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
        names = _listed([_ESTIMATED[name] for name in found.estimated])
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
    sources = record.regions_from
    for each in record.registrations:
        target, method = "a structural image of the same person", each.method
        if each.target == "template":
            is_default = sources.template == DEFAULT_TEMPLATE
            target = _DEFAULT_TEMPLATE if is_default else "a supplied template"
            method += "; Avants et al., 2008"
        yield f"With DIPY, the scan was registered to {target} ({method})."
    if names := [atlas.name or "that was supplied" for atlas in sources.atlases]:
        yield (
            f"The regions of the atlas{'es' * (len(names) > 1)} {_listed(names)} were "
            "brought to the scan's grid by nearest neighbour, and measured there."
        )
    if sources.labels:
        yield "The person's own labels were measured on the scan's grid."


def _tissues(record: Record) -> Iterator[str]:
    if source := record.summary.wm_source:
        pure = "had a probability of white matter of 0.9 or more"
        if source != "template":
            pure = "was at least 95 % white matter"
        yield (
            f"White matter was taken from {WHITE_MATTER_SOURCES[source]}. A voxel "
            f"counted if it {pure}, and its free-water fraction was at most 0.05 above "
            "the person's median in such voxels."
        )
    if record.summary.lesion_ml:
        yield "Lesions and a margin of 2 mm around them were left out of all regions."
        if record.options.denoise:
            how = "each other" if record.method["denoising"] < 2 else "the whole brain"
            yield f"They were denoised with {how}, and other tissue without them."
    if record.summary.lesion_ml and record.regions_from.lesion_numbers:
        yield (
            "Each lesion was measured in the voxels that it filled most, if those "
            "were at least half lesion."
        )


def _sentences(record: Record, settings: Settings, rank: int | None) -> Iterator[str]:
    yield from _before_the_fit(record.options)
    yield from _fit(record, settings, rank)
    yield from _registrations(record)
    yield from _tissues(record)


def _overruled(codes: Iterable[str]) -> list[str]:
    """Return a sentence on the checks that found a fault, and were accepted."""
    return [
        f"The check {code} would have stopped the analysis, and was overruled."
        for code in sorted(STOPS.intersection(codes))
    ]


def overruled_codes(record: Record) -> set[str]:
    """Return the accepted checks that a scan has failed."""
    failed = {"lesions_dropped", *(x.code for x in record.warnings)}
    return failed.intersection(record.accepted)


def _with_citations(sentences: Iterable[str]) -> tuple[str, list[str]]:
    text = " ".join(sentences)
    return text, [full for short, full in CITATIONS.items() if short in text]


def methods_text(
    record: Record, settings: Settings, rank: int | None = None
) -> tuple[str, list[str]]:
    """Return the paragraph for a record, and the works that it cites.

    `rank` is that of a subspace reconstruction.
    """
    return _with_citations(
        [*_sentences(record, settings, rank), *_overruled(overruled_codes(record))]
    )


class Analysis(NamedTuple):
    """What the methods paragraph of a model says, besides how a scan was processed."""

    question: Question
    description: str  # of the effect
    n_people: int
    groups: Mapping[str, int]  # the people at each level that is tested
    sessions: Sequence[str]  # of the one or two visits; empty if the people's differ
    left_out: Mapping[str, str]  # scans, with the reason
    n_unlike: int  # scans that had other settings
    overruled: Collection[str]
    has_voxels: bool
    measure: str | None  # of the regions, if there are any
    is_f_test: bool


def _people(analysis: Analysis) -> Iterator[str]:
    question, groups, sessions = analysis.question, analysis.groups, analysis.sessions
    who = f"analysed {analysis.n_people} people"
    if question.controls:
        who = (
            f"compared {groups['patients']} patients with {groups['controls']} controls"
        )
    elif groups:
        who += f" ({', '.join(f'{name}: {n}' for name, n in groups.items())})"
    which = "one scan of each person's first visit"
    if question.change:
        which = f"each person's value at {sessions[1]} minus that at {sessions[0]}"
    elif sessions[0]:
        which = f"one scan of each person, from the session {sessions[0]}"
    yield f"We {who}, using {which}."
    for reason in dict.fromkeys(analysis.left_out.values()):
        names = [name for name, x in analysis.left_out.items() if x == reason]
        why = reason[0].lower() + reason[1:].rstrip(".")
        yield f"We left out {_listed(names)} ({why})."


def _statistics(analysis: Analysis) -> Iterator[str]:
    question, units = analysis.question, []
    if analysis.has_voxels:
        units.append("voxel")
        smoothed = (
            f" and smoothed by a Gaussian of {question.fwhm or 0:g} mm FWHM, weighted "
            "by each voxel's share of that white matter"
        ) * bool(question.fwhm)
        yield f"Each person's white-matter MWF was taken to the template{smoothed}."
    if analysis.measure:
        units.append("region")
        value = {
            "wm_mwf_mean": "the mean MWF of its white matter",
            "mwf_mean": "the mean MWF of its voxels",
        }.get(analysis.measure, f"its {analysis.measure}")
        yield f"A region's value was {value}."
    terms = f"with the formula {question.formula}"
    if question.controls:
        terms = f"of {_listed(['group', *question.covariates])}"
    yield (
        f"In each {_listed(units)}, a linear model {terms} was fitted by least squares "
        "to the people who had a value there"
        f"{', if each group had at least three' if analysis.groups else ''}."
    )
    if question.change and (question.covariates or question.formula.strip() != "1"):
        yield f"Its columns were those of {analysis.sessions[0]}."
    test = "an F-test" if analysis.is_f_test else "a two-sided t-test"
    yield f"We tested {analysis.description}, by {test}."
    if question.equal_variance:
        yield "The variances were assumed to be equal."
    else:
        yield (
            "To allow unequal variances, we used the HC2 covariance with adjusted "
            "degrees of freedom (Bell and McCaffrey, 2002"
            f"{'; Tipton and Pustejovsky, 2015' * analysis.is_f_test})."
        )
    yield "The false discovery rate was held to 5 % (Benjamini and Hochberg, 1995)."
    if question.controls:
        yield (
            "A person's z-score was the t-statistic of their difference from the "
            "prediction of the other controls, converted to a normal deviate."
        )


def study_methods_text(
    record: Record, settings: Settings, analysis: Analysis
) -> tuple[str, list[str]]:
    """Return the paragraph of a model, from the record of a typical scan."""
    unlike = f"The settings of {analysis.n_unlike} of the scans differed from these."
    return _with_citations(
        [
            *_people(analysis),
            "Each scan was processed as follows.",
            *_sentences(record, settings, record.summary.subspace_rank),
            *_overruled(analysis.overruled),
            *([unlike] if analysis.n_unlike else []),
            *_statistics(analysis),
        ]
    )
