import pytest

import ensembles
from ensembles.experiment.comparison import differences

CLEAN = """\
title = "Hôte et parasite"
[drift]
x = "r*x*(1 - x/K) - 0.1*x^2"
[parameters]
r = 0.5
K = 50
a = -1
[initial]
x = 10
[run]
scheme = "euler_maruyama"
paths = 10000
t_end = 10
dt = 0.1
"""

SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16": CLEAN.encode("utf-16"),
    "utf16 without a mark": CLEAN.encode("utf-16-le"),
    "code page": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
}
TYPED = [
    ("10000", "1e4"),
    ("10000", '"10000"'),
    ("0.1\n", '"0.1"\n'),
    ("0.1\n", '"1/10"\n'),
    ("euler_maruyama", "Euler-Maruyama"),
    ("euler_maruyama", "EULER–MARUYAMA"),
    ("euler_maruyama", "ｅｕｌｅｒ"),
    ("1 - x", "1 − x"),
    ("r*x*", "r×x·"),
    ("x^2", "x²"),
    ("x^2", "x**2"),
    ("-1", "−1"),
    ('"euler_maruyama"', "“euler_maruyama”"),
    ("r = ", "r\u00a0=\u00a0"),
]


def load(tmp_path, data):
    path = tmp_path / "données d'été" / "file.toml"
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(data)
    return ensembles.load(path).spec


@pytest.mark.parametrize("form", SAVED)
def test_files_as_editors_save_them(tmp_path, form):
    assert load(tmp_path, SAVED[form]) == load(tmp_path, CLEAN.encode())


@pytest.mark.parametrize(("clean", "typed"), TYPED)
def test_files_as_people_type_them(tmp_path, clean, typed):
    assert clean in CLEAN
    spec = load(tmp_path, CLEAN.replace(clean, typed).encode())
    assert differences(load(tmp_path, CLEAN.encode()), spec) == []


def test_greek_keys_need_no_quotes_and_look_alikes_are_one_name(tmp_path):
    text = '[drift]\nx = "-\u03bc*x*σ1"\n[parameters]\n\u00b5 = 2\nσ₁ = 3\n'
    assert list(load(tmp_path, text.encode()).parameters.values()) == [2, 3]


@pytest.mark.parametrize(
    ("clean", "typed", "advice"),
    [
        ("dt = 0.1", "dt = 0,1", "decimal point"),
        ("dt = 0.1", 'dt = "0,1"', "decimal point"),
        ("dt = 0.1", "dt = .1", "both sides"),
        ('"euler_maruyama"', "milstein", "in quotes"),
        ("K = 50", "r = 50", "twice"),
    ],
)
def test_ambiguous_toml_gets_the_fix(tmp_path, clean, typed, advice):
    with pytest.raises(ensembles.ExperimentError, match=advice) as error:
        load(tmp_path, CLEAN.replace(clean, typed).encode())
    assert "file.toml" in str(error.value)
