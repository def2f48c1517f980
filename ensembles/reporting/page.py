"""Put the report together: one HTML file that needs nothing else, and its figures and tables."""

import base64
import hashlib
import json
import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib import resources
from typing import Any
from unicodedata import normalize

from jinja2 import Environment, PackageLoader, StrictUndefined, Template, pass_context
from markupsafe import Markup, escape

from ensembles.experiment.schema import Spec
from ensembles.experiment.sweep import word
from ensembles.progress import Progress
from ensembles.reporting.explorer import explorer_data
from ensembles.reporting.finding import Finding, Weight
from ensembles.reporting.findings import headlines, weighed_findings
from ensembles.reporting.mathml import Typesetter
from ensembles.reporting.methods import methods
from ensembles.reporting.names import printer, window
from ensembles.reporting.plots.canvas import rendering, sheet
from ensembles.reporting.rendering.helpers import Helpers
from ensembles.reporting.rendering.typeface import fonts_for
from ensembles.reporting.sections import Picture, sections
from ensembles.reporting.table import Table
from ensembles.runner.interpreters import shared
from ensembles.statistics.cautions import cautions
from ensembles.statistics.view import View
from ensembles.store.folder import REPORT

_NO_FONT = (
    "The figures show {} as boxes, for lack of a font. Install one that has them, delete the "
    "fontlist file in Matplotlib's cache folder, and run `ensembles report`."
)


def _unbroken(sentence: str) -> Markup:
    """No line ends beside a relation, or inside a number."""
    text = str(escape(re.sub(" ([=<≤≥]) ", "\u00a0\\1\u00a0", sentence)))
    return Markup(re.sub(r"\d[\d.]*e-\d+", r'<span class="whole">\g<0></span>', text))


def _template() -> Template:
    pages = Environment(
        loader=PackageLoader("ensembles.reporting", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.filters["printed"] = pass_context(lambda context, text: context["printer"](text))
    pages.filters["unbroken"] = _unbroken
    pages.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    style, script = (
        resources.files(__package__).joinpath(name).read_text("utf-8")
        for name in ("report.css", "explorer.js")
    )
    # The page may run this script and no other.
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    own = {"style": Markup(style), "script": Markup(script), "script_digest": digest}
    return pages.get_template("report.html.jinja", globals=own)


# Compiled on import, which a command does while it waits for its paths.
_TEMPLATE = _template()


def build_report(view: View, progress: Progress, helpers: Helpers) -> dict[str, bytes]:
    """The files by name. The page comes last, so that it exists only once all of them do."""
    contents, spec, found = sections(view), view.spec, weighed_findings(view)
    answer, printed = found[: headlines(found)], printer(view)
    main, lead = _take_the_lead(answer, contents)
    pictures = [item for items in contents.values() for item in items if isinstance(item, Picture)]
    files: dict[str, bytes] = {}
    numbers, is_counted = Counter[type](), view.is_counted

    def placed(item: Picture | Table | str) -> dict[str, Any]:
        numbers[type(item)] += 1
        entry = {"item": item, "number": numbers[type(item)], "kind": type(item).__name__}
        if isinstance(item, Table):
            files[f"tables/{item.name}.csv"] = item.csv().encode()
            files[f"tables/{item.name}.tex"] = item.latex().encode()
            entry["item"] = item.merged()
        return entry

    fonts, lacking = fonts_for("".join([*view.declared, *view.observables]))
    pictures = [lead, *pictures] if lead else pictures
    with _drawing(pictures, fonts, files, progress, helpers) as widths:
        words = {
            "spec": spec,
            "printer": printed,
            "window": window(view),
            "headlines": answer,
            "main": main,
            "has_intervals": view.is_sample.any() or any(" [" in own.text for own in found),
            "lead": placed(lead) if lead else None,
            "further": [finding.text for finding in found[len(answer) :]],
            "cautions": [text for text in cautions(view) if all(text != f.text for f in answer)],
            "explorer": explorer_data(view, printed),
            "models": Typesetter(view.system).models(not is_counted.all(), bool(is_counted.any())),
            "settings": _settings(spec),
            "sections": {name: list(map(placed, own)) for name, own in contents.items() if own},
            "notes": view.listed("notes") + [_NO_FONT.format(lacking)] * bool(lacking),
            "methods": methods(view),
            "experiment": json.dumps(_without_data(spec.tables()), indent=1, ensure_ascii=False),
        }
    images = {name: base64.b64encode(files[f"figures/{name}.png"]).decode() for name in widths}
    return files | {REPORT: _TEMPLATE.render(words, images=images, widths=widths).encode()}


def _take_the_lead(
    answer: list[Finding], contents: dict[str, list[Picture | Table | str]]
) -> tuple[Finding | None, Picture | None]:
    """The main finding, and the figure that shows it, which leaves its section."""
    main = next((finding for finding in answer if finding.weight is not Weight.DOUBT), None)
    for name in (*(main.figures if main else ()), "paths"):
        for items in contents.values():
            for item in items:
                if isinstance(item, Picture) and item.name == name:
                    items.remove(item)
                    return main, replace(item, is_lead=True)
    return main, None


@contextmanager
def _drawing(
    pictures: list[Picture],
    fonts: list[str],
    files: dict[str, bytes],
    progress: Progress,
    helpers: Helpers,
) -> Iterator[dict[str, int]]:
    """Gives each figure's width on the page. Their `files` are there once the block has ended."""
    widths: dict[str, int] = {}

    def task(picture: Picture) -> Callable[[], dict[str, bytes]]:
        figure = sheet(picture.panels, picture.columns, picture.is_lead, fonts)
        widths[picture.name] = round(100 * figure.get_figwidth())
        progress.advance()
        return rendering(figure, {f"figures/{picture.name}.{k}": k for k in ("png", "pdf")})

    def finished(own: dict[str, bytes]) -> None:
        files.update(own)
        progress.advance()

    progress.begin("Report", 2 * len(pictures))
    # The largest go first, so that no worker is left alone with one.
    largest_first = sorted(pictures, key=lambda picture: -len(picture.panels))
    with shared(
        map(task, largest_first), helpers, min(helpers.count, len(pictures) // 2), finished
    ):
        yield widths


def _without_data(tables: dict[str, Any]) -> dict[str, Any]:
    """The numbers from CSV files stay in the store."""
    for table in (*tables.get("environment", {}).values(), tables.get("draws", {})):
        if table.get("file"):
            table.pop("data", None)
    return tables


def _settings(spec: Spec) -> dict[str, list[str]]:
    """The numbers behind the equations, in groups."""

    def written(value: Any) -> str:
        if isinstance(value, dict):
            [(name, arguments)] = value.items()
            return f"{name}({', '.join(map(written, arguments))})"
        if isinstance(value, list):
            return f"[{', '.join(map(written, value))}]"
        return value if isinstance(value, str) else repr(value).removesuffix(".0")

    def swept(values: list[Any]) -> str:
        if len(values) <= 7:
            return ", ".join(map(word, values))
        return f"{word(values[0])}, {word(values[1])}, …, {word(values[-1])} ({len(values)} values)"

    # A built-in model may bring parameters for a noise that this run has replaced.
    tables = {key: own for key, own in spec.tables().items() if not isinstance(own, str)}
    text = json.dumps(_without_data(tables), ensure_ascii=False)
    mentions = Counter(re.findall(r"\w+", normalize("NFKC", text)))
    groups = {
        "Parameters": [
            f"{name} {'~' if isinstance(value, dict) else '='} {written(value)}"
            for name, value in spec.parameters.items()
            if name not in spec.sweep
            and name not in spec.draw_columns
            and mentions[normalize("NFKC", name)] != 1
        ],
        "From the rows of a file": list(spec.draw_columns),
        "Swept": [f"{name} = {swept(values)}" for name, values in spec.sweep.items()],
        "Start": [
            f"{name} = {written(spec.initial[name])}"
            for name in spec.variables
            if name in spec.initial
        ],
        "Auxiliary": list(spec.auxiliary),
        "Observed": [f"{name}: {written(value)}" for name, value in spec.observe.items()],
        "Correlation": [] if spec.noise.correlation is None else [written(spec.noise.correlation)],
    }
    return {heading: entries for heading, entries in groups.items() if entries}
