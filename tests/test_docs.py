"""The README and the tutorial, followed line by line."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from ensembles.statistics.catalogue import STATISTICS
from tests.helpers import ROOT


def make(target, cli):
    """A target's own command, in this environment. `make test` is what is running now."""
    recipe = subprocess.run(
        ["make", "-n", "--no-print-directory", target],
        cwd=ROOT,
        capture_output=True,
        text=True,
        check=True,
    )
    program, *arguments = shlex.split(recipe.stdout.splitlines()[-1])
    if target == "test":
        assert arguments[:2] == ["-m", "pytest"]
    else:
        assert Path(program).name == "ensembles"
        smaller = ("run.paths=64", "run.dt=0.5", "sweep.sigma2=[0, 0.2]")
        done = cli(arguments[0], ROOT / arguments[1], *(f"--set={text}" for text in smaller))
        assert Path(done.out.split()[-1]).name == "report.html"


def pip_install():
    options = [
        "--quiet",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
        "--target",
        "installed",
    ]
    subprocess.run([sys.executable, "-m", "pip", "install", *options, ROOT], check=True)
    for shipped in ("py.typed", "model/catalog/crowding.toml", "reporting/report.html.jinja"):
        assert Path("installed/ensembles", shipped).exists()


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md"])
def test_every_command_and_snippet(page, cli):
    blocks = re.findall(r"```(\w*)\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)
    assert {language for language, _ in blocks} == {"sh", "toml", "python"}
    for language, text in blocks:
        if language == "toml":
            Path(text.splitlines()[0].removeprefix("# ")).write_text(text, "utf-8")
        elif language == "python":
            exec(text, {})
        for line in text.splitlines() if language == "sh" else ():
            match shlex.split(line, comments=True):
                case ["ensembles", *arguments]:
                    assert cli(*arguments).status == 0
                case ["make", target]:
                    make(target, cli)
                case words:
                    assert words == ["pip", "install", "."]
                    pip_install()


def test_links_lead_somewhere():
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("results/**/*.md")):
        for target in re.findall(r"\]\(([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_every_statistic_is_explained():
    manual = "".join(
        (ROOT / f"docs/{page}.md").read_text("utf-8")
        for page in ("statistics", "events", "long-run")
    )
    assert [name for name in STATISTICS if f"`{name}`" not in manual] == []
