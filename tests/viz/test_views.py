import io
import re

import numpy as np
import pytest
from helpers import PLAIN, as_scan
from matplotlib import colormaps
from matplotlib.image import imread

from dipy_spanreg import process
from dipy_spanreg.sims import simulate_head
from dipy_spanreg.viz.display import Upright
from dipy_spanreg.viz.thumbnails import mean_map_picture, mwf_thumbnail
from dipy_spanreg.viz.views import Views, three_views

LAS = np.diag([-2.0, 2.0, 4.0, 1.0])


@pytest.mark.parametrize(("slices", "axes"), [(20, 3), (4, 3), (1, 1)])
def test_a_volume_has_three_views_that_are_true_to_scale(slices, axes):
    mask = np.ones((40, 50, slices), bool)
    grid = Upright(mask.shape, LAS, None)
    cuts = three_views(grid, mask)
    assert len({axis for axis, _ in cuts}) == len(cuts) == axes
    views = Views(grid, cuts, (900, 300))
    area = 80 * 100 + (axes == 3) * 4 * slices * (80 + 100)
    assert views.used.sum() == pytest.approx(area * views.scale**2, rel=0.02)


def test_a_thumbnail_has_a_fixed_scale_and_left_on_the_left():
    values = np.full((40, 50, 9), 0.05)
    values[20:] = 0.2  # the left side, in this order of axes
    picture = imread(io.BytesIO(mwf_thumbnail(values, LAS)))
    assert picture.shape[:2] == (96, 76)
    expected = colormaps["viridis"]([0.8, 0.2])
    assert np.allclose(picture[48, [10, 60]], expected, atol=0.02)


def test_a_zero_inside_the_mask_is_drawn_and_an_empty_map_is_black():
    zeros = np.zeros((8, 9, 7))
    assert not imread(io.BytesIO(mwf_thumbnail(zeros, LAS)))[..., :3].any()
    for draw in (mwf_thumbnail, mean_map_picture):
        picture = imread(io.BytesIO(draw(zeros, LAS, zeros + 1)))
        assert np.allclose(
            picture[len(picture) // 2, 30], colormaps["viridis"](0.0), atol=0.02
        )


@pytest.mark.slow
def test_the_report_leads_with_the_mwf_and_shows_registration_and_coverage(tmp_path):
    head = simulate_head(voxel_size=6, slab=36)
    other, _ = simulate_head(1, voxel_size=12).structural(voxel_size=4)
    front = head.mask & (np.indices(head.mask.shape)[1] > head.mask.shape[1] // 2)
    labels = np.where(front, 1, 2 * head.mask)
    mask = front | (np.indices(front.shape)[2] == 0) & head.mask
    keywords = PLAIN | {"method": "chi2", "chi2_factor": 1.05}
    result = process(as_scan(head), mask, anat=other, labels=labels, **keywords)
    result.save(tmp_path)
    (rigid,) = result.registrations
    page = (tmp_path / "report.html").read_text("utf-8")
    sections = re.findall(r'<h2 id="(\w+)"', page)
    assert sections[:5] == ["summary", "mwf", "checks", "registration", "regions"]
    assert re.findall(r'<a href="#(\w+)"', page) == sections
    assert f'"warning">Score {rigid.score:.2f}' in page and rigid.warnings[0] in page
    assert 'alt="To the structural image"' in page and 'alt="Histogram' in page
    share = mask[labels == 2].mean()
    assert f'outlier">{100 * share:.0f} %' in page and 'number">100 %' in page
    assert "The χ² factor was 1.05" in page
