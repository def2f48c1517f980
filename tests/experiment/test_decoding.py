import re
from pathlib import Path

import pytest

from ensembles import ExperimentError
from ensembles.experiment.loading import read_experiment

GREEK = 'title = "Hôte"\n# a note\n[drift]\nx = "-β*x"\n[parameters]\nβ = 0.25\n'
DATA = '[environment]\nw = { kind = "table", file = "w.csv", time = "day", column = "%s" }'
FOREIGN = [
    ("cp1251", "Windows-1251", "Хищник и жертва"),
    ("koi8_r", "KOI8-R", "Хищник и жертва"),
    ("cp932", "Shift-JIS", "捕食者の個体数の表"),
    ("gb18030", "GBK", "捕食者与猎物"),
    ("cp950", "Big5", "掠食者與獵物"),
    ("cp949", "EUC-KR", "포식자와 피식자"),
]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(data):
    Path("a.toml").write_bytes(data)
    return read_experiment("a.toml")


def read_data(data, column="mm"):
    Path("w.csv").write_bytes(data)
    return read((DATA % column).encode()).spec.environment["w"].rows[1]


def advised_line(refusal, words):
    return re.search(f"(# coding: \\w+) .*{words}", str(refusal.value))[1].encode() + b"\n"


@pytest.mark.parametrize(
    "form", ["```toml\n%s```", "\n~~~ TOML\n%s~~~\n\n", "  ````\n%s  ````\n", "%s```\n"]
)
def test_a_markdown_fence_is_no_part_of_the_file(form):
    assert read((form % GREEK).encode()).spec == read(GREEK.encode()).spec


def test_a_fence_inside_a_string_is_kept():
    assert read(b'```\ndescription = """\n```\n"""\n```').spec.description == "```\n"


@pytest.mark.parametrize("mark", [b"", b"\xef\xbb\xbf"])
@pytest.mark.parametrize("stray", [b"\x92", b"\x81", b"\xe9"])
def test_a_stray_byte_in_a_comment_harms_nothing(mark, stray):
    experiment = read(mark + GREEK.encode().replace(b"note", b"no" + stray + b"te"))
    assert experiment.spec == read(GREEK.encode()).spec
    assert "not UTF-8 in line 2" in experiment.notes[0]


def test_a_stray_byte_in_a_title_is_marked():
    assert read(GREEK.encode().replace(b'te"', b'te\x92s"')).spec.title == "Hôte\ufffds"


@pytest.mark.parametrize(
    ("old", "new", "number"),
    [(b"*x", b"*x\xb2", 4), (b"0.25", b"0.2\xa05", 6), (b"x =", b"x\xe9 =", 4)],
)
def test_a_stray_byte_in_the_model_is_refused(old, new, number):
    with pytest.raises(ExperimentError, match="a byte here is not UTF-8") as refusal:
        read(GREEK.encode().replace(old, new))
    assert refusal.value.line.number == number


def test_a_western_reading_is_shown_also_for_a_model_file():
    Path("base.toml").write_bytes(b'[drift]\nx = "-x\xb2"')
    [note] = read(b'model = "base.toml"').notes
    assert "base.toml" in note
    assert """Windows-1252: line 2 as 'x = "-x²"'""" in note


@pytest.mark.parametrize(
    "title",
    ["«\xa0été\xa0»", "Größe", "população", "r·x·y", "5 µm, 20 °C", "Lotka’s “law”", "þýða"],
)
def test_western_text_is_not_taken_for_another_code_page(title):
    assert read(f'title = "{title}"'.encode("cp1252")).spec.title == title


@pytest.mark.parametrize(("codec", "name", "words"), FOREIGN)
def test_a_code_page_is_refused_by_name_and_the_advice_works(codec, name, words):
    data = f'title = "{words}"\n'.encode(codec)
    with pytest.raises(ExperimentError, match=name) as refusal:
        read(data)
    line = advised_line(refusal, words)
    assert read(line + data).spec.title == words
    assert read(line + data.decode(codec).encode()).spec.title == words


@pytest.mark.parametrize(("codec", "name", "words"), FOREIGN)
def test_a_code_page_that_is_not_needed_does_no_harm(codec, name, words):
    experiment = read(f"[run]\ndt = 2 # {words}\n".encode(codec))
    assert experiment.spec.run.dt == 2
    assert name in experiment.notes[0]
    assert read_data(f"day,{words},mm\n0,{words},5\n".encode(codec)) == [5]


@pytest.mark.parametrize(("codec", "name", "words"), FOREIGN)
def test_a_heading_in_a_code_page_is_refused_by_name_and_the_advice_works(codec, name, words):
    data = f"day,{words}\n0,5\n".encode(codec)
    with pytest.raises(ExperimentError, match=name) as refusal:
        read_data(data, words)
    assert read_data(advised_line(refusal, words) + data, words) == [5]


@pytest.mark.parametrize("heading", ["note", "é"])
@pytest.mark.parametrize("stray", [b"\xb2", b"\xb9", b"\xa0", b"\x81"])
def test_a_stray_byte_in_a_cell_makes_no_other_number(heading, stray):
    with pytest.raises(ExperimentError, match="line 2, column 'mm'"):
        read_data(f"day,mm,{heading}\n0,1".encode() + stray + b"5\n")


def test_a_stray_byte_does_not_hide_a_column_of_draws():
    Path("d.csv").write_bytes("β,k".encode() + b"\x92\n1,2\n")
    with pytest.raises(ExperimentError, match="the header: a byte here"):
        read(f'{GREEK}k = 1\n[draws]\nfile = "d.csv"'.encode())
