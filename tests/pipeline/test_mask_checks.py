"""A mask is what it is said to be, or the user is told."""

from types import SimpleNamespace

import numpy as np
import pytest
from helpers import PLAIN, TIMES, page, record, save
from scipy import ndimage

from dipy_spanreg import process
from dipy_spanreg.io import Scan
from dipy_spanreg.pipeline.mask_checks import judge_lesions, judge_white_matter
from dipy_spanreg.pipeline.mask_values import as_lesions, as_mask
from dipy_spanreg.pipeline.own_images import OwnImage
from dipy_spanreg.store.sources import Evidence

PLACE = np.diag([2.0, 2, 4, 1])
X, Y, Z = np.indices((40, 40, 10))
ALL, CORTEX = X >= 0, (X < 5) | (Y < 5)
LESIONS = np.any(
    [
        (X - x) ** 2 + (Y - y) ** 2 + 4 * (Z - z) ** 2 < 14
        for x, y, z in [(9, 10, 3), (20, 28, 6), (11, 21, 6), (24, 9, 4)]
    ],
    axis=0,
)


def own(values):
    return OwnImage(values, None, "a.nii", "--flag a.nii", Evidence.SCAN)


def codes(notices):
    return [x.code for x in notices]


def scan_with(lesion_t2):
    t2 = np.select([LESIONS, CORTEX], [lesion_t2, 85], 70)
    noise = np.random.default_rng(0).normal(0, 4, (*X.shape, 32))
    return Scan(np.abs(1000 * np.exp(-TIMES / t2[..., None]) + noise), PLACE, TIMES)


def judged(marked, lesion_t2=120):
    shares = np.float32(marked)
    return codes(judge_lesions(own(shares), shares, scan_with(lesion_t2), ALL, True))


@pytest.mark.parametrize("lesion_t2", [76, 140])
@pytest.mark.parametrize(
    "marked",
    [
        LESIONS,
        LESIONS & (X < 14),
        (LESIONS + 1.0 * ndimage.binary_dilation(LESIONS)) / 2,
    ],
    ids=["all", "few", "too wide"],
)
def test_true_lesions_get_no_warning(marked, lesion_t2):
    assert judged(marked, lesion_t2) == []


def test_flipped_lesions():
    assert judged(LESIONS[::-1]) == ["lesions_not_bright"]


def test_shifted_lesions():
    assert judged(np.roll(LESIONS, 1, axis=0)) == ["lesions_shifted"]


def test_a_whole_tissue_is_no_lesion():
    with pytest.raises(
        ValueError, match="a.nii is not a mask of lesions: .* of the brain"
    ):
        judged(~CORTEX)


def test_volumes_that_no_person_has():
    large = Scan(scan_with(120).data, np.diag([12.0, 12, 12, 1]), TIMES)
    with pytest.raises(ValueError, match=f"marks {1.728 * LESIONS.sum():.0f} ml"):
        judge_lesions(own(LESIONS), np.float32(LESIONS), large, ALL, False)
    fit = SimpleNamespace(flags=0 * X, S0=1.0 * ALL, mwf=0.12 * ALL, fwf=0.0 * X)
    (found,) = judge_white_matter(own(ALL), ALL, fit, np.full(3, 4.0))
    assert "it marks 1,024 ml" in found


@pytest.mark.parametrize("label", [77, 99])
def test_the_lesions_of_a_segmentation_are_picked(label):
    found = as_lesions(own(np.select([LESIONS, CORTEX], [label, 3], 2)), 2 * PLACE)
    assert np.array_equal(found.values, LESIONS)
    assert found.numbers is None
    assert codes(found.warnings) == ["lesion_label_picked"]


@pytest.mark.parametrize("count", [4, 120])
def test_numbered_lesions_are_no_segmentation(count):
    numbers = 1 + X // 4 + 10 * (Y // 4) + 100 * (Z // 3)
    numbers *= (numbers <= count) & (X % 4 < 3) & (Y % 4 < 3) & (Z % 3 < 2)
    assert np.array_equal(as_lesions(own(numbers), 4 * PLACE).numbers, numbers)


SOFT = ndimage.gaussian_filter(1.0 * LESIONS, 1)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (SOFT, ["probability_as_mask"]),
        (np.rint(255 * SOFT), ["probability_as_mask"]),
        (LESIONS, []),
        (np.select([LESIONS, CORTEX], [2035, 3], 2), []),
        (~CORTEX * (500.5 + X + Y), []),
    ],
    ids=["fractions", "bytes", "mask", "segmentation", "stripped image"],
)
def test_a_probability_map_as_the_mask(values, expected):
    assert codes(as_mask(own(values)).warnings) == expected


@pytest.mark.parametrize(
    ("marked", "expected"),
    [(~CORTEX, []), (X > 20, []), (CORTEX, ["not_white_matter"])],
    ids=["white", "a part of it", "grey"],
)
def test_grey_matter_as_white(marked, expected):
    fit = SimpleNamespace(
        flags=0 * X, S0=1.0 * ALL, mwf=np.where(CORTEX, 0.03, 0.12), fwf=0.0 * X
    )
    found = judge_white_matter(own(marked), marked, fit, np.diag(PLACE)[:3])
    assert codes(found) == expected


def test_the_result_has_the_accepted_checks_and_the_space(tmp_path):
    grey = np.exp(-TIMES / 85)
    white = 0.85 * np.exp(-TIMES / 70) + 0.15 * np.exp(-TIMES / 15)
    noise = np.random.default_rng(0).normal(0, 2, (*X.shape, 32))
    scan = Scan(1000 * np.where(CORTEX[..., None], grey, white) + noise, PLACE, TIMES)
    lesions = save(tmp_path / "lesions.nii", np.uint8(LESIONS), PLACE)
    quick = PLAIN | {"method": "nnls", "refocusing_angle": 180}
    quick["accept"] = ["lesions_not_bright", "not_white_matter"]
    result = process(scan, Z == 5, lesions=lesions, white_matter=CORTEX, **quick)
    assert "lesions_not_bright" in codes(result.warnings)
    assert "not_white_matter" in codes(result.warnings)
    result.save(tmp_path / "out")
    assert record(tmp_path / "out")["image_spaces"]["lesions"] == "scan"
    assert "in the space of the scan" in page(tmp_path / "out/report.html")
