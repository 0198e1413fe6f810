"""Multi-echo scans simulated from real images, whose anatomy is not the template's."""

import nibabel as nib
import numpy as np
from dipy.data import get_fnames
from nibabel.affines import from_matvec, voxel_sizes
from scipy import ndimage

from dipy_spanreg.io import Scan

TIMES = 10.0 * np.arange(1, 33)
# Of white matter, grey matter, CSF (which is partly saturated) and all other tissue.
DECAYS = np.array(
    [
        700 * (0.13 * np.exp(-TIMES / 18) + 0.87 * np.exp(-TIMES / 70)),
        820 * (0.03 * np.exp(-TIMES / 18) + 0.97 * np.exp(-TIMES / 82)),
        640 * np.exp(-TIMES / 1800),
        900 * np.exp(-TIMES / 55),
    ],
    np.float32,
)


def scan_of(shares, affine, snr=150.0):
    """The scan of four tissues, under a coil's gain that falls from front to back."""
    clean = np.tensordot(np.asarray(shares, np.float32), DECAYS, (0, 0))
    clean *= np.linspace(0.8, 1.2, clean.shape[1], dtype=np.float32)[:, None, None]
    noise = np.random.default_rng(0).standard_normal((2, *clean.shape), np.float32)
    noise *= DECAYS[0, 0] / snr
    return Scan(np.hypot(clean + noise[0], noise[1]), affine, TIMES)


def _largest(mask):
    labels = ndimage.label(mask)[0]
    return labels == 1 + np.bincount(labels.ravel())[1:].argmax()


def _distance(mask, sizes):
    return ndimage.distance_transform_edt(~mask, sizes)


def t1_tissues(image):
    """The four tissues of a T1-weighted head, by thresholds and morphology alone."""
    values, sizes = image.get_fdata(dtype=np.float32), voxel_sizes(image.affine)
    bright = values > 0.4 * np.percentile(values[values > values.mean()], 90)
    core = _largest(_distance(~bright, sizes) > 5)
    near = _distance(core, sizes) <= 14
    brain = ndimage.binary_fill_holes(_distance(~near, sizes) > 6)
    level = values / np.percentile(values[core], 75)
    white = np.clip((level - 0.62) / 0.3, 0, 1)
    csf = np.clip((0.55 - level) / 0.35, 0, 1)
    inside = np.array([white, 1 - white - csf, csf]) * brain
    return np.array([*inside, np.clip(level, 0, 1) * ~brain])


def scan_from_t1(image, tissues, sizes=(2, 2, 4), thickness=152, move=None):
    """A scan of that head after a move, and the tissues on the scan's grid."""
    centre = nib.affines.apply_affine(image.affine, ndimage.center_of_mass(tissues[0]))
    shape = np.rint(np.divide([190, 230, thickness], sizes)).astype(int)
    affine = from_matvec(np.diag(sizes).astype(float), centre - (shape - 1) / 2 * sizes)
    matrix = (
        np.linalg.inv(image.affine) @ (np.eye(4) if move is None else move) @ affine
    )
    blur = 0.3 * np.divide(sizes, voxel_sizes(image.affine))
    shares = [
        ndimage.affine_transform(
            ndimage.gaussian_filter(x, blur), matrix, output_shape=tuple(shape), order=1
        )
        for x in tissues
    ]
    return scan_of(shares, affine), np.array(shares)


def aniso_vox_scan():
    """A scan from DIPY's T2-weighted head, of 4 × 4 × 5 mm and tilted by 35°."""
    image = nib.load(get_fnames(name="aniso_vox"))
    values = image.get_fdata()
    brain = _largest(ndimage.binary_opening(values > 120))
    brain = ndimage.binary_fill_holes(brain)
    white = np.clip((300 - values) / 100, 0, 1)
    csf = np.clip((values - 300) / 700, 0, 1)
    inside = np.array([white, 1 - white - csf, csf]) * brain
    return scan_of([*inside, np.clip(values / 200, 0, 1) * ~brain], image.affine)


def scan_from_t2(folder, name):
    """A scan whose echo at 100 ms is a clinical T2-weighted head, and its brain."""
    image = nib.load(folder / f"{name}_T2w.nii.gz")
    brain = nib.load(folder / f"{name}_T2w_brain.nii.gz").get_fdata() > 0
    late = image.get_fdata(dtype=np.float32)
    late = 0.3 * late / np.median(late[brain]) + 1e-4
    water = np.maximum(np.minimum(3 * late, 1) ** 0.6, 1.05 * late)
    decays = (late / water)[..., None] ** np.float32(TIMES[:16] / 100)
    return Scan(700 * water[..., None] * decays, image.affine, TIMES[:16]), brain


def overlap(found, brain, sizes):
    """The Dice of two masks, and the ml of the brain that are lost over 4 mm deep."""
    lost = (_distance(~brain, sizes) > 4) & ~found
    dice = 2 * (found & brain).sum() / (found.sum() + brain.sum())
    return dice, lost.sum() * np.prod(sizes) / 1000


def bottle_scan(sizes=(5.0, 5.0, 5.0)):
    """A phantom of a brain's size: a ball of gel that holds vials of water."""
    shape = np.rint(np.divide(190, sizes)).astype(int)
    affine = from_matvec(np.diag(sizes), -(shape - 1) / 2 * sizes)
    x, y, z = (np.indices(shape).T * sizes + affine[:3, 3]).T
    ball = x**2 + y**2 + z**2 < 75**2
    vials = (np.hypot(x % 40 - 20, y % 40 - 20) < 9) & (abs(z) < 30) & ball
    return scan_of([ball & ~vials, 0 * ball, vials, 0 * ball], affine)
