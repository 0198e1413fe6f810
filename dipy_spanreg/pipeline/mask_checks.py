"""Whether masks of lesions and of white matter mark such tissue in the scan."""

import numpy as np

from .._notices import Notice
from .._types import Array
from ..io.scan import Scan
from ..preprocess.lesion_contrast import EdgeScores, edge_scores
from ..preprocess.morphology import grown
from ..reconst import SpanRegT2Fit
from ..reconst.quality import measured_voxels
from .mask_values import HEAVY_LOAD, not_lesions
from .masking import voxel_sizes
from .own_images import OwnImage

_IMPOSSIBLE_LOAD = 400.0  # ml: about all the white matter of an adult
_IMPOSSIBLE_SHARE = 0.3  # fraction of the brain: the limit for a child or a slab
_HEAVY_SHARE = 0.2  # fraction of the fit's mask
_MANY_PAIRS = 1000  # voxel pairs across a mask's edge. A whole tissue has more.
_MIN_EDGE_SCORE = 0.3  # the lowest edge score of true lesions
_MIN_SHIFT_GAIN = 0.05  # how much a shift must improve that score
_MIN_SHIFT = 1.5  # mm
# A score's SD is under 1 / √pairs, but pairs share voxels, and many shifts are tried.
_CHANCE = 3.0
_MIN_PAIRS = 100  # With fewer, a faint lesion beside the cortex looks misplaced.
_FLUID_T2 = 400.0  # ms: the mean T2 of a voxel that is half CSF, and twice a lesion's
_MAX_WHITE_MATTER = 900.0  # ml
_NEIGHBOUR_DISTANCE = 5.0  # mm around the given white matter
_MAX_FREE_WATER = 0.2  # in such a neighbour
_MIN_VOXELS = 50  # of white matter, and of its neighbours
# White matter must have at least this fraction of its neighbours' MWF, less a margin.
_MIN_MWF_RATIO = 0.7, 0.01


def _chance(edge: EdgeScores) -> float:
    return float(_CHANCE / np.sqrt(edge.n_pairs))


def _is_dark(edge: EdgeScores) -> bool:
    return edge.score + _chance(edge) < _MIN_EDGE_SCORE


def _is_shifted(edge: EdgeScores) -> bool:
    gain = edge.best_score - edge.score
    return edge.best_shift >= _MIN_SHIFT and gain > _MIN_SHIFT_GAIN + _chance(edge)


def judge_lesions(
    given: OwnImage, shares: Array, scan: Scan, mask: Array, is_brain: bool
) -> tuple[Notice, ...]:
    """Refuse a mask of a whole tissue, and warn if the scan shows no such lesions."""
    sizes = voxel_sizes(scan)
    volume = float(shares.sum() * sizes.prod() / 1000)
    if volume > _IMPOSSIBLE_LOAD:
        raise not_lesions(given.name, f"it marks {volume:,.0f} ml of the scan")
    if is_brain and (share := shares[mask].mean()) > _IMPOSSIBLE_SHARE:
        raise not_lesions(given.name, f"it marks {share:.0%} of the brain")
    edge = edge_scores(scan.data, shares, sizes)
    if edge is None or edge.n_pairs < _MIN_PAIRS:
        return ()
    is_large = shares[mask].mean() > _HEAVY_SHARE and edge.n_pairs >= _MANY_PAIRS
    if (volume > HEAVY_LOAD and _is_dark(edge)) or (
        is_large and edge.score < -_MIN_EDGE_SCORE
    ):
        problem = f"it marks {volume:,.0f} ml that are not bright at late echoes"
        raise not_lesions(given.name, problem)
    advice = (
        "It may be flipped, or be from a FLAIR or another visit. Register it to this "
        "visit's --anat or to the scan."
    )
    if _is_dark(edge):
        text = (
            f"{given.safe_name} marks voxels that do not look like lesions: they "
            f"are no brighter at late echoes than their neighbours. {advice}"
        )
        return (Notice("lesions_not_bright", text),)
    if _is_shifted(edge):
        text = (
            f"{given.safe_name} fits the scan's bright lesions clearly better when "
            f"it is moved by {edge.best_shift:.0f} mm. {advice}"
        )
        return (Notice("lesions_shifted", text),)
    return ()


def judge_fitted_lesions(
    given: OwnImage, shares: Array, fit: SpanRegT2Fit
) -> list[Notice]:
    """Warn if the lesions are CSF, which is bright at late echoes too."""
    t2 = fit.mean_t2[measured_voxels(fit) & (shares >= 0.5)]
    if t2.size < _MIN_VOXELS or np.median(t2) < _FLUID_T2:
        return []
    text = (
        f"{given.safe_name} marks voxels that look like CSF: their mean T2 is "
        f"typically {np.median(t2):.0f} ms. Give a mask of the lesions alone."
    )
    return [Notice("lesions_are_fluid", text)]


def _why_not_white(shares: Array, fit: SpanRegT2Fit, sizes: Array) -> str | None:
    fitted = measured_voxels(fit)
    marked = fitted & (shares >= 0.5)
    if (volume := marked.sum() * sizes.prod() / 1000) > _MAX_WHITE_MATTER:
        return f"it marks {volume:,.0f} ml"
    if marked.sum() < _MIN_VOXELS:
        return None
    near = grown(marked, sizes, max(_NEIGHBOUR_DISTANCE, 1.01 * sizes.min()))
    neighbours = near & fitted & (shares < 0.5) & (fit.fwf < _MAX_FREE_WATER)
    if neighbours.sum() < _MIN_VOXELS:
        return None
    inside, outside = (float(np.median(fit.mwf[x])) for x in (marked, neighbours))
    if inside < _MIN_MWF_RATIO[0] * outside - _MIN_MWF_RATIO[1]:
        return (
            f"its MWF is {inside:.3f}, and that of the tissue beside it {outside:.3f}"
        )
    return None


def judge_white_matter(
    given: OwnImage, shares: Array, fit: SpanRegT2Fit, sizes: Array
) -> list[Notice]:
    """Warn of white matter that is too large, or has too little myelin."""
    if (problem := _why_not_white(shares, fit, sizes)) is None:
        return []
    text = (
        f"{given.safe_name} does not look like white matter: {problem}. Give the "
        "map of white matter, which is c2 in SPM and pve_2 in FSL's FAST."
    )
    return [Notice("not_white_matter", text)]
