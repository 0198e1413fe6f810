"""The numbers that describe one scan's results."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass

# These are stored even if they could not be measured.
_ALWAYS = ("median_snr", "mask_ml", "ghosting", "undershoot", "early_noise")


@dataclass(frozen=True)
class Summary:
    """The "summary" of a record. None is unknown, or does not apply."""

    # Of the scan
    mask_ml: float | None = None
    ghosting: float | None = None
    undershoot: float | None = None
    artefact_notes: Sequence[str] | None = None
    median_snr: float | None = None  # before any denoising
    early_noise: float | None = None
    # Of the fit. `Quality` explains them.
    voxels: int = 0
    fitted: int = 0
    brain_voxels: int | None = None  # if the means and checks use only the brain
    flagged: int = 0
    suspect: int = 0
    mean_mwf: float | None = None
    mean_mwf_range: Sequence[float] | None = None
    median_denoised_snr: float | None = None
    median_angle: float | None = None
    median_residual: float | None = None
    flags: Mapping[str, int] | None = None
    snr_counts: Sequence[int] | None = None
    cut_off_share: float | None = None
    subspace_rank: int | None = None
    # Of the regions
    lesion_ml: float | None = None
    white_matter_mwf: float | None = None  # where the template has white matter
    wm_mwf: float | None = None  # in the person's own white matter
    wm_source: str | None = None

    def known(self) -> dict[str, object]:
        """Return the known values, as in spanreg.json and `Result.summary`."""
        return {k: x for k, x in asdict(self).items() if x is not None or k in _ALWAYS}
