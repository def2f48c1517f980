"""The invasion graph."""

import json
from collections import defaultdict
from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from ensembles.reporting.plots import canvas
from ensembles.reporting.plots.canvas import GREY, INK, PALETTE, literal, plot
from ensembles.statistics.view import View

_LETTERS_A_ROW = 56


def has_a_choice(text: str) -> bool:
    """Whether a stored graph is more than one sure chain of invasions, which words tell better."""
    graph = json.loads(text or '{"communities": [], "links": []}')
    sizes = [community["species"] for community in graph["communities"]]
    is_a_chain = len(set(sizes)) == len(sizes) and len(graph["links"]) < max(len(sizes), 1)
    ends = sum(community["is_end"] for community in graph["communities"])
    return not is_a_chain or ends > 1 or not all(link["is_sure"] for link in graph["links"])


def _without_repeats(graph: dict[str, Any]) -> dict[str, Any]:
    """Communities of the same species that all end paths, or all do not, are drawn as one."""
    keys = [(community["name"], community["is_end"]) for community in graph["communities"]]
    kept = dict(zip(keys, graph["communities"], strict=True))
    number = [list(kept).index(key) for key in keys]
    ends = ((number[link["from"]], number[link["to"]], link["is_sure"]) for link in graph["links"])
    links = [{"from": a, "to": b, "is_sure": sure} for a, b, sure in dict.fromkeys(ends) if a != b]
    return {"communities": list(kept.values()), "links": links}


@plot
def invasion_graph(dataset: xr.Dataset, ax: Axes) -> None:
    """The communities, the richest at the top, and where each invasion of one group can lead.

    A filled community may be where paths end. A dashed arrow's rate may be of either sign.
    """
    variable = View(dataset).stored("invasion_graph")
    canvas.require(dataset, variable)
    if not (text := canvas.last_point(dataset, ax)[variable].values.item()):
        raise ValueError("this figure does not apply: no invasion graph was made at this point")
    graph, rows = _without_repeats(json.loads(text)), defaultdict(list)
    for number, community in enumerate(graph["communities"]):
        rows[community["species"]].append(number)
    boxes, places = {}, {}
    for level, (_, numbers) in enumerate(sorted(rows.items())):
        names = [graph["communities"][number]["name"] for number in numbers]
        is_crowded = sum(len(name) + 4 for name in names) > _LETTERS_A_ROW
        for k, (number, name) in enumerate(zip(numbers, names, strict=True)):
            is_end = graph["communities"][number]["is_end"]
            places[number] = ((k + 0.5) / len(numbers), level)
            boxes[number] = ax.text(
                *places[number],
                literal(name.replace(" + ", "\n") if is_crowded else name),
                ha="center",
                va="center",
                fontsize=7 if is_crowded else 9,
                color="white" if is_end else INK,
                bbox={"boxstyle": "round", "fc": PALETTE[0] if is_end else "white", "ec": GREY},
            )
    for link in graph["links"]:
        first, second = link["from"], link["to"]
        arrow = {
            "arrowstyle": "-|>",
            "color": INK,
            "linewidth": 0.7,
            "linestyle": "-" if link["is_sure"] else "--",
            # Curved, so that it passes the communities that lie between.
            "connectionstyle": "arc3,rad=0.15",
            "patchA": boxes[first].get_bbox_patch(),
            "patchB": boxes[second].get_bbox_patch(),
        }
        ax.annotate("", places[second], places[first], arrowprops=arrow, zorder=4)
    ax.set(xlim=(0, 1), ylim=(-0.3, len(rows) - 0.7))
    ax.set_axis_off()
