"""Scans of whole heads under a known warp and pose, for simulated studies."""

from dataclasses import dataclass, field, replace
from itertools import product

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine, from_matvec
from numpy.typing import ArrayLike
from scipy import ndimage

from .._types import Array
from ..relaxometry.timing import check_echo_times
from . import anatomy, disease
from .artefacts import add_artefacts
from .phantom import Phantom
from .scanner import FINE_T2, Scanner

_FIELD_OF_VIEW = np.array([184.0, 220.0, 176.0])  # mm
_SLAB_HEIGHT = 24.0  # mm: the middle of a slab, at the top of the ventricles
_FINEST = 2.0  # mm: a larger voxel averages the tissues at several points,
_MAX_POINTS = 2  # up to this many along each axis
_LARGEST_TURN = 12.0  # degrees, of a head in the scanner
_LARGEST_SHIFT = 6.0  # mm
# Of white matter, grey matter, CSF, scalp, lesion and muscle.
_DENSITY = np.array([700.0, 820.0, 1000.0, 900.0, 850.0, 650.0])
_T1_WEIGHTED = np.array([800.0, 520.0, 150.0, 950.0, 480.0, 400.0])
_T1_NOISE = 20.0
_GREY_MWF = 0.03
_MYELIN_T2 = 18.0  # ms
_GREY_T2_RATIO = 82.0 / 70.0  # to white matter's
_CSF_T2 = 1800.0  # ms
_SCALP_T2 = 60.0  # ms
_LESION_MWF, _LESION_T2 = 0.04, 130.0  # ms
_LOSS_CENTRE, _LOSS_RADIUS = (28.0, -14.0, 32.0), 16.0  # mm, in the template
_MUSCLE_T2 = 33.0  # ms
_PEAK_WIDTH = 0.1  # the SD of each peak in ln T2
_T2_SD = 0.03  # the SD of the main T2 over a brain, relative
_BIAS_SD = 0.1  # the relative SD of the bias field
_FIELD_WIDTH = 30.0  # mm: the SD of the Gaussian that smooths gain and B1
_ANGLES = np.arange(120.0, 180.5, 0.5)  # degrees
_CUT_OFF = 40.0  # ms
_LABELS = {1: "white matter", 2: "grey matter", 3: "CSF"}
_PERSON, _SESSION, _NOISE, _STRUCTURAL, _LESIONS = range(5)  # streams of random numbers


def _grid(extent: Array, sizes: Array, centre: Array) -> tuple[Array, Array]:
    """Return the position of each voxel in mm, shape (x, y, z, 3), and the affine."""
    shape = np.maximum(np.rint(extent / sizes), 1).astype(int)
    affine = from_matvec(np.diag(sizes), centre - sizes * (shape - 1) / 2)
    return apply_affine(affine, np.moveaxis(np.indices(tuple(shape)), 0, -1)), affine


@dataclass(frozen=True, kw_only=True)
class Head(Phantom):
    """A `Phantom` of a whole head with its scalp. Its affine leads to the scanner.

    Attributes
    ----------
    regions : ndarray of uint8, shape (x, y, z)
        The true labels of `block_atlas` on the scan's grid.
    template_points : ndarray, shape (x, y, z, 3)
        The true position of each voxel in the template, in mm.
    lesions : ndarray, shape (x, y, z)
        The share of each voxel that is lesion. `labels` counts it as white matter.
    """

    regions: Array
    template_points: Array
    _person: anatomy.Person = field(repr=False)
    _pose: Array = field(repr=False)
    lesions: Array = field(default_factory=lambda: np.zeros(0), kw_only=True)

    def structural(
        self,
        *,
        rotation: float = 0.0,
        shift: float = 0.0,
        voxel_size: float = 1.5,
        seed: int = 0,
    ) -> tuple[nib.Nifti1Image, nib.Nifti1Image]:
        """Simulate a T1-weighted image of the same person, with skull and scalp.

        Parameters
        ----------
        rotation, shift : float
            How far the head has moved since the scan, in degrees and mm.
        voxel_size : float
            In mm.
        seed : int
            Of the directions of that move, the bias field and the noise.

        Returns
        -------
        image, regions : Nifti1Image
            The T1-weighted image, and the true labels of `block_atlas` on its grid.
        """
        rng = np.random.default_rng([_STRUCTURAL, seed])
        points, positions, affine = self._moved(rng, rotation, shift, voxel_size)
        clean = np.tensordot(_T1_WEIGHTED, self._person.tissues(positions), 1)
        image = Scanner().add_noise(clean * _bias_field(rng, points), _T1_NOISE, rng)
        return (
            nib.Nifti1Image(image.astype(np.float32), affine),
            nib.Nifti1Image(anatomy.regions_at(positions), affine),
        )

    def structural_lesions(
        self,
        *,
        rotation: float = 0.0,
        shift: float = 0.0,
        voxel_size: float = 1.5,
        seed: int = 0,
    ) -> nib.Nifti1Image:
        """Return the mask of the lesions on the grid of `structural`.

        Parameters
        ----------
        rotation, shift, voxel_size, seed
            As were given to `structural`.

        Returns
        -------
        Nifti1Image
        """
        rng = np.random.default_rng([_STRUCTURAL, seed])
        _, positions, affine = self._moved(rng, rotation, shift, voxel_size)
        return nib.Nifti1Image(np.uint8(self._person.tissues(positions)[4] > 0), affine)

    def _moved(
        self, rng: np.random.Generator, rotation: float, shift: float, size: float
    ) -> tuple[Array, Array, Array]:
        """Return another image's points in the scanner and the template, and affine."""
        pose = anatomy.random_move(rng, rotation, shift) @ self._pose
        points, affine = _grid(_FIELD_OF_VIEW, np.full(3, size), anatomy.CENTRE)
        return points, self._person.in_template(points, pose), affine


def _draw_person(
    rng: np.random.Generator, seed: int, atrophy: float, lesions: float, neck: bool
) -> anatomy.Person:
    if not (
        0 <= atrophy <= disease.MAX_ATROPHY and 0 <= lesions <= disease.MAX_LESIONS
    ):
        raise ValueError(
            f"atrophy must be from 0 to {disease.MAX_ATROPHY:g} ml, and lesions from "
            f"0 to {disease.MAX_LESIONS:g} ml; got {atrophy} and {lesions}."
        )
    lesion_rng = np.random.default_rng([_LESIONS, seed])
    return replace(
        anatomy.Person.draw(rng),
        atrophy=disease.atrophy_shift(atrophy) if atrophy else None,
        lesions=disease.draw_lesions(lesion_rng, lesions) if lesions else None,
        neck=disease.face_and_neck() if neck else None,
    )


def _smooth(rng: np.random.Generator, points: Array) -> Array:
    return anatomy.field_at(anatomy.random_field(rng, _FIELD_WIDTH), points)


def _bias_field(rng: np.random.Generator, points: Array) -> Array:
    return np.exp(_BIAS_SD * _smooth(rng, points))


def _voxel_tissues(
    person: anatomy.Person, pose: Array, points: Array, sizes: Array
) -> Array:
    """Return each voxel's shares of the tissues, shape (6, x, y, z)."""
    counts = np.clip(np.rint(sizes / _FINEST), 1, _MAX_POINTS)
    offsets = list(product(*((np.arange(n) + 0.5) / n - 0.5 for n in counts)))
    positions = (person.in_template(points + sizes * each, pose) for each in offsets)
    return np.sum([person.tissues(x) for x in positions], axis=0) / len(offsets)


def _in_local_loss(positions: Array) -> Array:
    return np.linalg.norm(positions - _LOSS_CENTRE, axis=-1) < _LOSS_RADIUS


def _peak_index(t2: ArrayLike) -> Array:
    return np.searchsorted(FINE_T2, t2).clip(0, FINE_T2.size - 1)


def _broadened(values: Array) -> Array:
    """Turn values at each T2, on the last axis, into those of a peak at each T2."""
    width = _PEAK_WIDTH / np.log(FINE_T2[1] / FINE_T2[0])
    return ndimage.gaussian_filter1d(values, width, mode="nearest")


def simulate_head(
    person: int = 0,
    *,
    session: int = 0,
    seed: int = 0,
    voxel_size: float | tuple[float, float, float] = (2.0, 2.0, 4.0),
    slab: float | None = None,
    snr: float = 200.0,
    main_t2: float = 70.0,
    myelin_scale: float = 1.0,
    atrophy: float = 0.0,
    lesions: float = 0.0,
    lesion_mwf: float = _LESION_MWF,
    local_loss: float = 0.0,
    neck: bool = False,
    echo_times: ArrayLike | None = None,
    scanner: Scanner | None = None,
) -> Head:
    """Simulate a multi-echo scan of one person's head. Nothing is downloaded.

    The anatomy is the MNI152 template's, scaled by 0.88 to 1 along each axis, under a
    smooth warp with an SD of 2.5 mm. The head is turned by up to 12° and shifted by up
    to 6 mm. White matter's MWF is about 0.135, and varies smoothly.

    Parameters
    ----------
    person : int
        The seed of the anatomy, and of the pattern of myelin and T2.
    session : int
        The seed of the head's pose, B1 and the bias field. Change it for a rescan.
    seed : int
        The seed of the noise, which also differs between people and sessions.
    voxel_size : float or (float, float, float)
        In mm.
    slab : float, optional
        The thickness in mm of an axial slab. By default the whole head is scanned.
    snr : float
        The first echo of white matter over σ. Infinity gives no noise.
    main_t2 : float
        The T2 in ms of white matter's other water. Grey matter's is 1.17 times this.
    myelin_scale : float
        A factor on the MWF of all tissue: 0.8 is a loss of 20 %.
    atrophy : float
        The ml by which the ventricles and sulci widen, up to 150. The tissue that is
        left keeps its MWF.
    lesions : float
        The ml of white matter that are lesions, up to 100, with a main T2 of 130 ms.
        Both volumes are the template's, which is larger than most heads.
    lesion_mwf : float
        The MWF of those lesions.
    local_loss : float
        The share of its myelin water that white matter has lost within 16 mm of
        (28, −14, 32) in the template, in the right corona radiata.
    neck : bool
        Add a neck, a face and eyes.
    echo_times : array_like, shape (n_echoes,), optional
        Evenly spaced, in ms. By default 32 echoes, 10 ms apart.
    scanner : Scanner, optional

    Returns
    -------
    Head
    """
    sizes = np.broadcast_to(np.asarray(voxel_size, np.float64), 3)
    extent, centre = _FIELD_OF_VIEW.copy(), anatomy.CENTRE.copy()
    if slab is not None:
        extent[2], centre[2] = slab, _SLAB_HEIGHT
    if not (np.r_[sizes, extent, snr, main_t2] > 0).all() or not 0 <= myelin_scale <= 2:
        raise ValueError(
            "voxel_size, slab, snr and main_t2 must be above 0, and myelin_scale from "
            f"0 to 2; got {voxel_size}, {slab}, {snr}, {main_t2} and {myelin_scale}."
        )
    if not (0 <= lesion_mwf <= 1 and 0 <= local_loss <= 1):
        raise ValueError(
            "lesion_mwf and local_loss must be from 0 to 1; got "
            f"{lesion_mwf} and {local_loss}."
        )
    scanner = scanner or Scanner()
    times = check_echo_times(
        np.arange(10, 330, 10) if echo_times is None else echo_times
    )
    born = np.random.default_rng([_PERSON, person])
    visit = np.random.default_rng([_SESSION, person, session])
    who = _draw_person(born, person, atrophy, lesions, neck)
    pose = anatomy.random_move(
        visit, *visit.uniform(0, [_LARGEST_TURN, _LARGEST_SHIFT])
    )

    points, affine = _grid(extent, sizes, centre)
    positions = who.in_template(points, pose)
    shares = _voxel_tissues(who, pose, points, sizes)
    head, mask = shares.any(axis=0), anatomy.brain_at(positions)
    main = np.argmax([shares[0] + shares[4], shares[1], shares[2]], axis=0)
    labels = np.where(mask, main + 1, 0).astype(np.uint8)

    water = shares[:, head] * _DENSITY[:, None]
    white, grey, csf, scalp, lesion, muscle = water
    in_white = myelin_scale * who.myelin(positions[head]) * white
    in_white *= 1 - local_loss * _in_local_loss(positions[head])
    in_grey = myelin_scale * _GREY_MWF * grey
    t2 = main_t2 * np.exp(_T2_SD * _smooth(born, positions[head]))
    pools = [
        (in_white + in_grey + lesion_mwf * lesion, _peak_index(_MYELIN_T2)),
        (white - in_white, _peak_index(t2)),
        (grey - in_grey, _peak_index(_GREY_T2_RATIO * t2)),
        (csf, _peak_index(_CSF_T2)),
        (scalp, _peak_index(_SCALP_T2)),
        ((1 - lesion_mwf) * lesion, _peak_index(_LESION_T2)),
        (muscle, _peak_index(_MUSCLE_T2)),
    ]
    pools = [(x, peak) for x, peak in pools if x.any()]
    short = _broadened((FINE_T2 <= _CUT_OFF).astype(float))
    mwf = sum(x * short[peak] for x, peak in pools) / water.sum(axis=0)

    offset = (points[head] - anatomy.CENTRE) / _FIELD_OF_VIEW
    b1 = 174 - 130 * (offset**2).sum(axis=1) + 3 * _smooth(visit, points[head])
    step = np.searchsorted(_ANGLES, b1).clip(0, _ANGLES.size - 1)
    angles = _ANGLES * scanner.nominal_angle / 180
    trains = _broadened(scanner.kernels(times, angles).astype(np.float32))
    trains = np.ascontiguousarray(trains.transpose(0, 2, 1))
    decays = sum(x[:, None] * trains[step, peak] for x, peak in pools)

    def on_grid(values: Array) -> Array:
        volume = np.zeros(head.shape + values.shape[1:], np.float32)
        volume[head] = values
        return volume

    clean = on_grid(decays * _bias_field(visit, points[head])[:, None])
    sigma = float(np.median(clean[labels == 1, 0]) / snr)
    noise = np.random.default_rng([_NOISE, person, session, seed])
    moves = (
        int(noise.integers(2**31)) if scanner.motion or scanner.early_noise > 1 else 0
    )
    clean = add_artefacts(
        clean, k_space=scanner.k_space, motion=scanner.motion, seed=moves
    )
    for echo, early in enumerate(scanner.early_noise_images(mask, times, moves)):
        clean[..., echo] += sigma * early
    data = scanner.add_noise(clean, sigma, noise)
    return Head(
        data.astype(np.float32),
        affine,
        times,
        mask,
        on_grid(mwf) * mask,
        on_grid(angles[step]) * mask,
        sigma,
        labels,
        _LABELS.copy(),
        regions=anatomy.regions_at(positions),
        template_points=positions.astype(np.float32),
        lesions=shares[4],
        _person=who,
        _pose=pose,
    )
