"""A scan's own contrast has the last word on what is tissue."""

import numpy as np
import pytest
from helpers import register_to_template
from scipy import ndimage

from dipy_spanreg.io import Scan
from dipy_spanreg.sims import simulate_head


@pytest.mark.slow
def test_fluid_in_the_templates_white_matter_is_no_white_matter():
    """Small cavities, such as lacunes, which no warp can take out of white matter."""
    head = simulate_head(1, voxel_size=6)
    deep = ndimage.binary_erosion(head.labels == 1)
    fluid = deep & (np.random.default_rng(0).random(deep.shape) < 0.05)
    data = head.data.copy()
    data[fluid] = data[fluid][:, :1] * np.exp(-head.echo_times / 2000)
    scan = Scan(data, head.affine, head.echo_times)
    tissues = register_to_template(scan).tissue_labels()
    assert np.mean(tissues[deep & ~fluid] == 1) > 0.5
    assert fluid.sum() > 10 and not tissues[fluid].any()
