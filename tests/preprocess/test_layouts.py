"""Decays are read by different code for different memory layouts."""

import numpy as np
import pytest
from scipy import ndimage

from dipy_spanreg.preprocess.arrays import decays_at, storage_order
from dipy_spanreg.preprocess.averaging import surroundings

LAYOUTS = {
    "C": np.ascontiguousarray,
    "Fortran": np.asfortranarray,
    "first echoes of more": lambda x: np.asfortranarray(np.tile(x, 2))[
        ..., : x.shape[-1]
    ],
    "flipped": lambda x: np.asfortranarray(x[::-1])[::-1],
    "echoes first": lambda x: np.moveaxis(np.moveaxis(x, -1, 0).copy(), 0, -1),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("dtype", ["u1", ">i2", "f4", "f8", "c8"])
def test_decays_are_those_of_plain_indexing(layout, dtype):
    rng = np.random.default_rng(0)
    for grid in [(), (7,), (5, 3), (4, 1, 3), (4, 5, 3), (2, 3, 4, 2)]:
        real, imaginary = rng.uniform(0 if dtype == "u1" else -99, 99, (2, *grid, 6))
        values = (real + 1j * imaginary if dtype == "c8" else real).astype(dtype)
        rows = (np.abs(values) if dtype == "c8" else values).reshape(-1, 6)
        data = LAYOUTS[layout](values)
        for count in (0, 1, 40):
            flat = rng.integers(len(rows), size=count)
            found = decays_at(data, flat)
            np.testing.assert_allclose(found, rows[flat], rtol=1e-6)
            assert not np.shares_memory(found, data)  # Callers write into it.


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("grid", [(9,), (5, 7), (4, 5, 3)])
def test_voxels_are_visited_as_they_are_stored(order, grid):
    places = np.arange(np.prod(grid) * 4).reshape((*grid, 4), order=order)
    mask = np.random.default_rng(0).random(grid) < 0.6
    first = places[..., 0][mask]
    assert np.array_equal(first[storage_order(places, mask)], np.sort(first))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_voxelssurroundings_are_its_usable_neighbours_in_the_slice(layout):
    rng = np.random.default_rng(0)
    data, usable = rng.random((19, 3, 23, 4)), rng.random((19, 3, 23)) < 0.8
    data[5, 1, 5, 2], data[9, 2, 0, 0] = np.nan, np.inf
    usable[5, 1, 5] = usable[9, 2, 0] = True
    counted = usable & np.isfinite(data).all(axis=-1)
    clean = np.where(counted[..., None], data, 0)
    sums = 25 * ndimage.uniform_filter(clean, (5, 1, 5, 1), mode="nearest")
    flat = np.flatnonzero(counted)[::2]
    found = surroundings(LAYOUTS[layout](data), usable, flat)
    np.testing.assert_allclose(found, sums.reshape(-1, 4)[flat])
