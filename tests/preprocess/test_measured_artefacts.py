import numpy as np
import pytest
from helpers import TIMES, read
from scipy import ndimage

from dipy_spanreg.preprocess import measure_artefacts
from dipy_spanreg.sims import Scanner, add_artefacts, textured_brain


@pytest.fixture(scope="module")
def brain():
    return textured_brain(n_slices=2, snr=np.inf)


def scanned(brain, snr=200, coils=1, **artefacts):
    """The brain with a bright scalp, in a wider field of view."""
    clean = np.pad(brain.data, [(16, 16), (16, 16), (0, 0), (0, 0)])
    mask = np.pad(brain.mask, [(16, 16), (16, 16), (0, 0)])
    distance = ndimage.distance_transform_edt(~mask, (1, 1, 100))
    clean[(distance > 3) & (distance < 6)] = 900 * np.exp(-TIMES / 100)
    moved, rng = add_artefacts(clean, **artefacts), np.random.default_rng(0)
    return Scanner(n_coils=coils).add_noise(moved, 600 / snr, rng), TIMES, mask


@pytest.mark.slow
def test_ghosting_follows_motion_and_not_noise(brain):
    found = [measure_artefacts(*scanned(brain, motion=x)) for x in (0, 0.05, 0.3)]
    assert [bool(x.warnings) for x in found] == [False, False, True]
    assert found[2].ghosting / found[1].ghosting == pytest.approx(6, rel=0.25)
    noisy = measure_artefacts(*scanned(brain, snr=40, motion=0.3))
    assert noisy.ghosting == pytest.approx(found[2].ghosting, rel=0.1)
    assert not measure_artefacts(*scanned(brain, snr=40, coils=32)).warnings


@pytest.mark.slow
def test_the_phase_encode_axis_and_the_mask_need_not_be_known(brain):
    data, _, mask = scanned(brain, motion=0.3)
    wanted = measure_artefacts(data, TIMES, mask).ghosting
    turned = measure_artefacts(data.transpose(2, 1, 0, 3), TIMES, mask.T)
    assert turned.ghosting == pytest.approx(wanted) and turned.warnings
    assert measure_artefacts(data, TIMES).warnings


def test_ringing_undershoots_and_is_no_motion(brain):
    ringing = measure_artefacts(*scanned(brain, k_space=0.75))
    assert ringing.undershoot > 0.15 and not ringing.warnings + ringing.notes
    assert measure_artefacts(*scanned(brain)).undershoot < 0.02


def test_what_cannot_be_measured_is_none_with_a_note(brain):
    data, _, mask = scanned(brain, motion=0.3)
    data[50, 50], data[0, 50] = np.nan, np.inf
    for given, words in (
        ((np.where(mask[..., None], data, 0), TIMES, mask), "zeroed"),
        ((data[40:70, 40:70], TIMES), "too little air"),
        ((data[mask], TIMES), "not an image"),
    ):
        found = measure_artefacts(*given)
        assert found.ghosting is None and words in found.notes[0] and found.undershoot
    for tiny in (data[60, 60, 0], data[60:62, 60:62]):
        found = measure_artefacts(tiny, TIMES, np.ones(tiny.shape[:-1]))
        assert (found.ghosting, found.undershoot, len(found.notes)) == (None, None, 2)
    assert measure_artefacts(data, TIMES, mask).warnings


def test_the_real_slice_is_still(shared, real):
    data, mask = (read(shared / f"brain_slice/{x}.nii.gz") for x in ("mese", "mask"))
    found = measure_artefacts(data, real["times"], mask)
    assert found.ghosting > 0 and found.undershoot > 0.05 and not found.warnings
    assert measure_artefacts(
        add_artefacts(data, motion=0.3), real["times"], mask
    ).warnings
