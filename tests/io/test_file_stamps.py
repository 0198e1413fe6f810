"""A scan is known by its files' stamp, so no change may escape that."""

import os

from helpers import save

from dipy_spanreg import load_scan


def stamp(path):
    return load_scan(path, echo_spacing=10).provenance.file_stamp


def test_another_scan_of_the_same_size_and_date_has_another_stamp(tmp_path, data):
    """An archive, or a copy that keeps dates, gives such files."""
    path, other = save(tmp_path / "a.nii", data), save(tmp_path / "b.nii", 2 * data)
    for each in (path, other):
        os.utime(each, (1e9, 1e9))
    before = stamp(path)
    other.replace(path)
    assert stamp(path) != before
