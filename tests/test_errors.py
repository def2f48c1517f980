import pickle
import traceback
from pathlib import Path

import pytest

import ensembles
from ensembles import ExperimentError
from ensembles.experiment.loading import read_experiment

FILE = '''\
description = """
[run]
dt = "not a key"
"""
run.t_end = 1   # dt = 5
run . "dt" = 0.1
[drift]
x = """r*x \\
  - a*x*y
  - x^2"""
'y' = "-y"
[parameters]
r = 1
a = 2
σ = 0.1
[initial]
x = 1
y = { uniform = [
  1,
  2,
] }
[noise]
kind = "additive"
intensity = { x = "σ", y = 0.2 }
correlation = [
  [1, 0.5],  # ] "
  [0.5, 1.0],
]
[observe]
"a.b" = "x + y"
[sweep]
a = [
  3,
  4,
]
'''


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def refusal(text, *changes, settings=()):
    for old, new in changes:
        assert text.count(old) == 1
        text = text.replace(old, new)
    Path("a.toml").write_bytes(text.encode())
    with pytest.raises(ExperimentError) as raised:
        ensembles.load(read_experiment("a.toml", settings))
    return raised.value


def lines(error):
    return [own.line and own.line.number for own in (error, *error.others)]


@pytest.mark.parametrize(
    ("old", "new", "number"),
    [
        ('"dt" = 0.1', '"dt" = -1', 6),
        ('"dt" = 0.1', '"dt" = 0.3', 5),
        ('"dt" = 0.1', '"dtt" = 0.1', 6),
        ("r*x", "q*x", 8),
        ("a*x*y", "a*x*z", 9),
        ("x^2", "x^", 10),
        ('"-y"', '"-y)"', 11),
        ("r = 1\n", "r = 1,5\n", 13),
        ("σ = 0.1", "σ = true", 15),
        ("[initial]", "[intial]", 16),
        ("  2,", "  true,", 20),
        ("  2,", '  "b",', 20),
        ("y = 0.2", "y = []", 24),
        ("1.0]", '"one"]', 27),
        ("1.0]", "false]", 27),
        ("x + y", "x + w", 30),
        ("  4,", '  "four",', 34),
        ("  4,\n]", "  4,", 32),
    ],
)
def test_an_error_shows_its_own_line(old, new, number):
    error = refusal(FILE, (old, new))
    assert lines(error) == [number]
    assert f"line {number}" in error.report()
    assert FILE.replace(old, new).split("\n")[number - 1].strip() in error.report()


@pytest.mark.parametrize("end", ["\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("fence", ["```toml", "~~~"])
def test_lines_are_counted_as_an_editor_does(end, fence):
    text = f"\n\n{fence}\n{FILE}{fence[:3]}\n".replace("\n", end)
    assert lines(refusal(text, ("a*x*y", "a*x*z"))) == [12]


@pytest.mark.parametrize(
    "setting", ["run.dt=-1", "run.pahts=1", "drift.y=z", "noise.intensity.y=z", "model=none"]
)
def test_a_setting_has_no_line(setting):
    assert lines(refusal(FILE, settings=[setting])) == [None]


def test_a_key_has_a_line_only_in_the_file_that_gave_its_value():
    assert lines(refusal('model = "crowding"\n[run]\nburn_in = 0\nt_end = 1e-5')) == [4]
    assert lines(refusal('model = "crowding"\n[run]\ndt = 0.7777')) == [None]
    Path("base.toml").write_text('[events]\nb = { rate = "q", change = { n = 1 } }')
    assert "\n  line 2 of base.toml: b = {" in refusal('model = "base.toml"').report()
    replaced = refusal('model = "base.toml"\n[events]\nb = { change = { n = 1 } }')
    assert (replaced.key, replaced.line) == ("events.b.rate", None)


def test_bad_keys_and_values_come_together():
    error = refusal(
        FILE,
        ("description", "descripton"),
        ('"dt" = 0.1', '"dt" = 0'),
        ("kind", "knid"),
        ("y = 0.2", "y = []"),
        ("  3,", "  true,"),
    )
    assert lines(error) == [1, 6, 23, 24, 33]


def test_bad_expressions_come_together():
    error = refusal(FILE, ("x^2", "x^"), ('"-y"', '"-g*y"'), ('"σ"', '"exq(σ)"'), ("x + y", "x y"))
    assert lines(error) == [10, 11, 24, 30]


def test_syntax_errors_come_together():
    assert lines(refusal(FILE, ("r = 1\n", "r = .5\n"), ('"additive"', "additive"))) == [13, 23]


@pytest.mark.parametrize(
    "text",
    [
        '[drift]\nx = "r*x"\ny = "r*y"',
        '[drift]\nx = "f"\ny = "f"\n[let]\nf = "1 +"',
        '[drift]\nx = "f"\ny = "g"\n[let]\nf = "g"\ng = "f"',
        '[drift]\nxx = "-x"\n[initial]\nx = 1',
        "[events]\nb = { rtae = 1, change = { n = 1 } }",
        '[environment]\nz = { kind = "ou", sdd = 1, rate = 1 }',
        "[run\ndt = 1\n[sweep]\ndt = [1]",
        "[sweep]\na = [1,\nb = 2\nc = 3",
    ],
)
def test_one_slip_is_one_error(text):
    assert refusal(text).others == ()


def test_the_command_prints_ten_errors_at_most(cli):
    Path("a.toml").write_text("[drift]\n" + "".join(f'x{k} = "{k} +"\n' for k in range(30)))
    refused = cli("run", "a.toml")
    assert (refused.status, refused.err.count("error: a.toml: drift.x")) == (2, 10)
    assert '\n  line 11: x9 = "9 +"\nThere are more errors' in refused.err


def test_an_error_of_the_run_shows_its_line(cli):
    Path("a.toml").write_text('[drift]\nx = "-x"\n[initial]\nx = -1\n[run]\nt_end = 1\ndt = 0.1')
    assert cli("run", "a.toml").err.endswith("\n  line 4: x = -1\n")


def test_programs_see_the_first_error_and_people_see_all():
    raised = refusal("[run]\npaths = 0\ndt = -1")
    for error in (raised, pickle.loads(pickle.dumps(raised))):
        assert str(error) == "a.toml: run.paths: must be at least 1, not 0"
        assert error.args == (error.cause, error.key, error.source)
        assert type(error.source) is str
        shown = "".join(traceback.format_exception_only(error))
        assert shown.count("line 2: paths = 0") == shown.count("line 3: dt = -1") == 1
    assert ExperimentError("cause", "key", "file").report() == "error: file: key: cause"
