"""Names reach the right regions, or are refused."""

import numpy as np
import pandas as pd
import pytest

from dipy_spanreg.io.parcellation import from_labels, from_masks
from dipy_spanreg.io.read.names import is_list_of_names, region_names

ABC = {1: "a", 2: "b", 3: "c"}
LABELS = from_labels(np.arange(4.0).reshape(2, 2, 1))
VOLUMES = from_masks(np.eye(3, dtype=bool).reshape(3, 3, 1, 1))


@pytest.mark.parametrize("regions", [LABELS, VOLUMES], ids=["labels", "volumes"])
@pytest.mark.parametrize(
    "names",
    [
        ABC,
        {0: "Unclassified"} | ABC,
        {0: "Hintergrund"} | ABC,
        ["a", "b", "c"],
        ["Background", "a", "b", "c"],
        np.array([b"a", b"b", b"c"]),
        [(1, "a"), (2, "b"), (3, "c")],
        pd.Series(["a", "b", "c"]),
        pd.DataFrame({"name": ["c", "a", "b"], "index": [3, 1, 2]}),
        pd.DataFrame({"component": [1, 2, 3], "difumo_names": ["a", "b", "c"]}),
        pd.DataFrame({"name": ["Background", "a", "b", "c"], "color": ["#000"] * 4}),
    ],
)
def test_each_form(regions, names):
    assert region_names(names, regions).items() >= ABC.items()


def test_a_list_follows_labels_that_are_not_consecutive():
    regions = from_labels(np.array([2001, 2002, 2101]).reshape(3, 1, 1))
    assert region_names(list("abc"), regions) == {2001: "a", 2002: "b", 2101: "c"}


def test_a_list_keeps_its_places_where_the_image_lacks_a_region():
    regions = from_labels(np.array([1, 3]).reshape(2, 1, 1))
    assert region_names(["Background", *"abc"], regions) == ABC


@pytest.mark.parametrize("names", [["a", "b"], list("abcd"), ["Background", "a", "b"]])
def test_a_list_of_another_length_is_refused(names):
    with pytest.raises(ValueError, match="Give a dict"):
        region_names(names, LABELS)


def test_volumes_may_be_counted_from_0():
    assert region_names({0: "a", 1: "b", 2: "c"}, VOLUMES) == ABC
    assert region_names({0: "a", 2: "c"}, VOLUMES) == {1: "a", 3: "c"}


@pytest.mark.parametrize(
    "names", [{0: "a", 1: "b", 2: "c"}, {0: "a", 2: "c"}, {2: "a", 3: "b", 4: "c"}]
)
def test_labels_whose_names_are_off_by_one_are_refused(names):
    with pytest.raises(ValueError, match="off by one"):
        region_names(names, LABELS)


@pytest.mark.parametrize(
    ("text", "first"),
    [
        ("1 Precentral_L 2001\n2 Precentral_R 2002\n", "Precentral_L"),
        ("1\tPrecentral_L\t2001\n2\tPrecentral_R\t2002\n", "Precentral_L"),
        ("1 Area 4\n2 Area 6\n", "Area 4"),
        ("1,Area 4\n2,Lobule 6\n", "Area 4"),
    ],
)
def test_a_third_column_of_codes_is_dropped(tmp_path, text, first):
    (tmp_path / "names.txt").write_text(text)
    assert region_names(tmp_path / "names.txt", LABELS)[1] == first


def test_a_list_of_tables_is_no_list_of_names():
    assert is_list_of_names(["left", "right"])
    assert not is_list_of_names(["none", "missing.tsv"])
    assert not is_list_of_names([ABC, None])
