"""A fault in one part of a scan must not shape the pooling of the rest."""

import numpy as np
import pytest
from helpers import PLAIN, TIMES

from dipy_spanreg import Flag, process
from dipy_spanreg.denoise import pooled
from dipy_spanreg.io import Scan

TISSUE = 120 * np.exp(-TIMES / 18) + 880 * np.exp(-TIMES / 75)


def test_the_early_noise_is_found_for_each_place():
    rng, shape = np.random.default_rng(0), (80, 40, 2, 32)
    early = 4 * np.exp(-(TIMES - 10) / 50)
    strength = np.where(np.arange(80) < 40, 1.0, 0.4)[:, None, None, None]
    sd = 12 * np.hypot(1, strength * early)
    found = pooled(TISSUE + sd * rng.standard_normal(shape))
    true = np.sqrt(np.mean(sd[0, ..., :3] ** 2) / np.mean(sd[-1, ..., :3] ** 2))
    ratio = np.median(found.sigma[:30]) / np.median(found.sigma[50:])
    assert ratio == pytest.approx(true, rel=0.2)


def test_clipped_voxels_are_not_pooled_with_their_neighbours():
    rng, shape = np.random.default_rng(0), (16, 16, 2)
    data = rng.uniform(3.5, 5.5, (*shape, 1)) * TISSUE + rng.normal(0, 10, (*shape, 32))
    scan = Scan(np.rint(data.clip(1, 4095)), np.diag([2.0, 2, 2, 1]), TIMES)
    keywords = PLAIN | {"method": "nnls", "denoise": "pooled"}
    whole = process(scan, np.ones(shape), **keywords).fit
    sound = whole.flags & Flag.CLIPPED.value == 0
    assert 0.4 < sound.mean() < 0.8
    alone = process(scan, sound, **keywords).fit
    np.testing.assert_allclose(whole.data[sound], alone.data[sound], atol=0.01)
