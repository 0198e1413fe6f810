import pytest

from dipy_spanreg.io.read.participants import read_participants

PEOPLE = {
    "sub-01": {"group": "a, b", "age": "7"},
    "sub-2": {"group": "ü", "age": "n/a"},
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "participant_id\tgroup\tage\nsub-01\ta, b\t7\nsub-2\tü\tn/a\n",
        'S\r\n\r\ngroup,Participant_ID,age,\r\n"a, b",01,7,\r\nü, sub-2 ,n/a,\r\n,,,',
        "participant_id;group;age\rsub-01;a, b;7\rsub-2;ü;n/a",
    ],
)
def test_as_people_save_it(tmp_path, text, encoding):
    (tmp_path / "p.tsv").write_bytes(text.encode(encoding))
    assert read_participants(tmp_path / "p.tsv") == PEOPLE


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("id\tgroup\n1\ta", "no column participant_id"),
        ("participant_id\tgroup\nsub-1\ta\nsub-1\tb", "two different rows for sub-1"),
        ("participant_id\tgroup\nsub-1\ta\tb", "does not match"),
        ("participant_id\tgroup\tage\nsub-1 a 40", "does not match"),
        ('participant_id,a,b\nsub-1,",1\nsub-2,",2', "stray quote"),
        ("participant_id\ta\ta\nsub-1\t1\t2", "same name"),
    ],
)
def test_what_would_put_a_person_in_the_wrong_group(tmp_path, text, cause):
    (tmp_path / "p.tsv").write_text(text)
    with pytest.raises(ValueError, match=cause):
        read_participants(tmp_path / "p.tsv")


@pytest.mark.parametrize("site", ['"', '"A', '5" coil', '"A" or B'])
@pytest.mark.parametrize("titles", ["site\tage", "age\tsite"])
def test_a_stray_quote_gives_nobody_anothers_cells(tmp_path, site, titles):
    people = {f"sub-{age}": {"site": site, "age": age} for age in ("30", "40", "50")}
    rows = ["\t".join([k, *map(x.get, titles.split())]) for k, x in people.items()]
    (tmp_path / "p.tsv").write_text("\n".join([f"participant_id\t{titles}", *rows]))
    assert read_participants(tmp_path / "p.tsv") == people


def test_quotes_that_belong_are_honoured(tmp_path):
    text = '"participant_id"\t"note"\tage\n"sub-1"\t"a\tb"\t3\nsub-2\t"c\nd"\t4\n'
    (tmp_path / "p.tsv").write_text(text)
    assert read_participants(tmp_path / "p.tsv") == {
        "sub-1": {"note": "a\tb", "age": "3"},
        "sub-2": {"note": "c\nd", "age": "4"},
    }


def test_short_rows_and_comments_are_told(tmp_path, caplog):
    text = "n\tparticipant_id\tage\n#1\tsub-1\t3\n# not scanned\n#2\tsub-2\n"
    (tmp_path / "p.tsv").write_text(text)
    assert read_participants(tmp_path / "p.tsv") == {
        "sub-1": {"n": "#1", "age": "3"},
        "sub-2": {"n": "#2", "age": ""},
    }
    assert "'# not scanned'" in caplog.text
    assert "taken to have no age" in caplog.text
