"""Numbering lesions, and the voxels in which each is measured."""

import numpy as np
import pytest

from dipy_spanreg.io.inspect.image_kinds import Kind, contents_of
from dipy_spanreg.stats.lesions import Tissue, measure_lesion, split_lesions

SIZES = np.ones(3)


def line(*values):
    return np.repeat(np.int32(values), 4).reshape(-1, 1, 1)


def test_numbered_lesions_may_be_bytes():
    numbers = np.zeros((9, 9, 9), np.uint8)
    numbers[1:3, 1:3, 1:3], numbers[6:8, 6:8, 6:8] = 1, 2
    assert np.array_equal(contents_of(numbers, np.ones(3)).values, numbers)


def test_a_plain_mask_is_split_into_parts_that_may_touch_at_a_corner():
    mask = np.zeros((5, 5, 5), bool)
    mask[0, 0, 0] = mask[1, 1, 1] = mask[4, 4, 4] = True
    assert split_lesions(mask, None, False).parts[mask].tolist() == [1, 1, 2]


@pytest.mark.parametrize(
    ("values", "numbers", "classes"),
    [
        (line(40, 7, 0, 0, 2), [2, 7, 40], None),
        (line(1, 0, 1, 0, 0, 2), [1, 2], [1, 2]),  # One lesion has a narrow gap.
        (line(1, 0, 1, 0, 0, 3), [1, 2, 3], [1, 1, 3]),
        (line(1, 0, 0, 4), [1, 4], [1, 4]),
        (line(1, 0, 0, 4, 0, 0, 1), [1, 2, 3], [1, 1, 4]),
        (line(*range(1, 7), 0, 1), list(range(1, 8)), [1, *range(1, 7)]),
        (line(*range(1, 9), 0, 1), list(range(1, 9)), None),
        (line(*[*range(1, 8)] * 2), list(range(1, 15)), sorted([*range(1, 8)] * 2)),
    ],
)
def test_numbers_are_told_from_classes(values, numbers, classes):
    are_classes = contents_of(values, SIZES).kind is Kind.CLASSES
    found = split_lesions(values > 0, values, are_classes)
    assert found.numbers.tolist() == numbers
    assert classes == (None if found.classes is None else found.classes.tolist())
    kinds = found.numbers if classes is None else found.classes
    assert np.array_equal(kinds[found.parts[values > 0] - 1], values[values > 0])


@pytest.mark.parametrize(
    ("shares", "mwf", "purity", "count"),
    [
        ([1.0, 0.98, 0.9], 0.015, 0.99, 2),
        ([0.6, 0.7, 0.2], 0.02, 0.7, 1),
        ([0.4, 0.3, 0.1], np.nan, np.nan, 0),
    ],
)
def test_only_the_purest_voxels_count(shares, mwf, purity, count):
    values = np.reshape([0.01, 0.02, 0.03], (3, 1, 1))
    tissue = Tissue(values, 1e4 * values, 2 * values, values > 0, None, SIZES)
    row = measure_lesion(tissue, np.array(np.nonzero(values)), np.array(shares))
    expected = [mwf, 1e4 * mwf, 2 * mwf, purity, count]
    found = [row[x] for x in ("mwf", "ie_t2", "fwf", "purity", "n_voxels")]
    assert found == pytest.approx(expected, nan_ok=True)


def test_the_rim_is_the_white_matter_within_six_millimetres():
    x, y, z = np.indices((21, 21, 21)) - 10
    distance = 2 * np.sqrt(x**2 + y**2 + z**2)
    mwf = np.select([x < 0, distance <= 6], [0.5, 0.1], 0.2)
    tissue = Tissue(mwf, mwf, mwf, mwf > 0, (x >= 0) & (distance > 2), 2 * SIZES)
    row = measure_lesion(tissue, np.full((3, 1), 10), np.ones(1))
    assert row["rim_mwf"] == pytest.approx(0.1)
    assert row["rim_n_voxels"] == np.sum(tissue.white & (distance <= 6))


def test_what_has_no_value_does_not_count_as_zero():
    mwf = np.reshape([0, 0.02, 0.04, 0.1, 0.1, 0.1], (6, 1, 1))
    ie_t2 = np.reshape([0, 0, 90, 70, 70, 70], mwf.shape)
    tissue = Tissue(mwf, ie_t2, mwf, mwf > 0, mwf == 0.1, SIZES)
    row = measure_lesion(tissue, np.array(np.nonzero(mwf < 0.1)), np.ones(3))
    assert [row[x] for x in ("mwf", "ie_t2", "n_voxels")] == pytest.approx(
        [0.03, 90, 2]
    )
    assert row["rim_n_voxels"] == 2
    assert np.isnan(row["rim_mwf"])
