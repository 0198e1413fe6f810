"""A brain of known myelin water fraction, from the MNI152 tissue templates."""

import functools
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import affine_transform

from .._types import Array
from ..inverse.checks import whole_number
from ..relaxometry.timing import check_echo_times
from .artefacts import add_artefacts
from .scanner import FINE_T2, Scanner
from .voxels import peak

_CENTRE, _FIELD = np.array([0.0, -17.0, 10.0]), np.array([160.0, 196.0, 168.0])  # mm
_LESION = np.array([-27.0, -12.0, 30.0]), np.array([9.0, 13.0, 24.0])  # centre, radii
# The mean and SD of T2 in ms: myelin water, the other water of white matter, that of
# grey matter, that of the lesion, and CSF.
_PEAKS = np.array([(20, 3), (70, 7), (85, 8), (140, 20), (1800, 150)], float)
_LABELS = {1: "white matter", 2: "grey matter", 3: "CSF", 4: "lesion"}
_WHITE_DENSITY = 700.0


@dataclass(frozen=True)
class Phantom:
    """A simulated scan and its truth.

    Attributes
    ----------
    data : ndarray of float32, shape (x, y, z, n_echoes)
    affine : ndarray, shape (4, 4)
        From voxels to MNI space, in mm.
    echo_times : ndarray, shape (n_echoes,)
        In ms.
    mask : ndarray of bool, shape (x, y, z)
    mwf : ndarray, shape (x, y, z)
        The true share of T2 values up to 40 ms.
    angle : ndarray, shape (x, y, z)
        The true refocusing angle in degrees.
    sigma : float
        The noise SD per channel, in the units of `data`.
    labels : ndarray of uint8, shape (x, y, z)
        Each voxel's main tissue.
    label_names : dict
    """

    data: Array
    affine: Array
    echo_times: Array
    mask: Array
    mwf: Array
    angle: Array
    sigma: float
    labels: Array
    label_names: dict[int, str] = field(default_factory=_LABELS.copy)


@functools.cache
def _templates() -> list[tuple[Array, Array]]:
    from nilearn import datasets

    loaders = (
        datasets.load_mni152_brain_mask,
        datasets.load_mni152_wm_template,
        datasets.load_mni152_gm_template,
    )
    images = [load(resolution=1) for load in loaders]
    return [(np.asarray(image.dataobj, np.float32), image.affine) for image in images]


def sample_templates(shape: tuple[int, ...], affine: Array) -> list[Array]:
    """Return the brain mask, white matter and grey matter on a grid in MNI space."""
    return [
        affine_transform(
            source, np.linalg.inv(own) @ affine, output_shape=shape, order=1
        )
        for source, own in _templates()
    ]


def _tissues(white: Array, grey: Array, position: Array) -> Array:
    """Return each voxel's share of the tissues in `_LABELS`, shape (4, V)."""
    distance = np.linalg.norm((position - _LESION[0]) / _LESION[1], axis=1)
    lesion = white * np.clip(4 * (1 - distance) + 0.5, 0, 1)
    shares = np.array([white - lesion, grey, np.maximum(1 - white - grey, 0), lesion])
    return shares / shares.sum(axis=0)


def _water(tissues: Array, position: Array) -> Array:
    """Return each voxel's amount of the peaks in `_PEAKS`, shape (5, V)."""
    white, grey, csf, lesion = tissues * [[_WHITE_DENSITY], [820.0], [1000.0], [880.0]]
    myelin = 0.14 - 0.04 * np.tanh((position[:, 1] + 17) / 60)  # more at the back
    short = myelin * white + 0.03 * grey + 0.01 * lesion
    return np.array([short, (1 - myelin) * white, 0.97 * grey, 0.99 * lesion, csf])


def brain_phantom(
    shape: tuple[int, int, int] = (64, 76, 56),
    echo_times: ArrayLike | None = None,
    *,
    snr: float = 200.0,
    seed: int = 0,
    scanner: Scanner | None = None,
    b1: float = 1.0,
) -> Phantom:
    """Simulate a multi-echo scan of a brain. Nothing is downloaded.

    It has white matter (MWF 0.10 to 0.18), grey matter (0.03), CSF, a demyelinated
    lesion (0.01), a smooth B1 field and Rician noise.

    Parameters
    ----------
    shape : (int, int, int)
        Voxels across the whole brain. One slice passes through the ventricles.
    echo_times : array_like, shape (n_echoes,), optional
        Evenly spaced, in ms. By default 32 echoes, 10 ms apart.
    snr : float
        The first echo of white matter over σ. Infinity gives no noise.
    seed : int
    scanner : Scanner, optional
        For a 2-D scan, reduced flip angles, several coils, ringing, motion, or noisy
        early echoes.
    b1 : float
        A factor on the B1 field, whose refocusing angle peaks at 0.99 of nominal.

    Returns
    -------
    Phantom
    """
    if len(shape) != 3 or not snr > 0:
        raise ValueError(f"Give 3 sizes and an snr above 0; got {shape} and {snr}.")
    if not 0.5 <= b1 <= 1.4:
        raise ValueError(f"b1 must be a ratio from 0.5 to 1.4; got {b1}.")
    scanner = scanner or Scanner()
    size = np.array([whole_number(n, "Each size", 1, 2048) for n in shape])
    times = check_echo_times(
        np.arange(10, 330, 10) if echo_times is None else echo_times
    )
    spacing = np.where(size > 1, _FIELD / size, 3.0)
    affine = np.diag([*spacing, 1.0])
    affine[:3, 3] = _CENTRE - spacing * (size - 1) / 2

    brain, white, grey = sample_templates(tuple(size), affine)
    mask = brain > 0.5
    position = np.argwhere(mask) * spacing + affine[:3, 3]
    tissues = _tissues(white[mask], grey[mask], position)
    water = _water(tissues, position)
    offset = (position - _CENTRE - [8.0, -6.0, 0.0]) / _FIELD
    scale = b1 * (scanner.nominal_angle / 180)
    angle = scale * np.clip(178.0 - 130.0 * (offset**2).sum(axis=1), 120.0, 180.0)

    peaks, steps = peak(*_PEAKS.T), scale * np.arange(120.0, 181.0)
    trains = scanner.kernels(times, steps) @ peaks.T
    sigma = float(_WHITE_DENSITY * trains[-1, 0, :2] @ [0.14, 0.86] / snr)

    def on_grid(values: Array, dtype: type = np.float32) -> Array:
        volume: Array = np.zeros(mask.shape, dtype)
        volume[mask] = values
        return volume

    rng = np.random.default_rng(seed)
    data = np.empty((*mask.shape, times.size), np.float32, order="F")
    for echo, early in enumerate(scanner.early_noise_images(mask, times, seed)):
        each = [np.interp(angle, steps, train) for train in trains[:, echo].T]
        clean = on_grid((water * each).sum(axis=0))
        clean = add_artefacts(
            clean[..., None], k_space=scanner.k_space, motion=scanner.motion, seed=seed
        )
        data[..., echo] = scanner.add_noise(clean[..., 0] + sigma * early, sigma, rng)
    mwf = peaks[:, FINE_T2 <= 40].sum(axis=1) @ water / water.sum(axis=0)
    labels = on_grid(tissues.argmax(axis=0) + 1, np.uint8)
    return Phantom(
        data, affine, times, mask, on_grid(mwf), on_grid(angle), sigma, labels
    )
