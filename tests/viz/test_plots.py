import csv

import matplotlib.pyplot as plt
import nibabel as nib
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from dipy_spanreg import viz


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def drawn(display):
    """The overlay of the first slice, as it stands on the page."""
    return next(iter(display.axes.values())).ax.images[-1]


@pytest.mark.parametrize("slices", [1, 3, 20])
@pytest.mark.parametrize("turn", [[[0, 1], [1, 1], [2, 1]], [[2, -1], [0, -1], [1, 1]]])
def test_an_oblique_slab_shows_whole_and_upright(slices, turn):
    values = np.zeros((20, 24, slices))
    values[15:, 18:] = 0.2  # right and anterior
    affine = np.diag([2.0, 2, 2, 1])
    affine[:3, :3] @= Rotation.from_euler("xy", [15, 7], degrees=True).as_matrix()
    image = nib.Nifti1Image(values, affine).as_reoriented(turn)
    display = viz.plot_map(image, mask=np.ones(image.shape))
    shown = drawn(display).get_array()
    assert shown.count() == 20 * 24  # Zeros inside the mask show.
    assert (shown[:6, 15:] > 0.19).all() and (shown > 0.19).sum() == 30
    texts = [t.get_text() for t in next(iter(display.axes.values())).ax.texts]
    assert texts == ["L", "R"]


def test_a_placeholder_affine_gets_no_sides(fit):
    _, axes = plt.subplots()
    display = viz.plot_map(fit, np.eye(4), "ie_t2", slices=2, axes=axes)
    assert not next(iter(display.axes.values())).ax.texts
    assert drawn(display).get_array().count() == fit.mask[:, :, 2].sum()
    assert "Intra/extracellular T2 (ms)" in [a.get_ylabel() for a in axes.figure.axes]


@pytest.mark.slow
def test_methods_side_by_side_share_a_scale(fit, phantom, tmp_path):
    sources = {"fit": fit, "five times": 5 * fit.mwf}
    displays = viz.compare_maps(sources, phantom, output_file=tmp_path / "a.png")
    limits = {drawn(display).get_clim() for display in displays}
    assert len(limits) == 1 and limits.pop()[1] > 0.4
    assert plt.imread(tmp_path / "a.png").std() > 0.1 and not plt.get_fignums()


def test_a_view_over_another_anatomy(fit, phantom, tmp_path):
    anatomy = nib.Nifti1Image(phantom.data[2:, :, :, 0], phantom.affine)
    view = viz.view_map(fit, phantom, bg_img=anatomy, output_file=tmp_path / "a.html")
    assert "Myelin water fraction" in view.html and (tmp_path / "a.html").exists()


def test_curves_show_the_fit(fit, data, phantom):
    region, voxel = phantom.labels == 1, fit[7, 8, 2]
    spectrum = viz.plot_spectrum(fit[region]).lines[0].get_ydata()
    np.testing.assert_allclose(spectrum, fit.t2_distribution[region].mean(0), atol=1e-6)
    residual = viz.plot_decay(voxel)[1].lines[0].get_ydata()
    np.testing.assert_allclose(residual, data[7, 8, 2] - voxel.predict())
    labels = [line.get_label() for line in viz.plot_span(voxel).lines]
    assert [x[-4:] for x in labels[:-1]] == [f"{a:.2f}" for a in voxel.alpha]
    with pytest.raises(ValueError, match="inside the mask"):
        viz.plot_spectrum(fit[0, 0, 0])


def test_the_myelin_peak_stands_out_in_a_spectrum(fit, phantom):
    axes = viz.plot_spectrum(fit[phantom.labels == 1])
    t2, shares = axes.lines[0].get_data()
    heights = (axes.transData - axes.transAxes).transform(np.c_[t2, shares])[:, 1]
    assert heights[t2 < 30].max() > 2 * shares[t2 < 30].max() / shares.max()


def test_a_saved_map_is_large_enough_for_a_slide(fit, phantom, tmp_path):
    viz.plot_map(fit[:, :, 2:3], phantom.affine, output_file=tmp_path / "a.png")
    assert min(plt.imread(tmp_path / "a.png").shape[:2]) >= 1000


def test_labels_stay_text_in_the_table(command, scan, tmp_path):
    (tmp_path / "names.tsv").write_text("index\tname\n1\t=SUM(A1:A9)\n")
    command(*scan, "--labels", scan[2], "--label_names", "names.tsv", "--no_report")
    with open("regions.tsv") as file:
        (row,) = csv.DictReader(file, delimiter="\t")
    assert row["name"] == "'=SUM(A1:A9)" and 0.02 < float(row["mwf_mean"]) < 0.1
