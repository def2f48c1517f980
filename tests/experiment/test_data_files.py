from datetime import date, timedelta
from pathlib import Path

import pytest

import ensembles
from ensembles.experiment.loading import read_experiment

RAIN = """
[drift]
n = "rain - k*n"
[environment]
rain = { kind = "table", file = "rain.csv", time = "day", column = "mm" }
[draws]
file = "fit.csv"
[initial]
n = 1
[run]
t_end = 2
dt = 0.1
paths = 4
"""
CLEAN = "day,mm\n0,1.5\n1,0.25\n2,3\n"


@pytest.fixture
def rain(cli):
    Path("rain.toml").write_text(RAIN)
    Path("rain.csv").write_text(CLEAN)
    Path("fit.csv").write_text("draw,k\n1,0.5\n2,2\n")
    return "rain.toml"


def rows(file):
    return read_experiment(file).spec.environment["rain"].rows


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        f"```csv\n{CLEAN}```\n".encode(),
        b"day;mm\n0;1,5\n1;0,25\n2;3\n",
        b'day,mm\n0,"1,5"\n1,"0,25"\n2,3\n',
        b"Rain at the station, by day\n\n Day , MM ,note\n0,1.5,wet\n,,\n1,0.25\n\n2,3\n",
    ],
)
def test_a_file_as_people_save_it_gives_the_clean_numbers(rain, saved):
    Path("rain.csv").write_bytes(saved)
    assert rows(rain) == ([0, 1, 2], [1.5, 0.25, 3])


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d %b %Y"])
def test_dates_need_an_origin_and_the_advice_works(rain, cli, form):
    days = (date(2020, 2, 28) + timedelta(k) for k in range(3))
    Path("rain.csv").write_text(
        "day,mm\n{},1.5\n{},0.25\n{},3\n".format(*(d.strftime(form) for d in days))
    )
    refused = cli("run", rain)
    assert refused.status == 2
    assert 'origin = "2020-02-28"' in refused.err
    Path(rain).write_text(RAIN.replace('"mm"', '"mm", origin = "2020-02-28"'))
    assert rows(rain) == ([0, 1, 2], [1.5, 0.25, 3])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("day,mm\n0,1\n2,1\n1,1\n", "line 4, column 'day': the times must rise"),
        ("day,mm\n0,1\n1,NA\n2,1\n", "line 3, column 'mm': the value is missing"),
        ("day,mm\n0,1\n1,1\n", "the table ends at 1, before t_end = 2"),
        ('day,mm\n0,"1,234"\n2,1\n', "ambiguous"),
        ("day,mm\n01/02/2020,1\n02/02/2020,1\n", "ambiguous"),
        ("day,rain\n0,1\n2,1\n", "unknown column 'mm'"),
    ],
)
def test_a_bad_file_is_refused_with_its_key_and_cause(rain, cli, text, cause):
    Path("rain.csv").write_text(text)
    refused = cli("run", rain)
    assert refused.status == 2
    assert all(part in refused.err for part in ("rain.toml", "environment.rain.file", cause))


def test_a_run_outlives_its_files_and_refuses_changed_ones(rain, cli):
    Path("longer.toml").write_text(RAIN.replace("paths = 4", "paths = 8"))
    whole = ensembles.run("longer.toml").final.values
    assert cli("run", rain, "--no-report").status == 0
    Path("rain.csv").write_text(CLEAN.replace("0.25", "0.26"))
    refused = cli("run", rain, "--no-report")
    assert refused.status == 2
    assert "environment.rain" in refused.err
    for file in ("rain.csv", "fit.csv"):
        Path(file).unlink()
    assert cli("run", rain, "--set", "run.paths=8").status == 0
    assert ensembles.open("results/rain").final.values.tolist() == whole.tolist()
    replayed = cli("replay", "results/rain", "--path", 7)
    assert float(replayed.out.split()[-1].split(",")[1]) == whole[7, 0]
    page = Path("results/rain/report.html").read_text("utf-8")
    assert "3 rows of rain.csv" in page
    assert "Paths took k from 2 rows" in page
