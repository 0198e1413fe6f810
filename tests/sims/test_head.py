import numpy as np
import pytest

from dipy_spanreg import SpanRegT2Model
from dipy_spanreg.sims import Scanner, simulate_head

SMALL = {"voxel_size": 6, "slab": 30}


@pytest.mark.slow
def test_a_fit_finds_the_stated_truth():
    head = simulate_head(snr=2000, main_t2=62, myelin_scale=0.8, **SMALL)
    white = head.labels == 1
    fit = SpanRegT2Model(head.echo_times).fit(head.data[white])
    assert head.data.shape[2:] == (5, 32)
    assert abs(fit.mwf - head.mwf[white]).mean() < 0.01
    assert abs(fit.refocusing_angle - head.angle[white]).mean() < 1.5
    assert np.median(fit.ie_t2) == pytest.approx(64, abs=3)
    usual = simulate_head(**SMALL)
    assert head.mwf.sum() / usual.mwf.sum() == pytest.approx(0.8, abs=0.01)


@pytest.mark.slow
def test_each_seed_changes_its_own_part():
    first, renoised = simulate_head(**SMALL), simulate_head(seed=1, **SMALL)
    assert np.array_equal(first.data, simulate_head(**SMALL).data)
    assert np.array_equal(first.mwf, renoised.mwf)
    noise = (first.data - renoised.data)[first.mask, 0].std() / np.sqrt(2)
    signal = np.median(first.data[first.labels == 1, 0])
    assert signal / noise == pytest.approx(200, rel=0.05)
    assert not np.allclose(
        first.data, simulate_head(scanner=Scanner(1.2), **SMALL).data
    )

    def regional(*person, **session):
        head = simulate_head(*person, voxel_size=5, **session)
        return head.regions, [head.mwf[head.regions == k].mean() for k in range(1, 50)]

    one, rescan, other = regional(0), regional(0, session=1), regional(1)
    assert np.mean((one[0] == rescan[0])[one[0] > 0]) < 0.8
    same, differ = (np.std(np.subtract(one[1], x[1])) for x in (rescan, other))
    assert same < 0.4 * differ


@pytest.mark.slow
def test_the_structural_image_is_of_the_same_head_until_it_moves():
    head = simulate_head(voxel_size=6)

    def agreement(**move):
        _, regions = head.structural(voxel_size=6, **move)
        assert np.array_equal(regions.affine, head.affine)
        return np.mean((regions.get_fdata() == head.regions)[head.regions > 0])

    assert agreement() == 1 and agreement(rotation=4, shift=5) < 0.65


def volumes(head):
    """The ml of white matter, grey matter and CSF."""
    return np.bincount(head.labels.ravel())[1:] * np.linalg.det(head.affine) / 1000


@pytest.mark.slow
def test_atrophy_puts_fluid_in_place_of_tissue_inside_the_same_skull():
    before, after = (simulate_head(voxel_size=5, atrophy=x) for x in (0, 80))
    change = volumes(after) - volumes(before)
    assert change[2] == pytest.approx(75, abs=20)
    assert abs(change.sum()) < 10


@pytest.mark.slow
def test_lesions_have_little_myelin_and_a_mask_on_the_structural_image():
    head = simulate_head(voxel_size=5, lesions=40)
    assert head.lesions.sum() * 0.125 == pytest.approx(30, abs=8)
    assert np.median(head.mwf[head.lesions > 0.9]) == pytest.approx(0.04, abs=0.005)
    move = {"rotation": 4, "shift": 5, "voxel_size": 5}
    marked = head.structural_lesions(**move).get_fdata() > 0
    image, regions = (x.get_fdata() for x in head.structural(**move))
    assert np.median(image[marked]) < 0.75 * np.median(image[regions > 0])


@pytest.mark.slow
def test_a_neck_leaves_the_brain_as_it_is():
    plain, with_neck = (simulate_head(voxel_size=8, neck=x) for x in (False, True))
    assert np.mean((plain.mwf == with_neck.mwf)[plain.mask]) > 0.98
    added = (with_neck.data[..., 0] > 200) & (plain.data[..., 0] < 50)
    assert added.sum() * 0.512 > 300


@pytest.mark.parametrize("disease", [{"atrophy": -1}, {"lesions": 500}])
def test_impossible_disease_is_refused(disease):
    with pytest.raises(ValueError, match="atrophy must be from 0"):
        simulate_head(**disease)


def test_bad_settings_are_refused():
    with pytest.raises(ValueError, match="above 0"):
        simulate_head(voxel_size=0)
