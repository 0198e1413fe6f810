import nibabel as nib
import numpy as np
import pytest
from helpers import TIMES, page, read, save
from real_anatomy import overlap, scan_from_t2
from scipy import ndimage

from dipy_spanreg import brain_mask
from dipy_spanreg.preprocess import mask_warnings
from dipy_spanreg.preprocess.background import foreground
from dipy_spanreg.sims import brain_phantom, simulate_head


@pytest.fixture(scope="module")
def head():
    """A brain in a dark skull and a bright scalp, which a nerve joins to it."""
    scan = brain_phantom((64, 76, 56), TIMES[:12], snr=np.inf)
    sizes = np.diag(scan.affine)[:3]
    brain, data = np.pad(scan.mask, 8), np.pad(scan.data, [(8, 8)] * 3 + [(0, 0)])
    away = ndimage.distance_transform_edt(~brain, sizes)
    scalp = (away > 5) & (away < 12)
    scalp[39:41, :46, 36:38] |= (away[39:41, :46, 36:38] < 12) & ~brain[
        39:41, :46, 36:38
    ]
    data[scalp] = 1200 * np.exp(-TIMES[:12] / 110)
    noise = np.random.default_rng(0).standard_normal((2, *data.shape), np.float32)
    return np.hypot(data + 6 * noise[0], 6 * noise[1]), brain, scalp, sizes


@pytest.mark.slow
def test_the_scalp_is_left_out(head):
    data, brain, scalp, sizes = head
    found = brain_mask(data, TIMES[:12], sizes)
    assert 2 * (found & brain).sum() / (found.sum() + brain.sum()) > 0.97
    assert (found & scalp).sum() < 0.002 * scalp.sum()


@pytest.mark.slow
def test_the_command_fits_the_brain_and_draws_its_outline(head, command, tmp_path):
    data, brain, _, sizes = head
    path = save(tmp_path / "a.nii", data[:, :, 42:43], np.diag([*sizes, 1]))
    assert command(path, "--echo_spacing", 10, "--brain_mask")[0] == 0
    assert np.mean(read("fit_mask.nii.gz") != brain[:, :, 42:43]) < 0.02
    assert "The mask, over the whole scan" in page("report.html")


@pytest.mark.parametrize("axis", [0, 1])
def test_a_surface_coil(head, axis):
    data, brain, scalp, sizes = (x[:, :, 40:44] if x.ndim > 1 else x for x in head)
    gain = np.geomspace(1, 1 / 8, data.shape[axis])
    found = brain_mask(data * gain.reshape(-1, *[1] * (3 - axis)), TIMES[:12], sizes)
    assert found[brain].mean() > 0.97 and found[scalp].mean() < 0.01


@pytest.fixture(scope="module")
def patient():
    return simulate_head(voxel_size=4, atrophy=80, neck=True, echo_times=TIMES[:16])


def found_in(patient, data):
    return brain_mask(data, patient.echo_times, [4, 4, 4])


def beyond(patient, distance):
    return ndimage.distance_transform_edt(~patient.mask, 4) > distance


@pytest.mark.slow
def test_the_neck_and_the_eyes_are_left_out(patient):
    found = found_in(patient, patient.data)
    assert not found[beyond(patient, 10)].any()
    assert found[patient.mask].mean() > 0.995


@pytest.mark.slow
def test_an_orbit_that_touches_the_brain_is_left_out(patient):
    """Thick slices blur the thin bone between them."""
    x, y, z = np.moveaxis(patient.template_points, -1, 0)
    link = (np.hypot(abs(x) - 30, y - 45) < 7) & (z < 0) & (z > -45) & ~patient.mask
    data = patient.data.copy()
    data[link] = 900 * np.exp(-patient.echo_times / 100)
    assert not found_in(patient, data)[beyond(patient, 14)].any()


@pytest.mark.slow
def test_dark_nuclei_do_not_cost_the_cerebellum(patient):
    x, y, z = np.moveaxis(patient.template_points, -1, 0)
    data = patient.data.copy()
    nuclei = np.linalg.norm([abs(x) - 16, (y + 58) / 1.5, z + 35], axis=0) < 7
    data[nuclei] = 700 * np.exp(-patient.echo_times / 30)
    assert found_in(patient, data)[patient.mask & (z < -25)].mean() > 0.98


@pytest.mark.slow
def test_ghosts_in_the_air_are_not_taken_for_the_head(patient):
    ghosts = sum(np.roll(patient.data, shift, axis=0) for shift in (12, 23))
    found = found_in(patient, patient.data + 0.08 * ghosts)
    assert found[patient.mask].mean() > 0.99
    assert not found[beyond(patient, 14)].any()


@pytest.mark.slow
def test_fluid_under_a_short_repetition_time_is_brain(patient):
    data = patient.data.copy()
    data[patient.labels == 3] *= 0.3
    dice, deep_loss = overlap(found_in(patient, data), patient.mask, [4, 4, 4])
    assert dice > 0.92
    assert deep_loss < 5


@pytest.mark.slow
def test_a_brain_with_the_short_t2_of_7_tesla():
    head = simulate_head(voxel_size=5, main_t2=38, echo_times=TIMES[:16])
    dice, deep_loss = overlap(
        brain_mask(head.data, TIMES[:16], [5] * 3), head.mask, [5] * 3
    )
    assert dice > 0.92
    assert deep_loss < 5


@pytest.mark.slow
@pytest.mark.parametrize("name", ["head01", "head12"])
def test_a_real_head(shared, name):
    scan, brain = scan_from_t2(shared / "ms_patients", name)
    sizes = nib.affines.voxel_sizes(scan.affine)
    found = brain_mask(scan.data, scan.echo_times, sizes)
    dice, deep_loss = overlap(found, brain, sizes)
    assert dice > 0.92
    assert deep_loss < 5
    assert mask_warnings(found, sizes) == []


def codes(mask, size):
    return [notice.code for notice in mask_warnings(mask, [size] * 3)]


@pytest.mark.parametrize("size", [2.4, 4, 4.3], ids=["newborn", "adult", "large"])
def test_brains_slabs_and_slices_get_no_warning(patient, size):
    assert codes(patient.mask, size) == []
    for first, last in (8, 9), (24, 25), (34, 35), (6, 16), (20, 30), (10, 34):
        assert codes(patient.mask[..., first:last], size) == []


def test_a_mask_with_a_neck_gets_a_warning(patient):
    head = ndimage.binary_opening(patient.data[..., 0] > 300, iterations=2)
    assert "mask_shape" in codes(head | patient.mask, 3.6)


def test_a_mask_of_the_wrong_size_gets_a_warning(patient):
    assert codes(np.pad(patient.mask, 10), 1.5) == ["mask_volume"]
    assert "mask_volume" in codes(patient.mask, 5)
    assert "mask_volume" in codes(patient.mask[..., 24], 6)
    assert codes(np.zeros((9, 9, 1)), 4) == ["mask_volume"]


def test_a_slice_of_scalp_gets_a_warning(patient):
    scalp = (patient.data[..., 0] > 300) & beyond(patient, 4)
    assert codes(scalp[..., 24], 4) == ["mask_shape"]


def test_a_rodent_is_refused(head):
    with pytest.raises(ValueError, match="voxel size of 0.15"):
        brain_mask(head[0][:, :, 42:43], TIMES[:12], [0.15] * 3)


def test_the_foreground_of_a_few_uneven_echoes():
    scan = brain_phantom((30, 36, 1), 7.0 * np.arange(1, 49))
    cropped = (slice(4, 26), slice(4, 32))  # With little air, tissue sets the median.
    found = foreground(scan.data[cropped][..., [0, 2, 5, 11, 23, 47]])
    assert np.array_equal(found, scan.mask[cropped])


def test_a_dim_vial_is_foreground():
    x, y = np.ogrid[:64, :64]
    clean = np.zeros((64, 64, 1, 32))
    for centre, first, t2 in [(16, 1500, 90), (48, 120, 12)]:
        clean[np.hypot(x - centre, y - 32) <= 9] = first * np.exp(-(TIMES - 10) / t2)
    noise = np.random.default_rng(0).normal(0, 1.4, (2, *clean.shape))
    found = foreground(np.hypot(clean + noise[0], noise[1]))
    assert np.array_equal(found, clean[..., 0] > 0)
