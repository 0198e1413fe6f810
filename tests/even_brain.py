"""White matter that is the same everywhere, but for a ball that disease has changed.

It is the hardest case for a denoiser that learns from the scan, which shows it almost
nothing of that change.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from dipy_spanreg._types import Array
from dipy_spanreg.relaxometry import epg_kernel
from dipy_spanreg.sims.artefacts import add_artefacts
from dipy_spanreg.sims.scanner import Scanner, add_rician_noise

ECHO_TIMES = 10.0 * np.arange(1, 33)  # ms
_VOXEL = np.array([2.0, 2.0, 4.0])  # mm
_MYELIN_T2, _WHITE_T2, _GREY_T2, _CSF_T2 = 18.0, 70.0, 82.0, 1800.0  # ms
_WHITE_MWF, _GREY_MWF = 0.12, 0.03
_DENSITY = 700.0, 820.0, 600.0  # of white matter, grey matter and CSF
_FOLD_WIDTH = 4.0  # mm: the SD of the Gaussian that shapes the cortex
_PATTERN_WIDTH = 12.0  # mm: the same for the pattern of the MWF
_CLEAR = 4.0  # mm of white matter around the ball


class EvenBrain(NamedTuple):
    """A block of brain with voxels of 2 × 2 × 4 mm, and its truth."""

    data: Array  # (x, y, z, 32), at `ECHO_TIMES`
    mwf: Array  # of the white matter in each voxel
    white: Array  # the voxels of pure white matter
    ball: Array


def _field(rng: np.random.Generator, shape: tuple[int, ...], width: float) -> Array:
    field = ndimage.gaussian_filter(
        rng.standard_normal(shape), width / _VOXEL, mode="wrap"
    )
    return (field - field.mean()) / field.std()


def even_brain(
    *,
    radius: float = 12.0,
    mwf_change: float = 0.0,
    t2_change: float = 0.0,
    pattern: float = 0.0,
    snr: float = 200.0,
    shape: tuple[int, int, int] = (56, 56, 14),
    seed: int = 0,
    scanner: Scanner | None = None,
) -> EvenBrain:
    """Simulate even white matter with a ball in its middle, among cortex and CSF.

    In the ball, whose `radius` is in mm, the MWF and the main T2 (in ms) change by the
    given amounts. `pattern` is the SD of a smooth variation of white matter's MWF. One
    seed gives one anatomy and one noise, whatever the change. A `scanner` adds its
    ringing, motion and early noise.
    """
    rng = np.random.default_rng(seed)
    offsets = (np.moveaxis(np.indices(shape), 0, -1) - np.array(shape) // 2) * _VOXEL
    distance = np.linalg.norm(offsets, axis=-1)
    ball = distance < radius
    depth = _field(rng, shape, _FOLD_WIDTH)
    depth += 4 * np.clip((radius + 3 * _CLEAR - distance) / (2 * _CLEAR), 0, 1)
    white, csf = np.clip(2 * depth + 0.5, 0, 1), np.clip(-2 * depth - 2, 0, 1)
    water = np.stack([white, 1 - white - csf, csf], axis=-1) * _DENSITY
    mwf = _WHITE_MWF + pattern * _field(rng, shape, _PATTERN_WIDTH) + mwf_change * ball
    main = (1 - mwf) * water[..., 0]
    pools = {
        "myelin": (_MYELIN_T2, mwf * water[..., 0] + _GREY_MWF * water[..., 1]),
        "white": (_WHITE_T2, main * ~ball),
        "ball": (_WHITE_T2 + t2_change, main * ball),
        "grey": (_GREY_T2, (1 - _GREY_MWF) * water[..., 1]),
        "csf": (_CSF_T2, water[..., 2]),
    }
    t2, amounts = zip(*pools.values(), strict=True)
    angles = np.rint(168 - 25 * (distance / distance.max()) ** 2)
    clean, each = np.empty((*shape, ECHO_TIMES.size)), np.stack(amounts, axis=-1)
    for angle in np.unique(angles):
        clean[angles == angle] = (
            each[angles == angle] @ epg_kernel(ECHO_TIMES, t2, angle).T
        )
    sigma = np.median(clean[white == 1, 0]) / snr
    if scanner:
        clean = add_artefacts(
            clean, k_space=scanner.k_space, motion=scanner.motion, seed=seed
        )
        early = scanner.early_noise_images(np.ones(shape, bool), ECHO_TIMES, seed)
        for echo, noise in enumerate(early):
            clean[..., echo] += sigma * noise
    data = add_rician_noise(clean, sigma, rng).astype(np.float32)
    return EvenBrain(data, mwf, white == 1, ball)
