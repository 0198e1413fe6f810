"""Slabs of brain with texture and small lesions, which flatter no denoiser."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from .._types import Array
from ..inverse.checks import one_of, whole_number
from ..relaxometry.timing import check_echo_times
from .artefacts import add_artefacts
from .phantom import Phantom, sample_templates
from .scanner import FINE_T2, Scanner

_SIZE, _CORNER, _CENTRE_HEIGHT = (80, 98), (-79.0, -114.0), 28.0  # voxels; mm; mm
_VOXEL = 2.0  # mm
_WHITE, _GREY, _CSF, _DEMYELINATED, _OEDEMATOUS = 1, 2, 3, 4, 5
_LABELS = {_WHITE: "white matter", _GREY: "grey matter", _CSF: "CSF"}
_LABELS |= {_DEMYELINATED: "demyelinated lesions", _OEDEMATOUS: "oedematous lesions"}
_DENSITY = 700.0, 820.0, 1000.0  # of white matter, grey matter and CSF
_MYELIN_LEFT, _OEDEMA_T2 = 0.25, 1.5  # in a lesion, over the tissue around it
_EVERY = 5  # of the fine T2 grid: the points that are used


class _Kind(NamedTuple):
    snr: float = 200.0
    mwf: tuple[float, float] = (0.135, 0.03)  # white and grey matter
    t2: tuple[float, float, float, float] = (18.0, 70.0, 82.0, 1800.0)  # myelin first
    width: float = 0.1  # the SD of a main peak in ln T2
    cut_off: float = 40.0  # ms
    spacing: float = 10.0  # ms
    slices: int = 8
    noise_blur: float = 0.0  # voxels


KINDS = {
    "adult_100": _Kind(snr=100.0),
    "adult_200": _Kind(),
    "broad": _Kind(width=0.2),
    "blurred_noise": _Kind(slices=1, noise_blur=0.7),
    "infant": _Kind(snr=150.0, mwf=(0.045, 0.01), t2=(20.0, 135.0, 115.0, 1800.0)),
    "fixed": _Kind(
        mwf=(0.25, 0.06), t2=(9.0, 42.0, 52.0, 600.0), cut_off=20.0, spacing=6.0
    ),
}


class Scores(NamedTuple):
    """How a map of the MWF compares with a `TexturedBrain`'s truth.

    Attributes
    ----------
    error : float
        The mean absolute error over the mask.
    bias : float
        The mean error in white matter.
    dry_contrast, wet_contrast : float
        For demyelinated and for oedematous lesions: their difference from the white
        matter around them, over the true one.
    """

    error: float
    bias: float
    dry_contrast: float
    wet_contrast: float


@dataclass(frozen=True)
class TexturedBrain(Phantom):
    """A `Phantom` with texture and lesions. Its `sigma` is the median of a smooth map.

    Attributes
    ----------
    myelin_window : (float, float)
        In ms. The true `mwf` is the share up to its top, so give it to the model.
    t2_range : (float, float)
        The ends of a T2 grid that suits the tissue, in ms.
    """

    myelin_window: tuple[float, float] = (6.0, 40.0)
    t2_range: tuple[float, float] = (10.0, 2000.0)

    def score(self, mwf: ArrayLike) -> Scores:
        """Compare a map, of shape (x, y, z), with the truth."""
        fitted = np.reshape(mwf, self.mwf.shape)
        error, white = fitted - self.mwf, self.labels == _WHITE
        contrasts = []
        for label in (_DEMYELINATED, _OEDEMATOUS):
            inside = self.labels == label
            around = white & ndimage.binary_dilation(inside, iterations=3)
            found, true = (
                x[around].mean() - x[inside].mean() for x in (fitted, self.mwf)
            )
            contrasts.append(float(found / true))
        return Scores(
            float(abs(error[self.mask]).mean()), float(error[white].mean()), *contrasts
        )


def _field(rng: np.random.Generator, mask: Array, width: float) -> Array:
    """Return noise of unit SD in the mask, smoothed over `width` voxels (FWHM)."""
    smooth = ndimage.gaussian_filter(rng.standard_normal(mask.shape), width / 2.355)[
        mask
    ]
    return (smooth - smooth.mean()) / smooth.std()


def _lesions(rng: np.random.Generator, white: Array) -> Array:
    """Return the labels of up to 24 balls of 7, 19 or 33 voxels in white matter."""
    labels, free = np.zeros(white.shape, np.uint8), white > 0.9
    grid = np.indices(white.shape)
    for number in range(24):
        radius = (1.0, 1.5, 2.0)[number % 3]
        deep = np.argwhere(ndimage.distance_transform_edt(free) > radius + 0.5)
        if len(deep):
            distance = np.linalg.norm(grid.T - rng.choice(deep), axis=-1).T
            labels[distance <= radius] = (_DEMYELINATED, _OEDEMATOUS)[number % 2]
            free &= distance > radius + 2
    return labels


def _peaks(t2: Array, width: Array) -> Array:
    """Return unit-mass Gaussians in ln T2, shape (V, points)."""
    z = np.log(FINE_T2[::_EVERY] / t2[:, None]) / width[:, None]
    mass = np.exp(-0.5 * z.astype(np.float32) ** 2)
    return mass / mass.sum(axis=1, keepdims=True)


def _distributions(
    rng: np.random.Generator, kind: _Kind, mask: Array, tissues: Array, lesions: Array
) -> Array:
    """Return each voxel's water at each T2, from its water in the three tissues."""

    def varying(value: float, spread: float, width: float = 20.0) -> Array:
        return value * np.exp(spread * _field(rng, mask, width))

    texture = (
        1 + 0.22 * _field(rng, mask, 8.0) + 0.1 * rng.standard_normal(lesions.size)
    )
    left = np.where(lesions > 0, _MYELIN_LEFT, 1.0)
    myelin = np.outer(kind.mwf, np.clip(texture, 0.2, 2.0) * left)
    white, grey, csf = tissues
    swelling = np.where(lesions == _OEDEMATOUS, _OEDEMA_T2, 1.0)
    pools = [
        (myelin[0] * white + myelin[1] * grey, varying(kind.t2[0], 0.1), 0.15),
        ((1 - myelin[0]) * white, varying(kind.t2[1], 0.05) * swelling, kind.width),
        ((1 - myelin[1]) * grey, varying(kind.t2[2], 0.05), kind.width),
        (csf, varying(kind.t2[3], 0.05), 0.1),
    ]
    return np.sum(
        [x[:, None] * _peaks(t2, varying(sd, 0.15)) for x, t2, sd in pools], 0
    )


def _noisy(
    rng: np.random.Generator, clean: Array, sigma: Array, blur: float, scanner: Scanner
) -> Array:
    if not blur:
        return scanner.add_noise(clean, sigma[..., None], rng)
    noise = rng.standard_normal((2 * scanner.n_coils, *clean.shape))
    noise = ndimage.gaussian_filter(noise, blur, axes=(1, 2))
    noise *= sigma[..., None] / noise.std()
    noise[0] += clean
    return np.linalg.norm(noise, axis=0)


def textured_brain(
    kind: str = "adult_200",
    *,
    snr: float | None = None,
    n_slices: int | None = None,
    slice_thickness: float = _VOXEL,
    echo_times: ArrayLike | None = None,
    scanner: Scanner | None = None,
    seed: int = 0,
    b1: float = 1.0,
    white_mwf: float | None = None,
    csf_signal: float = 1.0,
) -> TexturedBrain:
    """Simulate a slab of brain, 80 × 98 voxels of 2 mm. Nothing is downloaded.

    White matter's MWF varies by 22 % over a few voxels, and by 10 % from one to the
    next. Each peak's T2 and width, the bias field, B1 and σ vary smoothly. Small
    lesions keep a quarter of their myelin: demyelinated ones change in nothing else,
    and oedematous ones also have a main T2 that is 1.5 times as long.

    Parameters
    ----------
    kind : str
        "adult_100" or "adult_200", at those SNRs; "broad", whose main peak has an SD of
        0.2 in ln T2; "blurred_noise", one slice whose noise is interpolated; "infant";
        or "fixed".
    snr : float, optional
        The first echo of white matter over σ, in place of the kind's.
    n_slices : int, optional
        By default 8, or 1 for "blurred_noise".
    slice_thickness : float
        In mm.
    echo_times : array_like, shape (n_echoes,), optional
        Evenly spaced, in ms. By default 32 echoes, 10 ms apart, or 6 for fixed tissue.
    scanner : Scanner, optional
    seed : int
    b1 : float
        A factor on the B1 field, which runs from about 0.8 to 1 of nominal. With 1.1,
        it passes through nominal.
    white_mwf : float, optional
        The mean MWF of pure white matter, in place of the kind's (0.135 for adults).
    csf_signal : float
        The share of CSF's water that gives signal. A short repetition time lowers it.

    Returns
    -------
    TexturedBrain
    """
    one_of(kind, "kind", tuple(KINDS))
    tissue = KINDS[kind]
    if white_mwf is not None:
        tissue = tissue._replace(mwf=(white_mwf, tissue.mwf[1]))
    if not (0.5 <= b1 <= 1.4 and 0 <= tissue.mwf[0] <= 0.5 and 0 < csf_signal <= 1):
        raise ValueError(
            "b1 must be from 0.5 to 1.4, white_mwf from 0 to 0.5, and csf_signal above "
            f"0 and at most 1; got {b1}, {white_mwf} and {csf_signal}."
        )
    rng = np.random.default_rng(seed)
    scanner = scanner or Scanner()
    snr = tissue.snr if snr is None else snr
    slices = whole_number(
        tissue.slices if n_slices is None else n_slices, "n_slices", 1, 100
    )
    if not (snr > 0 and slice_thickness > 0):
        raise ValueError(
            f"snr and slice_thickness must be above 0; got {snr} and {slice_thickness}."
        )
    times = check_echo_times(
        tissue.spacing * np.arange(1, 33) if echo_times is None else echo_times
    )
    affine = np.diag([_VOXEL, _VOXEL, slice_thickness, 1.0])
    affine[:3, 3] = *_CORNER, _CENTRE_HEIGHT - slice_thickness * (slices - 1) / 2
    brain, white, grey = sample_templates((*_SIZE, slices), affine)
    # One person is sharper than a template.
    shares = np.array([white, grey, np.maximum(1 - white - grey, 0)]) ** 2
    mask, shares = brain > 0.5, shares / shares.sum(axis=0)
    lesions = _lesions(rng, np.where(mask, shares[0], 0))
    density = np.multiply(_DENSITY, [1.0, 1.0, csf_signal])[:, None]
    water = _distributions(rng, tissue, mask, density * shares[:, mask], lesions[mask])

    def on_grid(values: Array) -> Array:
        volume = np.zeros(mask.shape + values.shape[1:], np.float32)
        volume[mask] = values
        return volume

    offset = (np.argwhere(mask)[:, :2] / _SIZE - 0.5) ** 2
    angle = (
        np.rint(4 * (174 - 130 * offset.sum(axis=1) + 4 * _field(rng, mask, 30))) / 4
    )
    angle *= b1 * scanner.nominal_angle / 180
    decays, values = np.empty((angle.size, times.size)), np.unique(angle)
    for value, kernel in zip(values, scanner.kernels(times, values), strict=True):
        decays[angle == value] = water[angle == value] @ kernel[:, ::_EVERY].T
    decays *= np.exp(0.1 * _field(rng, mask, 40))[:, None]
    labels = np.where(
        lesions > 0, lesions, np.where(mask, shares.argmax(axis=0) + 1, 0)
    )
    sigma = float(np.median(decays[labels[mask] == _WHITE, 0]) / snr)
    sigma_map = sigma * np.exp(0.15 * _field(rng, np.ones_like(mask), 40))
    clean = add_artefacts(
        on_grid(decays), k_space=scanner.k_space, motion=scanner.motion, seed=seed
    )
    for echo, early in enumerate(scanner.early_noise_images(mask, times, seed)):
        clean[..., echo] += sigma_map.reshape(mask.shape) * early
    data = _noisy(rng, clean, sigma_map.reshape(mask.shape), tissue.noise_blur, scanner)
    mwf = water[:, FINE_T2[::_EVERY] <= tissue.cut_off].sum(axis=1) / water.sum(axis=1)
    shortest = min(10.0, tissue.t2[0] * 0.6)
    return TexturedBrain(
        data.astype(np.float32),
        affine,
        times,
        mask,
        on_grid(mwf),
        on_grid(angle),
        sigma,
        labels.astype(np.uint8),
        _LABELS.copy(),
        (min(6.0, shortest), tissue.cut_off),
        (shortest, 2000.0),
    )
