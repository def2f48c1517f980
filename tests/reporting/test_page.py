import html
import json
import os
import re
import shutil
import subprocess

import pandas as pd
import pytest

import ensembles
from ensembles.reporting.numbers import with_interval
from ensembles.reporting.page import _unbroken
from tests.helpers import SMALL, changed, estimate, gbm, run_bare

TITLE = "<script>alert(1)</script> $x_{$"
OBSERVABLE = "=1+1 </script><b>$x_{$ & 100%"
# Runs in a page that frames the report, because the report allows no script but its own.
INSPECTOR = """<iframe src="report.html" width="380" onload="
const page = this.contentDocument, slider = page.querySelector('input[type=range]');
const explored = [0, 1].map(value => {
  slider.value = value;
  slider.dispatchEvent(new Event('input'));
  const explorer = page.querySelector('#explorer');
  return [explorer.innerText, explorer.querySelector('.mean').getAttribute('d')];
});
document.body.textContent = JSON.stringify({
  title: page.title, heading: page.querySelector('h1').textContent, text: page.body.innerText,
  images: [...page.images].map(image => image.complete && image.naturalWidth > 0),
  addresses: [...page.querySelectorAll('[src], link')].map(e => (e.src || e.href).slice(0, 5)),
  requests: this.contentWindow.performance.getEntriesByType('resource').length,
  scripts: page.scripts.length, fractions: page.querySelectorAll('mfrac').length, explored,
  overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
})"></iframe>"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    hostile = {"observe": {OBSERVABLE: "x + y"}, "persistence": {"threshold": {OBSERVABLE: 44}}}
    ensembles.run(changed(SMALL, title=TITLE, **hostile), folder)
    ensembles.report(folder)
    return folder


def test_the_report_in_a_browser(folder, tmp_path):
    browser = (
        shutil.which("chromium")
        or shutil.which("chromium-browser")
        or shutil.which("google-chrome")
    )
    if not browser:
        assert not os.environ.get("CI"), "Chromium is missing"
        pytest.skip("needs Chromium")
    (folder / "inspector.html").write_text(INSPECTOR)
    flags = (
        "headless disable-gpu disable-quic no-first-run disable-background-networking "
        "disable-component-update disable-sync allow-file-access-from-files enable-logging=stderr "
        "dump-dom"
    )
    call = [browser, *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path}"]
    call += [
        "--host-resolver-rules=MAP * ~NOTFOUND",
        *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
    ]
    done = subprocess.run(
        [*call, (folder / "inspector.html").as_uri()],
        capture_output=True,
        text=True,
        timeout=120,
        check=True,
    )
    page = json.loads(html.unescape(re.search(r"<body>(.*)</body>", done.stdout, re.DOTALL)[1]))
    assert "CONSOLE" not in done.stderr
    assert page["title"] == page["heading"] == TITLE
    assert OBSERVABLE in page["text"]
    assert page["images"] == [True] * len(list(folder.glob("figures/*.png"))) != []
    assert (set(page["addresses"]), page["requests"], page["scripts"], page["overflow"]) == (
        {"data:"},
        0,
        2,
        0,
    )
    assert page["fractions"] >= 4
    ds = ensembles.open(folder)
    means = [with_interval(own) for own in estimate(ds, "final_mean", "y")]
    for k, (text, _) in enumerate(page["explored"]):
        assert f"σ₂ = {ds.sigma2.values[k]}" in text
        assert [mean in text for mean in means] == [k == 0, k == 1]
        assert with_interval(estimate(ds, "extinction_probability", OBSERVABLE)[k]) in text
        assert OBSERVABLE in text
    assert page["explored"][0][1] != page["explored"][1][1]
    assert (
        page["text"].index("Findings") < page["text"].index("Model") < page["text"].index("Methods")
    )


def test_figures_and_tables_are_saved_with_text_as_text(folder):
    names = {path.stem for path in folder.glob("figures/*.png")}
    assert names == {path.stem for path in folder.glob("figures/*.pdf")}
    assert names >= {"paths", "phase_plane", "mean_square", "survival", "growth_rates"}
    assert f"'{OBSERVABLE}" in pd.read_csv(folder / "tables/observables.csv")
    assert f"'{OBSERVABLE}" in set(pd.read_csv(folder / "summary.csv").species)
    assert r"\$x\_\{\$ \& 100\%" in (folder / "tables/observables.tex").read_text()


def test_only_the_sections_that_apply(tmp_path):
    run_bare(gbm(-1, 0, paths=1, t_end=1, dt=0.5, keep_paths=0) | {"noise": {}}, out=tmp_path)
    headings = re.findall("<h2>(.*)</h2>", ensembles.report(tmp_path).read_text())
    assert "Paths" in headings
    assert not {"Space", "Attractors", "Extinction within the run", "Critical values"} & set(
        headings
    )


def test_a_small_number_stays_on_one_line_and_markup_stays_text():
    expected = '&lt;b&gt; at <span class="whole">1.2e-07</span>'
    assert _unbroken("<b> at 1.2e-07") == expected
