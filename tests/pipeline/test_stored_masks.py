"""Masks as tools store them give the same lesions, or are refused."""

import nibabel as nib
import numpy as np
import pytest
from helpers import TIMES
from scipy import ndimage

from dipy_spanreg.io import Scan
from dipy_spanreg.pipeline.recipe import make_recipe
from dipy_spanreg.pipeline.region_inputs import read_region_inputs
from dipy_spanreg.reconst.engines import Engine
from dipy_spanreg.stats.lesions import split_lesions

SHAPE, GRID = (36, 36, 14), np.diag([2.0, 2, 2, 1])
SCAN = Scan(np.ones((*SHAPE, 1)) * np.exp(-TIMES / 70), GRID, TIMES)
POINTS = np.moveaxis(np.indices(SHAPE), 0, -1)
# The first two touch.
BALLS = [
    (7, 7, 2.6),
    (12, 7, 2.6),
    (26, 8, 3.2),
    (8, 25, 2),
    (18, 19, 1.5),
    (27, 27, 3),
]
NUMBERS = sum(
    number * (np.linalg.norm(POINTS - [x, y, 7], axis=-1) <= radius)
    for number, (x, y, radius) in enumerate(BALLS, 1)
)
MASK = NUMBERS > 0


@pytest.fixture
def read(tmp_path):
    def read(flag, values, dtype="f4", name="a.nii"):
        nib.Nifti1Image(np.float64(values), GRID, dtype=dtype).to_filename(
            tmp_path / name
        )
        recipe = make_recipe({flag: tmp_path / name}, None, Engine())
        return read_region_inputs(SCAN, recipe)

    return read


def lesions_of(inputs):
    given = inputs.lesions
    return split_lesions(given.values, given.numbers, given.has_classes)


@pytest.mark.parametrize(
    ("dtype", "step"), [("i2", 1), ("u1", 1), ("u1", 19), ("i2", 997)]
)
def test_whole_numbers_that_were_rescaled_keep_their_numbers(read, dtype, step):
    numbers = np.where(MASK, step * NUMBERS + 1, 0)
    found = lesions_of(read("lesions", numbers, dtype))
    assert np.array_equal(np.r_[0, found.numbers][found.parts], numbers)
    (labels,) = read("labels", numbers, dtype).sets
    assert np.array_equal(labels.regions.labels(), numbers)


@pytest.mark.parametrize("top", [1, 100, 255])
@pytest.mark.parametrize(
    ("shift", "order"),
    [*((0.2 * x, 1) for x in np.eye(3)), ((0.3, 0.3, 0.3), 3), ((0, 0, 0.3), 5)],
)
def test_an_interpolated_mask_counts_from_half(read, top, shift, order):
    shares = ndimage.shift(1.0 * MASK, shift, order=order)
    stored = shares if top == 1 else np.rint(top * shares)
    half = stored >= top / 2
    found = lesions_of(read("lesions", stored))
    assert np.array_equal(found.parts > 0, half)
    assert (found.numbers.size, found.classes) == (5, None)
    white = read("white_matter", stored).white_matter.values
    np.testing.assert_allclose(white, shares.clip(0, 1), atol=0.006)
    given = read("mask", stored)
    assert np.array_equal(given.mask.values, half)
    assert [x.code for x in given.warnings] == ["probability_as_mask"]


def test_an_interpolated_mask_is_no_set_of_labels(read):
    stored = np.rint(ndimage.shift(255.0 * MASK, (0, 0, 0.2), order=1))
    assert [x.code for x in read("labels", stored).warnings] == [
        "probability_as_labels"
    ]


MOVED, WIDER = np.roll(MASK, 1, axis=1), ndimage.binary_dilation(MASK, iterations=2)


@pytest.mark.parametrize(
    "values",
    [
        np.select([MASK & MOVED, MASK, MOVED], [2, 3, 1]),
        np.select([MASK, WIDER & (POINTS[..., 0] > 20)], [2, 3]),
        1 * MASK + MOVED,
        1 * MASK + WIDER,
        (1 * MASK + WIDER) * (POINTS[..., 0] > 20) * (POINTS[..., 1] > 20),
        sum(1 * np.roll(MASK, x, axis) for x in (1, -1) for axis in range(3)),
        np.rint(ndimage.shift(77.0 * MASK, (0, 0.3, 0), order=1)),
        np.rint(ndimage.shift(9.0 * NUMBERS, (0, 0, 0.4), order=1)),
    ],
    ids=["change", "growth", "raters", "wider", "one", "six", "label", "numbers"],
)
def test_rims_are_no_classes(read, values):
    with pytest.raises(ValueError, match="rims of each other|graded"):
        read("lesions", values)


@pytest.mark.parametrize(
    ("classes", "name"),
    [
        ([1, 2, 1, 3, 4, 1], "a.nii"),
        ([0, 0, 1, 3, 0, 0], "a.nii"),
        ([0, 0, 1, 2, 0, 0], "a.nii"),
        ([0, 0, 3, 3, 0, 0], "a.nii"),
        ([0, 0, 1, 1, 0, 0], "desc-annotated_seg-lst.nii"),
    ],
)
def test_classes_are_kept_however_few_the_lesions_are(read, classes, name):
    values = np.array([0, *classes])[NUMBERS]
    found = lesions_of(read("lesions", values, "i2", name))
    assert found.numbers.size == np.count_nonzero(classes)
    assert np.array_equal(np.r_[0, found.classes][found.parts], values)


def test_a_smooth_map_in_bytes_is_a_mask_from_half_and_a_faint_one_is_refused(read):
    soft = ndimage.gaussian_filter(1.0 * MASK, 1.2)
    stored = np.rint(255 * soft)
    assert np.array_equal(read("mask", stored).mask.values, stored > 127)
    for scale in (0.4, 1000):
        with pytest.raises(ValueError, match="graded"):
            read("mask", scale * soft)
    assert np.array_equal(read("mask", 0.3 * MASK).mask.values, MASK)


def test_a_structural_image_in_bytes_is_no_white_matter(read):
    head = np.random.default_rng(0).normal(120 + 80 * WIDER, 15).clip(0, 255).round()
    with pytest.raises(ValueError, match="neither a mask"):
        read("white_matter", head)
