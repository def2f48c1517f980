"""The README and the tutorial, followed line by line at a small size."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from ensembles.statistics.catalogue import STATISTICS
from tests.helpers import NO_STUDIES, ROOT

PAGES = (ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("results/**/*.md"))
BARE = [f"--set=analysis.{study}=false" for study in NO_STUDIES]


def smaller(text):
    """A file or a command, with a twentieth of its paths and a step that needs no pilot."""
    text = re.sub(r"\b(paths ?= ?)(\d+)", lambda found: f"{found[1]}{int(found[2]) // 20}", text)
    return text.replace("[run]\n", "[run]\ndt = 0.1\n")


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
        small = ("run.paths=16", "run.dt=0.5", "sweep.sigma2=[0.2]", 'sweep.scheme=["milstein"]')
        done = cli(arguments[0], ROOT / arguments[1], *BARE, *(f"--set={text}" for text in small))
        assert Path(done.out.split()[-1]).name == "report.html"


def pip_install():
    options = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--no-compile"]
    pip = [sys.executable, "-m", "pip", "install", *options]
    subprocess.run([*pip, "--target", "installed", ROOT], check=True)
    for shipped in ("py.typed", "model/catalog/crowding.toml", "reporting/report.html.jinja"):
        assert Path("installed/ensembles", shipped).exists()


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md"])
def test_every_command_and_snippet(page, cli):
    blocks = re.findall(r"```(\w*)\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)
    assert {"sh", "toml"} <= {language for language, _ in blocks} <= {"sh", "toml", "python"}
    for language, text in blocks:
        if language == "toml":
            Path(text.splitlines()[0].removeprefix("# ")).write_text(smaller(text), "utf-8")
        elif language == "python":
            exec(text, {})
        for line in smaller(text).splitlines() if language == "sh" else ():
            match shlex.split(line, comments=True):
                case ["ensembles", "new", name]:
                    assert cli("new", name).status == 0
                    file = Path(f"{name}.toml")
                    file.write_text(smaller(file.read_text("utf-8")), "utf-8")
                case ["ensembles", "run", *arguments]:
                    assert cli("run", *arguments, "--no-report").status == 0
                case ["ensembles", *arguments]:
                    assert cli(*arguments).status == 0
                case ["make", target]:
                    make(target, cli)
                case words:
                    assert words == ["pip", "install", "."]
                    pip_install()


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^a-z0-9_ -]", "", text.lower()).replace(" ", "-") for text in headings}


def test_links_lead_somewhere():
    for page in PAGES:
        for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / file if file else page
            assert target.exists(), f"{page.name}: {file}"
            assert not anchor or anchor in anchors(target), f"{page.name}: {file}#{anchor}"


def test_every_statistic_is_explained():
    manual = "".join(
        (ROOT / f"docs/{page}.md").read_text("utf-8")
        for page in ("statistics", "events", "long-run")
    )
    assert [name for name in STATISTICS if f"`{name}`" not in manual] == []
