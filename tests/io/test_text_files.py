import pytest

from dipy_spanreg.io.inspect.time_lists import parse_times
from dipy_spanreg.io.read.labels import read_label_names
from dipy_spanreg.io.read.profiles import read_profile
from dipy_spanreg.io.text import read_text

TIMES = [7.5 * i for i in range(1, 13)]
DOTS = [f"{t:g}" for t in TIMES]
COMMAS = [t.replace(".", ",") for t in DOTS]
LISTS = [
    *(gap.join(DOTS) for gap in (" ", ",", ", ", ";", "\t", "\n", "\r\n", "\r", ",\n")),
    *(gap.join(COMMAS) for gap in (" ", ", ", ";", "\t", "\r\n")),
    "TE (ms)\n" + "\n".join(DOTS) + "\n\n",
    "Protocol of 2024, 12 echoes\n# é\nTE\n" + "\n".join(COMMAS),
    "TE," + ",".join(DOTS),
    "TE = [" + " ".join(DOTS) + "];",
    "\n".join(f'"{t}"' for t in COMMAS),
    "\n".join(f"{t} ms" for t in DOTS),
    "\n".join(f"{t:.18e}" for t in TIMES),
    "TE [s]\n" + "\n".join(f"{t / 1000}" for t in TIMES),
    "\n".join(f"{i},{t}" for i, t in enumerate(DOTS)),
    "echo;TE\n" + "\n".join(f"{i};{t}" for i, t in enumerate(COMMAS, 1)),
    "flip,echo_time,TR\n" + "\n".join(f"180,{t},1000" for t in DOTS),
    "echo,TE,note\n" + "\n".join(f"{i},{t},fine" for i, t in enumerate(DOTS, 1)),
    "TE, ms\n" + "\n".join(f"{t:.1f}".replace(".", ",") for t in TIMES),
    "TE,flip\n" + "\n".join(f'"{t}",180' for t in COMMAS),
    " ".join(DOTS[:8]) + "\n" + " ".join(DOTS[8:]),
]


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]
)
def test_lists_of_times(tmp_path, encoding):
    for text in LISTS:
        (tmp_path / "te").write_bytes(text.encode(encoding))
        assert parse_times(read_text(tmp_path / "te"), "te") == TIMES, text


def test_a_long_train_in_one_row():
    times = [0.25 * i for i in range(1, 25_001)]
    assert parse_times(" ".join(map(str, times)), "te") == times


def test_one_comma_in_each_line_is_a_decimal_sign_unless_it_may_follow_an_index():
    assert parse_times("10,20\n30,40\n50,60", "te") == [10.2, 30.4, 50.6]
    numbered = "\n".join(f"{i},{10 * i}" for i in range(1, 5))
    with pytest.raises(ValueError, match="4,40 may be one number"):
        parse_times(numbered, "te")
    for header in ("echo,TE", ",TE"):
        assert parse_times(f"{header}\n{numbered}", "te") == [10, 20, 30, 40]


@pytest.mark.parametrize(
    "text",
    [
        "",
        "TE",
        "10\n2O\n30",
        "1O 20 30 40 50",
        "10\nnan\n30",
        "echo\n1\n2\n3",
        "echo,TE\n1,\n2,\n3,",
        "echo\tTE\n1\t\n2\t\n3\t",
    ],
)
def test_what_is_no_list_of_times(text):
    with pytest.raises(ValueError, match="Cannot read echo times from te"):
        parse_times(text, "te")


@pytest.mark.parametrize(
    "text",
    [
        "index\tname\tcolor\n1\tA, left\t#fff\n12\tB é\t#000\n",
        'Atlas\nName;Index\n"A, left";1\nB é;12\n;\n',
        '1,"A, left"\r\n12,B é',
        "# A colour table\n1  A, left 0 0 0 0\n12 B é    9 9 9 0\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-16", "utf-8-sig", "cp1252"])
def test_label_names(tmp_path, text, encoding):
    (tmp_path / "names").write_text(text, encoding)
    assert read_label_names(tmp_path / "names") == {1: "A, left", 12: "B é"}


def test_a_label_with_two_names(tmp_path):
    (tmp_path / "names").write_text("1\tA\n1\tB")
    with pytest.raises(ValueError, match="Line 2"):
        read_label_names(tmp_path / "names")


def test_a_colour_before_the_index_and_a_first_row_without_one(tmp_path):
    (tmp_path / "names").write_text("color\tname\tindex\n#fff\tA\t1\n# a comment")
    assert read_label_names(tmp_path / "names") == {1: "A"}
    (tmp_path / "names").write_text("index,name\nn/a,A\n2,B")
    with pytest.raises(ValueError, match="Line 2"):
        read_label_names(tmp_path / "names")


@pytest.mark.parametrize(
    "text",
    [
        "0.5,0.8\n1,1\n0.1,0.6",
        "Scanner 2\nRefocusing;Excitation\n0,8;0,5\n1;1\n0,6;0,1",
        "refocusing, excitation\nexc\tref\n0.5\t0.8\n1\t1\n0.1\t0.6",
    ],
)
def test_a_profiles_columns_follow_their_titles(tmp_path, text):
    (tmp_path / "a").write_text(text, "utf-16")
    assert read_profile(tmp_path / "a") == [[0.5, 0.8], [1, 1], [0.1, 0.6]]


def test_a_profile_with_a_bad_first_row(tmp_path):
    (tmp_path / "a").write_text("exc,ref\nNaN,0.8\n1,1\n0.5,0.7\n0.1,0.6")
    with pytest.raises(ValueError, match="missing value NaN"):
        read_profile(tmp_path / "a")


@pytest.mark.parametrize("missing", ["NA", "NaN", "n/a", '"null"'])
@pytest.mark.parametrize("form", ["{}\n{}", "TE\n{}\n{}", "{} {}"])
def test_a_missing_first_time_is_no_title(missing, form):
    text = form.format(missing, form[-3].join(DOTS[1:]))
    with pytest.raises(ValueError, match="missing value|failed cell"):
        parse_times(text, "te")


@pytest.mark.parametrize(
    "text",
    [
        '<?xml version="1.0" encoding="ISO-8859-1"?><atlas><header><type>Probabilistic'
        '</type></header><data><label index="0" x="1">A</label><label index="1">'
        "B &amp; C</label></data></atlas>",
        '<atlas><header><type>Label</type></header><data><label index="1">A</label>'
        '<label index="2">B &amp; C</label></data></atlas>',
        "<atlas><data><label><index>1</index><name>A</name></label><label><index>2"
        "</index><name>B &amp; C</name></label></data></atlas>",
    ],
)
def test_names_in_xml(tmp_path, text):
    (tmp_path / "a.xml").write_text(text)
    assert read_label_names(tmp_path / "a.xml") == {1: "A", 2: "B & C"}


def test_the_labels_show_which_column_of_aals_list_has_them(tmp_path):
    (tmp_path / "a").write_text("1\tLeft\t2001\n2\tRight\t2002\n")
    assert read_label_names(tmp_path / "a", [2001, 2002]) == {
        2001: "Left",
        2002: "Right",
    }
    assert read_label_names(tmp_path / "a", [1, 2]) == {1: "Left", 2: "Right"}
