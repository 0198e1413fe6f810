"""A small file cannot take much memory, whatever it claims."""

import gzip
import tracemalloc

import nibabel as nib
import numpy as np
import pytest

from dipy_spanreg import load_scan
from dipy_spanreg.io.inspect.time_lists import parse_times
from dipy_spanreg.io.read.labels import read_label_names
from dipy_spanreg.io.read.maps import read_map

VALUES = np.ones((8, 8, 2, 32), np.float32)
CLAIMED = 200, 200, 100, 32


def with_false_header(folder, name):
    path = folder / name
    nib.save(nib.AnalyzeImage(VALUES, np.eye(4)), path)
    header = nib.load(path).header
    header.set_data_shape(CLAIMED)
    target = folder / name.replace(".img", ".hdr")
    with (gzip.open if name.endswith("z") else open)(target, "rb") as file:
        whole = header.binaryblock[: 32 if ".mg" in name else None]
        whole += file.read()[len(whole) :]
    target.write_bytes(gzip.compress(whole) if name.endswith("z") else whole)
    return path


@pytest.mark.parametrize("name", ["a.img", "a.img.gz", "a.mgz", "a.mgh"])
@pytest.mark.parametrize(
    "read",
    [
        lambda x: load_scan(x, echo_spacing=10),
        read_map,
        lambda x: read_map(nib.load(x)),
    ],
    ids=["scan", "map", "image"],
)
def test_a_header_that_claims_more_than_its_file_has(tmp_path, name, read):
    path = with_false_header(tmp_path, name)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="claims 512,000,"):
            read(path)
        assert tracemalloc.get_traced_memory()[1] < 2**26
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("part", "count"), [("a", 10**5), ("1", 10**5), ("1 ", 10**6)])
def test_echo_times_past_the_limits(part, count):
    with pytest.raises(ValueError, match="past the limit"):
        parse_times(part * count, "te")


def test_names_with_a_very_long_line(tmp_path):
    (tmp_path / "names").write_text("1 a" + " " * 100_000 + "b")
    with pytest.raises(ValueError, match="line of over 2,000"):
        read_label_names(tmp_path / "names")
